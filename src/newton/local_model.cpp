#include "newton/local_model.hpp"

namespace ivanov {
namespace {

// A cap on the products of a step keeps progress lines and checkpoints coming.
constexpr long products_of_an_exact_step = 200;  ///< The next step goes on from the same cache.
constexpr long products_of_a_step = 500;         ///< The next step starts a new cache.
constexpr long products_of_a_classic_step = 100000;

/// This share of the tolerance on the residual is not worth a vector in the cache.
constexpr double negligible_share = 0.01;
/// An exact model's residual is the next point's, so it need only just meet the tolerance.
constexpr double exact_margin = 0.9;
/// Any other leaves half of the tolerance to the model's error.
constexpr double inexact_margin = 0.5;
/// A Newton step cuts the residual at least this much.
constexpr double loosest_share = 0.1;
/// Near a coarser level's solution the model is good, and preconditioned products converge fast.
constexpr double preconditioned_share = 0.2;

}  // namespace

LocalModel::LocalModel(Position& position, SubproblemType type)
    : position_(position),
      level_(position.level),
      type_(type),
      engine_(
          make_engine(level_.layout, level_.metric, {type, position.options.cache_size, position.prefix})),
      step_(duplicate(level_.layout)) {
  engine_->interrupted = [&level = level_] { return level.evaluator.stop_request().has_value(); };
}

void LocalModel::anchor(Curvature curvature, const Preconditioner& preconditioner,
                        double expected_multiplier) {
  position_.return_to_current();
  const Iterate& point = position_.current();
  const Event::Scope scope(event_);
  Anchor anchor;
  anchor.product = level_.evaluator.hessian(curvature);
  anchor.factors = level_.evaluator.factors(curvature);
  anchor.misfit_norm = std::sqrt(2 * std::abs(point.misfit));
  anchor.semidefinite = level_.evaluator.semidefinite(curvature);
  anchor.same_matrix = version_ >= 0 && level_.evaluator.quadratic();
  anchor.point = point.squared_norm > 0 ? point.offset.get() : nullptr;
  anchor.residual = position_.residual();
  anchor.multiplier = point.multiplier;
  anchor.negligible = negligible_share * position_.options.rtol * point.multiplier * point.norm();
  if (expected_multiplier > 0) anchor.preconditioner = preconditioner;
  anchor.expected_multiplier = expected_multiplier;
  engine_->set_anchor(anchor);
  version_ = position_.version();
  preconditioned_ = static_cast<bool>(preconditioner);
}

Request LocalModel::completed(Request request, double looseness) const {
  request.rtol = position_.options.rtol;
  request.fill_hard_case = position_.options.hard_case;
  request.tolerance = [this, looseness](const ModelStep& step) { return forcing(step, looseness); };
  request.max_products =
      std::max(request.max_products, type_ == SubproblemType::classic ? products_of_a_classic_step
                                     : level_.evaluator.quadratic()   ? products_of_an_exact_step
                                                                      : products_of_a_step);
  return request;
}

ModelStep LocalModel::solve(const Request& request, bool counts_as_new) {
  const Event::Scope scope(event_);
  const ModelStep step = engine_->solve(request);
  position_.offer_gradient_scale(std::max(position_.current().gradient_norm, step.centre_gradient));
  Counts& counts = level_.other_counts;
  const EngineCounts now = engine_->counts();
  counts.eigensolves += now.eigensolves - counted_.eigensolves;
  counts.restarts += now.restarts - counted_.restarts;
  counted_ = now;
  if (counts_as_new) {
    ++counts.subproblems;
    counts.nonconvex_subproblems += step.nonconvex ? 1 : 0;
    counts.hard_cases += step.kind == SubproblemCase::hard ? 1 : 0;
  }
  engine_->get_step(step_);
  return step;
}

/// The residual at which a subproblem is solved well enough.
double LocalModel::forcing(const ModelStep& step, double looseness) const {
  const Iterate& point = position_.current();
  const double rtol = position_.options.rtol;
  const double final = final_tolerance(step, position_.rtol(step.multiplier, step.squared_norm));
  if (level_.evaluator.quadratic()) {
    if (step.multiplier > 0 || step.squared_norm == 0) return exact_margin * final;
    // Inside the ball, also ask that no point ten times as far out could lower the misfit by rtol.
    const double flat = rtol * std::abs(point.misfit + step.change) / (10 * std::sqrt(step.squared_norm));
    return std::min(exact_margin * final, std::max(flat, epsilon * step.centre_gradient));
  }
  const double first = std::hypot(point.residual_norm, (step.multiplier - point.multiplier) * point.norm());
  const double scale = step.multiplier * std::sqrt(step.squared_norm) + step.damping * step.length;
  // A share that falls with the residual keeps the convergence quadratic.
  const double share =
      std::min(loosest_share, first / std::max(scale > 0 ? scale : position_.gradient_scale(), 1e-300));
  if (scale == 0)
    return std::min(std::max(share, rtol) * first, loosest_share * std::max(step.lowest, 0.0) * step.length);
  if (preconditioned_) return std::max(inexact_margin * final, preconditioned_share * share * first);
  return std::max(inexact_margin * final, std::min(share * first, looseness * scale));
}

}  // namespace ivanov
