#include "model/sensitivity.hpp"

#include <algorithm>
#include <cmath>

#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Each norm is then right to a tenth at worst. A prime keeps a probe's data from lining up on a survey's
/// grid.
constexpr PetscInt probes = 61;

}  // namespace

// A probe holds every 61st datum, with random signs. Only data of one probe that see the same entry leave an
// error.
Ref<Vec> sensitivities(Evaluator& evaluator) {
  Ref<Vec> squares = duplicate(evaluator.point());
  const Ref<Vec> pulled = duplicate(squares);
  evaluator.gradient(pulled);
  const Factors factors = *evaluator.hessian(Curvature::gauss_newton).factors;
  const Ref<Vec> signs = duplicate(factors.range);
  const Ref<Vec> colours = duplicate(signs);
  fill_normal(signs, 0x5e25);
  fill_in_natural_order(colours, [](Vec natural) {
    const WriteView entries(natural);
    for (PetscInt i = 0; i < entries.size(); ++i)
      entries[i] = static_cast<double>((entries.first() + i) % probes);
  });
  for (PetscInt probe = 0; probe < std::min(probes, size(signs)) && !evaluator.stop_request(); ++probe) {
    const auto pick = [=](double sign, double colour) {
      return colour == static_cast<double>(probe) ? std::copysign(1.0, sign) : 0;
    };
    factors.backward(evaluator.coloured(entrywise(pick, signs, colours)), pulled);
    check(VecAXPY(squares, 1, masked(pulled, pulled)));
  }
  return entrywise([](double square) { return std::sqrt(square); }, squares);
}

}  // namespace ivanov
