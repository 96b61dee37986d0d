// The subproblem on its own, as the public interface offers it.
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "petsc/errors.hpp"
#include "petsc/memory.hpp"
#include "trs/subproblem.hpp"

namespace ivanov {
namespace {

void validate(Mat hessian, Vec gradient, double squared_radius, Vec x, const SubproblemOptions& options) {
  require(hessian && gradient && x, "solve_subproblem needs a Hessian, a gradient and a vector for x");
  require(squared_radius > 0 && squared_radius < infinity, "the squared radius is ", squared_radius,
          ": must be positive and finite");
  require(options.rtol > 0 && options.rtol < 1, "rtol is ", options.rtol, ": must lie between 0 and 1");
  require(options.cache_size >= smallest_cache, "cache_size is ", options.cache_size,
          ": must be at least 16");
  require(size(gradient) > 0, "the gradient has no entries");
  require_shape(hessian, "the Hessian", gradient, "the gradient", gradient, "the gradient");
  require_same_layout(x, "x", gradient, "the gradient");
  require_finite(gradient, "the gradient");
}

/// Where H + lambda M is semidefinite, no feasible point is better than x by more than this.
double duality_gap(const SubproblemResult& result, double squared_radius, bool semidefinite) {
  const double slack = result.multiplier * std::max(0.0, squared_radius - result.squared_norm) / 2;
  double from_residual = result.residual * (std::sqrt(squared_radius) + std::sqrt(result.squared_norm));
  if (semidefinite && result.multiplier > 0) {
    from_residual = std::min(from_residual, result.residual * result.residual / (2 * result.multiplier));
  }
  return slack + from_residual;
}

}  // namespace

const char* name(SubproblemCase kind) {
  return kind == SubproblemCase::interior   ? "interior"
         : kind == SubproblemCase::boundary ? "boundary"
                                            : "hard";
}

SubproblemResult solve_subproblem(Mat hessian, Vec gradient, double squared_radius, Vec x,
                                  const SubproblemOptions& options, const Metric& metric) {
  const QuietErrors quiet;
  validate(hessian, gradient, squared_radius, x, options);
  reserve_blas_buffer(comm_of(x));
  Event event("IvanovSubproblem");
  const Event::Scope scope(event);
  const Ball ball(
      std::make_shared<InnerProduct>(metric, x, options.prefix, available_memory(comm_of(x)) / 4));
  InnerProduct& inner = ball.metric;
  require(inner.null_space().empty(), "solve_subproblem needs a metric without a null space");
  Subspace subspace(inner, options.cache_size);
  Subproblem subproblem(ball, subspace, options.type, options.prefix);
  const Ref<Vec> point = duplicate(x);

  bool interrupted = false;
  Hessian matrix{[&](Vec in, Vec out) {
    interrupted |= 0 != agree_on_flags(comm_of(x), [&] {
                     check(MatMult(hessian, in, out));
                     return options.interrupt && options.interrupt() ? 1U : 0U;
                   });
  }};
  matrix.semidefinite = options.semidefinite;
  Anchor anchor{nullptr, gradient, inner.solved(gradient)};
  Request request;
  request.interrupted = [&] { return interrupted; };
  request.squared_radius = squared_radius;
  long shown = 0;
  request.tolerance = [&](const ModelStep& step) {
    if (const long products = subproblem.products(); options.monitor && 2 * products > 3 * shown) {
      check(PetscPrintf(comm_of(x), "%8ld products  lambda %.6e  residual %.2e\n", shown = products,
                        step.multiplier, step.residual));
    }
    return final_tolerance(step, options.rtol);
  };
  request.rtol = options.rtol;
  request.check_hard_case = true;

  // The solver's residual comes from a recurrence. One more product confirms it, and if it has drifted,
  // as under a loose metric solve, the solve goes on from x.
  SubproblemResult result;
  for (int round = 1; round <= 4; ++round) {
    subproblem.pose(matrix, anchor);
    request.max_products = options.max_products - result.products;
    const ModelStep step = subproblem.solve(request);
    check(VecAXPY(point, 1, subproblem.step()));
    const Ref<Vec> image = duplicate(point);
    matrix.product(point, image);
    result.value = dot(point, image) / 2 + dot(point, gradient);
    result.squared_norm = inner.squared_norm(point);
    anchor.gradient = displaced(image, 1, gradient);
    const Ref<Vec> dual = displaced(anchor.gradient, step.multiplier, inner.image(point));
    result.residual = std::sqrt(std::abs(dot(dual, anchor.residual = inner.solved(dual))));
    result.kind = step.kind;
    result.nonconvex = result.nonconvex || step.nonconvex;
    result.multiplier = anchor.multiplier = step.multiplier;
    result.products = subproblem.products() + round;
    const double rounding =
        1e3 * epsilon * (step.highest * std::sqrt(result.squared_norm) + step.centre_gradient);
    const double allowed =
        step.multiplier > 0 ? final_tolerance(step, options.rtol) : options.rtol * step.centre_gradient;
    result.converged = step.converged && result.residual <= 1.01 * allowed + rounding;
    if (result.converged || !step.converged) break;
    anchor.point = point;
  }
  result.duality_gap = duality_gap(result, squared_radius, options.semidefinite);
  result.check_products = subproblem.check_products();
  result.eigensolves = subproblem.eigensolves();
  result.restarts = subspace.restarts();
  check(VecCopy(point, x));
  return result;
}

}  // namespace ivanov
