// The public subproblem solver, and the choice of engine.
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "petsc/memory.hpp"
#include "trs/boxed.hpp"
#include "trs/cached.hpp"
#include "trs/classic.hpp"
#include "trs/deflated.hpp"

namespace ivanov {
namespace {

void validate(Mat hessian, Vec gradient, double squared_radius, Vec x, const SubproblemOptions& options) {
  require(hessian && gradient && x, "solve_subproblem needs a Hessian, a gradient and a vector for x");
  require(squared_radius > 0 && squared_radius < infinity, "the squared radius is ", squared_radius,
          ": must be positive and finite");
  require(options.rtol > 0 && options.rtol < 1, "rtol is ", options.rtol, ": must lie between 0 and 1");
  require(options.cache_size >= 16, "cache_size is ", options.cache_size, ": must be at least 16");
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

std::unique_ptr<Engine> make_engine(Vec like, InnerProduct& metric, const EngineSettings& settings) {
  if (settings.type == SubproblemType::classic)
    return std::make_unique<ClassicEngine>(like, metric, settings);
  return std::make_unique<CachedEngine>(like, metric, settings);
}

std::unique_ptr<Engine> make_engine(Vec like, InnerProduct& metric, const std::optional<Box>& box,
                                    const EngineSettings& settings) {
  if (box) return std::make_unique<BoxedEngine>(metric, *box, settings.cache_size);
  std::unique_ptr<Engine> engine = make_engine(like, metric, settings);
  if (metric.null_space().empty()) return engine;
  return std::make_unique<DeflatedEngine>(std::move(engine), metric);
}

double target_of(const Request& request, double at_centre) {
  if (request.least_share == 0) return request.target;
  return std::max(request.target,
                  request.least_share * (request.value + std::min(at_centre, 0.0)) - request.value);
}

double final_tolerance(const ModelStep& step, double rtol) {
  const double length = std::sqrt(step.squared_norm);
  if (step.multiplier > 0) return rtol * step.multiplier * length;
  return rtol * std::min(step.centre_gradient, std::max(step.lowest, 0.0) * length);
}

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
  InnerProduct inner(metric, x, options.prefix);
  require(inner.null_space().empty(), "solve_subproblem needs a metric without a null space");
  const auto engine = make_engine(x, inner, {options.type, options.cache_size, options.prefix});
  const Ref<Vec> point = duplicate(x);
  const Ref<Vec> residual = duplicate(x);
  const Ref<Vec> work = duplicate(x);

  Anchor anchor;
  bool interrupted = false;
  engine->interrupted = [&] { return interrupted; };
  anchor.product = [&](Vec in, Vec out) {
    interrupted |= 0 != agree_on_flags(comm_of(x), [&] {
                     check(MatMult(hessian, in, out));
                     return options.interrupt && options.interrupt() ? 1U : 0U;
                   });
  };
  anchor.semidefinite = options.semidefinite;
  anchor.residual = residual;
  inner.solve(gradient, residual);
  Request request;
  request.squared_radius = squared_radius;
  long shown = 0;
  request.tolerance = [&](const ModelStep& step) {
    if (const long products = engine->counts().products; options.monitor && 2 * products > 3 * shown) {
      check(PetscPrintf(comm_of(x), "%8ld products  lambda %.6e  residual %.2e\n", shown = products,
                        step.multiplier, step.residual));
    }
    return final_tolerance(step, options.rtol);
  };
  request.rtol = options.rtol;
  request.check_hard_case = true;

  // The engine's residual comes from a recurrence. One more product confirms it, and if it has drifted,
  // as under a loose metric solve, the solve goes on from x.
  SubproblemResult result;
  for (int round = 1; round <= 4; ++round) {
    engine->set_anchor(anchor);
    request.max_products = options.max_products - result.products;
    const ModelStep step = engine->solve(request);
    engine->get_step(work);
    check(VecAXPY(point, 1, work));
    anchor.product(point, work);
    result.value = dot(point, work) / 2 + dot(point, gradient);
    result.squared_norm = inner.squared_norm(point);
    check(VecAXPBYPCZ(work, 1, step.multiplier, 1, gradient, inner.image(point)));
    inner.solve(work, residual);
    result.residual = std::sqrt(std::abs(dot(work, residual)));
    result.kind = step.kind;
    result.nonconvex = result.nonconvex || step.nonconvex;
    result.multiplier = anchor.multiplier = step.multiplier;
    result.products = engine->counts().products + round;
    const double rounding =
        1e3 * epsilon * (step.highest * std::sqrt(result.squared_norm) + step.centre_gradient);
    const double allowed =
        step.multiplier > 0 ? final_tolerance(step, options.rtol) : options.rtol * step.centre_gradient;
    result.converged = step.converged && result.residual <= 1.01 * allowed + rounding;
    if (result.converged || !step.converged) break;
    anchor.point = point;
  }
  result.duality_gap = duality_gap(result, squared_radius, options.semidefinite);
  result.check_products = engine->counts().check_products;
  result.eigensolves = engine->counts().eigensolves;
  result.restarts = engine->counts().restarts;
  check(VecCopy(point, x));
  return result;
}

}  // namespace ivanov
