// The members of Counts by name, and their sum.
#pragma once

#include <utility>

#include "ivanov/summary.hpp"

namespace ivanov {

inline constexpr std::pair<const char*, long Counts::*> count_fields[] = {
    {"forward", &Counts::forward},
    {"jacobian", &Counts::jacobian},
    {"adjoint", &Counts::adjoint},
    {"hessian", &Counts::hessian},
    {"products", &Counts::products},
    {"pde_solves", &Counts::pde_solves},
    {"metric_solves", &Counts::metric_solves},
    {"eigensolves", &Counts::eigensolves},
    {"subproblems", &Counts::subproblems},
    {"nonconvex_subproblems", &Counts::nonconvex_subproblems},
    {"hard_cases", &Counts::hard_cases},
    {"restarts", &Counts::restarts},
    {"model_products", &Counts::model_products},
    {"krylov_iterations", &Counts::krylov_iterations},
    {"factorisations", &Counts::factorisations},
};

inline Counts& operator+=(Counts& sum, const Counts& more) {
  for (const auto& [name, member] : count_fields) sum.*member += more.*member;
  return sum;
}

}  // namespace ivanov
