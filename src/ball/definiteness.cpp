#include "ball/definiteness.hpp"

#include "petsc/krylov.hpp"

namespace ivanov {

// Conjugate gradients on M + shift I break down if M is indefinite. Otherwise they make one step of inverse
// iteration, whose result lies in M's null space if there is one.
Definiteness diagnose(const Product& matrix, Vec like) {
  constexpr double working_precision = 1e-12;
  const Ref<Vec> random = duplicate(like);
  const Ref<Vec> image = duplicate(like);
  fill_normal(random, 3);
  matrix(random, image);
  const double shift = working_precision * norm(image) / norm(random);
  if (shift == 0) return Definiteness::singular;

  const auto shifted = [&](Vec in, Vec out) {
    matrix(in, out);
    check(VecAXPY(out, shift, in));
  };
  const Ref<KSP> solver = conjugate_gradients(shell_matrix(like, like, shifted), 1e-6);
  check(PCSetType(preconditioner_of(solver), PCNONE));
  const Ref<Vec> solution = duplicate(like);
  check(KSPSolve(solver, random, solution));
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(solver, &reason));
  matrix(solution, image);
  const double quotient = dot(solution, image) / dot(solution, solution);
  if (reason == KSP_DIVERGED_INDEFINITE_MAT || !(quotient > -shift)) return Definiteness::indefinite;
  return quotient < shift ? Definiteness::singular : Definiteness::unrefuted;
}

}  // namespace ivanov
