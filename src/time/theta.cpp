// The steps of TS's theta method, in its one-stage and its endpoint form.
#include <memory>
#include <vector>

#include "petsc/matrices.hpp"
#include "time/host.hpp"

namespace ivanov {
namespace {

/// The residual is a sum of terms weight F(t, U, speed (u - previous) / length), where t and U lie this share
/// of the way through the step.
struct Term {
  double weight;
  double share;
  double speed;
};

std::vector<Term> terms_of(TS ts) {
  double theta = 1;
  PetscBool endpoint = PETSC_FALSE;
  check(TSThetaGetTheta(ts, &theta));
  check(TSThetaGetEndpoint(ts, &endpoint));
  if (!endpoint || theta == 1) return {{1, theta, 1}};
  return {{theta, 1, 1 / theta}, {1 - theta, 0, 0}};
}

/// It is always in vectors of its own, so that the TS takes none of them for one that it has seen.
Host::Stage stage_of(const Term& term, const StepPoint& at) {
  Host::Stage stage{at.time - (1 - term.share) * at.length, unset_like(at.u), unset_like(at.u)};
  check(VecWAXPY(stage.rate, -1, at.previous, at.u));
  check(VecWAXPY(stage.u, term.share - 1, stage.rate, at.u));
  check(VecScale(stage.rate, term.speed / at.length));
  return stage;
}

}  // namespace

void use_theta_method(const std::shared_ptr<Host>& host, const Host::Stage& first, Transient& pde) {
  const std::vector<Term> terms = terms_of(host->ts());
  pde.matrices = {host->make_matrix(first), host->make_matrix(first)};
  pde.residual = [=](const StepPoint& at, Vec c) {
    host->select(at.source, at.x, at.step == 1);
    const Ref<Vec> part = unset_like(c);
    check(VecZeroEntries(c));
    for (const Term& term : terms) {
      host->residual(stage_of(term, at), part);
      check(VecAXPY(c, term.weight, part));
    }
  };
  pde.state_jacobian = [=](const StepPoint& at, int lag, Mat matrix) {
    host->select(at.source, at.x);
    check(MatZeroEntries(matrix));
    for (const Term& term : terms) {
      host->add_jacobians(stage_of(term, at), term.weight * (lag == 0 ? term.share : 1 - term.share),
                          term.weight * (lag == 0 ? 1 : -1) * term.speed / at.length, matrix);
    }
  };
  if (!host->has_parameters()) return;
  const auto by_parameter = [&](bool transpose) {
    return [=](const StepPoint& at, Vec in, Vec out) {
      host->select(at.source, at.x);
      check(VecZeroEntries(out));
      for (const Term& term : terms)
        host->add_by_parameter(stage_of(term, at), term.weight, transpose, in, out);
    };
  };
  pde.parameter_product = by_parameter(false);
  pde.parameter_transpose = by_parameter(true);
}

}  // namespace ivanov
