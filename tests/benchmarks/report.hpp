// A benchmark's results, one JSON object a line, for run.py to tabulate.
#pragma once

#include <cmath>
#include <functional>
#include <ivanov/ivanov.hpp>
#include <map>
#include <string>

namespace benchmark {

inline void report(const std::string& name, const std::map<std::string, double>& figures,
                   const std::string& settings = "") {
  ivanov::check(
      PetscPrintf(PETSC_COMM_WORLD, R"({"name": "%s", "settings": "%s")", name.c_str(), settings.c_str()));
  for (const auto& [key, value] : figures)
    ivanov::check(
        PetscPrintf(PETSC_COMM_WORLD, R"(, "%s": %.10e)", key.c_str(), std::isfinite(value) ? value : 1e300));
  ivanov::check(PetscPrintf(PETSC_COMM_WORLD, "}\n"));
}

inline double seconds(const std::function<void()>& work) {
  MPI_Barrier(PETSC_COMM_WORLD);
  const double start = MPI_Wtime();
  work();
  MPI_Barrier(PETSC_COMM_WORLD);
  return MPI_Wtime() - start;
}

inline double dot(Vec first, Vec second) {
  double value = 0;
  ivanov::check(VecDot(first, second, &value));
  return value;
}

}  // namespace benchmark
