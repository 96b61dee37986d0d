#include "newton/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>

#include "newton/centre.hpp"
#include "newton/second_order.hpp"
#include "petsc/text.hpp"

namespace ivanov {
namespace {

// The usual rules of a trust region. The decrease agrees poorly with its prediction below this share, and
// well within this share of it.
constexpr double poor_agreement = 0.25;
constexpr double growth = 3;
/// A ball that lets a step be this many times the size of x was not meant to limit it. The first step there
/// is as many times shorter than x.
constexpr double loose_ball = 10;
/// A step is bent this often at most, for an evaluation each time.
constexpr int most_bends = 3;
/// A bend from a gradient only acts along curvatures this far above the wall's own, excess / |s|^2. Along
/// smaller ones, that gradient would only take the step back.
constexpr double wall_ratio = 1e3;
/// So many exact products, after the first, start a recycled basis. The next step takes the rest for less.
constexpr long priming_products = 6;

}  // namespace

Newton::Newton(Position& position)
    : position_(position),
      level_(position.level),
      options_(position.options),
      model_(position, options_.trs_type) {
  if (QuasiNewton::suits(level_, options_)) quasi_newton_.emplace(position);
}

void Newton::transfer(Memo& state) {
  state("multiplier", model_.expected_multiplier);
  state("max_length", model_.trusted_length);
  state("near_target", near_target_);
  probation_.transfer(state);
  level_.recycling.transfer(state);
}

void Newton::inherit(double multiplier) {
  model_.expected_multiplier = multiplier;
  near_target_ = true;
}

void Newton::set_max_length(double length) {
  model_.trusted_length = length;
  if (scaled_) scaled_->trusted_length = 0;
}

bool Newton::tighten() {
  if (level_.recycling.cheap()) {
    level_.recycling.stop();
  } else if (!position_.tighten()) {
    return false;
  }
  set_max_length(0);
  return true;
}

LocalModel& Newton::scanner() {
  if (options_.trs_type == SubproblemType::cached) return model_;
  return scanner_ ? *scanner_ : scanner_.emplace(position_, SubproblemType::cached);
}

/// The nested rule's balls are there to bind, so only a given ball is taken for one that may not.
LocalModel& Newton::model_for(double squared_radius, LocalModel& usual) {
  if (!options_.rho || position_.ball.sharp() || !ScaledModel::suits(position_, squared_radius)) return usual;
  level_.recycling.stop();
  return scaled_ ? *scaled_ : scaled_.emplace(position_);
}

Curvature Newton::choose_curvature() const {
  // The sweeps in a ball tv or l1 need a convex model.
  const HessianType wanted = position_.ball.sharp() ? HessianType::gauss_newton : options_.hessian;
  if (wanted == HessianType::full || !level_.evaluator.misfit()) return Curvature::full;
  if (!near_target_) return Curvature::safe;
  return wanted == HessianType::automatic && probation_.admits() ? Curvature::full : Curvature::gauss_newton;
}

ModelStep Newton::solve(LocalModel& model, Request request, double looseness) {
  double& trusted = model.trusted_length;
  if (request.squared_radius < infinity && trusted > 0) request.max_length = trusted;
  // An objective has no safe curvature of its own.
  request.convex =
      request.squared_radius == infinity && !near_target_ && options_.hessian != HessianType::full;
  const ModelStep step = model.solve(request, looseness);
  // Without curvature to end it, a step would cross a loose ball, to where the model may not even run.
  const double extent = position_.current().extent;
  const bool unchecked = options_.rho && trusted == 0 && (step.nonconvex || step.blind > step.rounding);
  if (!unchecked || extent == 0 || step.length <= loose_ball * extent) return step;
  request.max_length = trusted = extent / loose_ball;
  return model.solve(request, looseness);
}

/// Poses and solves the subproblem, with recycled products if they serve.
Outcome Newton::propose(LocalModel& model, const Request& request, double looseness) {
  using Check = Recycling::Check;
  Recycling& recycling = level_.recycling;
  Outcome outcome;
  ModelStep& step = outcome.model;
  if (recycling.open()) position_.return_to_current();
  // Second derivatives double the cost of a recycled product, and mostly drown in its error.
  const Curvature curvature = choose_curvature();
  const bool spared = options_.hessian == HessianType::automatic && !recycling.wants_full_hessian();
  const Curvature rough = curvature == Curvature::full && spared ? Curvature::gauss_newton : curvature;
  const bool primes = recycling.needs_priming() && !level_.evaluator.quadratic();
  Check check = recycling.fidelity() == Fidelity::recycled ? Check::enriched : Check::failed;
  while (check == Check::enriched) {
    model.pose(rough, Fidelity::recycled);
    step = solve(model, request, looseness);
    check = level_.evaluator.stop_request()
                ? Check::passed
                : recycling.check_step(step, model.step(), rough, position_.current().misfit);
  }
  // With no multiplier, the step hangs on the smallest curvatures, which the basis knows least.
  if (check == Check::passed && step.multiplier == 0) recycling.stop();
  outcome.recycled = check == Check::passed && recycling.cheap();
  outcome.full_hessian = !level_.evaluator.semidefinite(outcome.recycled ? rough : curvature);
  if (!outcome.recycled) {
    model.pose(curvature, recycling.active() ? Fidelity::enriching : Fidelity::exact);
    Request exact = request;
    if (primes && recycling.active()) exact.max_products = priming_products;
    step = solve(model, exact, looseness);
  }
  // A subproblem's own Krylov space need not reach its negative curvature. This makes the count exact.
  if (options_.certify && request.squared_radius < infinity && outcome.full_hessian && !step.nonconvex)
    step.nonconvex = has_negative_curvature(position_);
  ++level_.other_counts.subproblems;
  level_.other_counts.nonconvex_subproblems += step.nonconvex ? 1 : 0;
  level_.other_counts.hard_cases += step.kind == SubproblemCase::hard ? 1 : 0;
  return outcome;
}

/// How far a good step may seem to raise the misfit. F(x) is as uncertain as x, which its own size need not
/// show. An objective may be a sum of squares that cancel in the same way.
double Newton::slack(const LocalModel& model, const ModelStep& step) const {
  const Iterate& point = position_.current();
  const double rounding = level_.evaluator.misfit()
                              ? step.rounding
                              : epsilon * std::sqrt(2 * std::abs(point.misfit) * step.highest);
  return point.noise + rounding * model.gauge(0).extent;
}

bool Newton::passes_test(LocalModel& model, const ModelStep& step, double squared_radius, bool stuck) {
  auto passed = test_optimality(position_, step, model.gauge(squared_radius), stuck,
                                [&] { return model.duality_gap(); });
  // A short step from a saddle proves nothing, and only second derivatives can tell.
  if (!passed || (!stuck && passed->multiplier > 0 && probation_.lift())) return false;
  const bool as_asked =
      squared_radius < infinity
          ? passed->multiplier == 0 || on_sphere(position_.current().squared_norm, squared_radius)
          : passed->multiplier > 0;
  passed->slack = slack(model, step);
  if (as_asked) position_.mark_optimal(*passed);
  return as_asked;
}

/// The end of the model's step, for the merit r + weight/2 |d|^2.
Newton::Trial Newton::evaluate(Vec step, double squared_radius, double weight) {
  const Ball& ball = position_.ball;
  const Iterate& point = position_.current();
  Trial trial{ball.moved(point.offset, 1, step)};
  // Only the scaled model, and a bend in a box, can leave the ball.
  if (equal(trial.offset, point.offset) || !within_ball(ball.squared_norm(trial.offset), squared_radius))
    return trial;
  trial.misfit = position_.value_at(trial.offset).value_or(infinity);
  trial.rise = trial.misfit - point.misfit;
  if (point.prediction && !level_.evaluator.squares())
    trial.prediction = copy_of(level_.evaluator.prediction());
  if (weight == 0) return trial;
  trial.rise += weight * ball.penalty_rise(point.offset, trial.offset);
  return trial;
}

/// Corrects the model's step by the trial just made, whose merit is so much above the prediction. Returns the
/// length of the bend.
double Newton::bend_step(LocalModel& model, const ModelStep& step, double excess) {
  Evaluator& evaluator = level_.evaluator;
  if (Vec before = position_.current().prediction) {
    const Ref<Vec> change = displaced(evaluator.prediction(), -1, before);
    evaluator.clear_gaps(change);
    return model.subproblem.bend(change).value_or(infinity);
  }
  const double shift = wall_ratio * excess / (step.length * step.length);
  const Ref<Vec> gradient = duplicate(level_.layout);
  evaluator.gradient(gradient);
  if (!std::isfinite(norm(gradient))) return infinity;
  return model.subproblem.correct(gradient, shift);
}

// In a curved valley a straight step soon climbs the wall. The trial itself shows by how much.
Newton::Trial Newton::bent_trial(LocalModel& model, const ModelStep& step, double squared_radius,
                                 double weight) {
  const Iterate& point = position_.current();
  const double predicted = step.change + weight * step.growth / 2;
  Trial trial = evaluate(model.step(), squared_radius, weight);
  if (level_.problem.model.linear || !model.subproblem.bends()) return trial;
  // With recycled products, a new step costs little more than a bend. An objective pays a gradient for one.
  const bool dear = level_.recycling.cheap() || (!point.prediction && step.damping == 0);
  const double expected = dear ? sufficient : 1 - poor_agreement;
  for (int bend = 0; bend < most_bends && std::isfinite(trial.rise); ++bend) {
    if (trial.rise <= expected * predicted + point.noise || level_.evaluator.stop_request()) break;
    // A bend of half the step is no small correction.
    if (!(2 * bend_step(model, step, trial.rise - predicted) <= step.length)) break;
    const Trial next = evaluate(model.step(), squared_radius, weight);
    if (!(next.rise < trial.rise)) break;
    trial = next;
    trial.contracts = true;
  }
  return trial;
}

// A robust misfit has kinks, which a quadratic model does not see and a shorter step would stop short of. The
// predictions at the two ends of a trial show where they lie. The rise is infinite where that is no help.
Newton::Trial Newton::best_part(const Trial& trial, double squared_radius, double weight) {
  const Evaluator& evaluator = level_.evaluator;
  if (!evaluator.sum_of_terms() || evaluator.squares() || position_.ball.sharp() ||
      evaluator.stop_request() || !std::isfinite(trial.rise))
    return {};
  const Iterate& point = position_.current();
  const Ref<Vec> change = displaced(trial.prediction, -1, point.prediction);
  const Ref<Vec> move = displaced(trial.offset, -1, point.offset);
  const double slope = weight * dot(move, position_.ball.normal(point.offset));
  const double curvature = weight * position_.ball.squared_norm(move);
  const Ref<Vec> slopes = duplicate(change);
  evaluator.clear_gaps(change);
  double low = 0;
  double high = 1;
  for (int halving = 0; halving < most_trials; ++halving) {
    const double share = (low + high) / 2;
    evaluator.misfit()->gradient(displaced(point.prediction, share, change), slopes);
    (dot(slopes, change) + slope + share * curvature < 0 ? low : high) = share;
  }
  Trial part = evaluate(scaled(low, move), squared_radius, weight);
  part.share = low;
  return part;
}

/// The residual at the new point is measured with the null space's weight from the step's model.
bool Newton::move_in_seminorm(Vec offset, const Outcome& outcome) {
  // If the null space alone passes the target, the multiplier is only the largest that was allowed.
  const ModelStep& step = outcome.model;
  const double multiplier = step.on_target || step.short_of_target ? step.multiplier : 0;
  weigh_null_space(position_.ball.metric, level_.subspace->null_fit(), step.highest, multiplier);
  if (!position_.move_to(offset)) return false;
  // After a long step that weight may be far off, and no verdict may rest on it.
  const Iterate& point = position_.current();
  if (level_.evaluator.quadratic() || outcome.length <= careful * point.norm() || !position_.stationary())
    return true;
  weigh_null_space_afresh(level_, position_.gradient(), point.multiplier, false);
  position_.move_to(offset);
  return true;
}

void Newton::take(const Trial& trial, Outcome& outcome) {
  const Iterate point = position_.current();
  outcome.decrease = point.misfit - trial.misfit;
  outcome.length = std::sqrt(position_.ball.metric.squared_norm(displaced(trial.offset, -1, point.offset)));
  const bool seminorm = !level_.subspace->null_fit().empty() && !position_.ball.sharp();
  outcome.moved = seminorm ? move_in_seminorm(trial.offset, outcome) : position_.move_to(trial.offset);
  probation_.note(outcome.full_hessian, point.residual_norm, position_.current().residual_norm);
  last_misfit_ = point.misfit;
  last_squared_norm_ = point.squared_norm;
  const double before = std::exchange(model_.expected_multiplier, outcome.model.multiplier);
  const bool near = near_target_ && 2 * outcome.model.multiplier > before;
  if (outcome.recycled) level_.recycling.moved(position_.current().residual_norm / point.residual_norm, near);
}

/// Tries ever shorter steps until the merit falls.
void Newton::search(LocalModel& model, double squared_radius, Outcome& outcome) {
  const Iterate point = position_.current();
  const bool in_ball = squared_radius < infinity;
  const double weight = in_ball ? 0 : outcome.model.multiplier;
  const double first_length = outcome.model.length;
  ModelStep step = outcome.model;
  double trusted = model.trusted_length;
  for (int attempt = 0; attempt < most_trials && step.length > 0; ++attempt) {
    position_.set_accuracy(step.multiplier, step.squared_norm);
    outcome.noise = slack(model, step);
    const Trial trial = bent_trial(model, step, squared_radius, weight);
    if (equal(trial.offset, point.offset)) break;
    const double predicted = std::min(step.change + weight * step.growth / 2, 0.0);
    // A trial that a bend has improved may climb the valley's wall, but not to where the last step began.
    const double last_fall =
        last_misfit_ - point.misfit + weight / 2 * (last_squared_norm_ - point.squared_norm);
    const bool tolerated = trial.contracts && !in_ball && trial.rise <= last_fall + predicted;
    const bool whole = trial.rise <= sufficient * predicted + outcome.noise || tolerated;
    const Trial best = whole ? trial : best_part(trial, squared_radius, weight);
    if (whole || best.rise < poor_agreement * best.share * predicted - outcome.noise) {
      const double agreement = !whole ? 0 : -predicted > outcome.noise ? trial.rise / predicted : 1;
      if (agreement < poor_agreement) trusted = step.length / 2;
      if (agreement > 1 - poor_agreement && step.damping > 0) trusted *= growth;
      if (in_ball) outcome.model = step;
      outcome.fraction = best.share * step.length / first_length;
      take(best, outcome);
      break;
    }
    if (level_.evaluator.stop_request() || step.length <= epsilon * model.gauge(squared_radius).offset) break;
    // A step that is still too long after many trials is off by decades, as where the Jacobian nearly
    // vanishes.
    trusted = step.length / ((std::isfinite(trial.misfit) ? 4 : 2) + attempt * attempt / 4.0);
    step = model.shorten(trusted);
  }
  if (in_ball) model.trusted_length = trusted;
}

Outcome Newton::step(const Request& request, double looseness, bool may_settle) {
  if (quasi_newton_ && !quasi_newton_->spent() && !position_.ball.sharp()) {
    const Outcome outcome = quasi_newton_->step(request, looseness, multiplier());
    if (outcome.moved) return model_.expected_multiplier = outcome.model.multiplier, outcome;
  }
  const double squared_radius = request.squared_radius;
  LocalModel& model = model_for(squared_radius, model_);
  Outcome outcome = propose(model, request, looseness);
  outcome.settled =
      may_settle && !outcome.recycled && passes_test(model, outcome.model, squared_radius, false);
  if (outcome.settled) return outcome;
  const double misfit = position_.current().misfit;
  search(model, squared_radius, outcome);
  if (outcome.moved && squared_radius < infinity) {
    // Gauss-Newton is safer until it stops making headway, and after exact curvature has misled.
    const bool misled = outcome.fraction < 1 && choose_curvature() != Curvature::safe;
    near_target_ = outcome.decrease < slow_gain * std::abs(misfit) && !misled;
  }
  if (outcome.moved || !outcome.recycled || level_.evaluator.stop_request()) return outcome;
  tighten();
  return step(request, looseness, may_settle);
}

std::optional<std::string> Newton::settle(double squared_radius) {
  LocalModel& model = model_for(squared_radius, scanner());
  const Evaluator& evaluator = level_.evaluator;
  const auto solved = [&](Curvature curvature) {
    Request request{squared_radius};
    request.max_products = products_of_a_proof;
    model.pose(curvature, Fidelity::exact);
    return model.solve(request, careful);
  };
  // Gauss-Newton resolves small curvatures, but overstates the gain where the residual stays large.
  const ModelStep step = solved(Curvature::gauss_newton);
  if (passes_test(model, step, squared_radius, true)) return std::nullopt;
  if (evaluator.misfit() && !evaluator.convex()) {
    const ModelStep second = solved(evaluator.has_full_hessian() ? Curvature::full : Curvature::differenced);
    if (passes_test(model, second, squared_radius, true)) return std::nullopt;
  }
  const Iterate& point = position_.current();
  const bool rounding =
      step.blind > step.rounding || -step.change <= slack(model, step) ||
      (&model == &scanner() && residual_is_rounding(position_, step, model.gauge(squared_radius)));
  return text("At the misfit ", point.misfit, ", the residual is ", point.residual_norm,
              ", and Newton's model promises to gain ", std::abs(step.change), ".",
              rounding
                  ? " Rounding error is the limit: the problem is too ill-conditioned for this radius and "
                    "-ivanov_rtol."
                  : "");
}

}  // namespace ivanov
