// The rule for a ball tv or l1. It goes to the misfit that the quadratic ball has found, or to a given rho or
// lambda.
#include <algorithm>
#include <cmath>
#include <iomanip>
#include <memory>
#include <optional>
#include <utility>

#include "petsc/errors.hpp"
#include "radius/ball.hpp"

namespace ivanov {
namespace {

/// A run ends with a smoothing of at most this many times rtol, as a share of the mean term, once the last
/// stage has moved x by no more than that share.
constexpr double smoothing_ratio = 10;
/// The first stage has at most this share. With more, edges are lost at any rtol.
constexpr double most_smoothing = 0.04;
// The residual is the error of the dual field. It ends below this multiple of the smoothing's share, and on
// the way below that one.
constexpr double final_residual = 0.5;
constexpr double passing_residual = 4;
/// The misfit is met within this share of the window's width.
constexpr double misfit_share = 0.02;
/// A step on a model that is not exact lowers lambda by at most this factor.
constexpr double largest_fall = 30;
/// A ball that is this many times as large does not bind either.
constexpr double far_larger = 1e6;

class SharpRule : public Rule {
 public:
  explicit SharpRule(Run& run) : run_(run), regulariser_(*run.level.ball.regulariser) {}

  Finding solve() override;
  void transfer(Memo& state) override {
    regulariser_.transfer(state);
    state("sharp_misfit", misfit_);
    state("sharp_movement", movement_);
  }

 private:
  /// A minimiser for one smoothing.
  struct Minimiser {
    Ref<Vec> offset;
    Regulariser::State state;
    double multiplier = 0;
    int steps = 0;
  };

  bool start();
  void look_again();
  double target() const;
  bool on_target() const;
  double idle_multiplier() const;
  Request plan() const;
  std::optional<Finding> minimise_inside();
  void require_room() const;
  Outcome step();
  double final_share() const { return std::min(smoothing_ratio * run_.options.rtol, most_smoothing); }
  /// The stages are powers of two apart, so no rounding stands between them and the final share.
  bool fine_enough(double share) const { return share <= final_share(); }
  void head_for(double share);
  bool goes_on();
  bool may_retreat() const;
  Finding retreat();

  Run& run_;
  Regulariser& regulariser_;
  double misfit_ = 0;  ///< The target, over the window's lower edge if there is one, as that may yet move.
  bool stepped_ = false;
  bool tried_inside_ = false;
  bool trusts_curvature_ = false;
  Minimiser last_;
  double movement_ = 0;  ///< From the minimiser before that one to it, relative to its norm.
};

double SharpRule::target() const { return run_.goal.has_window() ? misfit_ * run_.window().lower : misfit_; }

/// Takes the current point anew, as R has changed.
void SharpRule::look_again() {
  if (!run_.position.move_to(run_.current().offset))
    throw NotFinite("the model refuses a point that it accepted before");
}

void SharpRule::head_for(double share) {
  regulariser_.state.goal = share;
  regulariser_.state.tolerance = share * (fine_enough(share) ? final_residual : passing_residual);
}

/// False if the path does not leave the centre.
bool SharpRule::start() {
  const Iterate& point = run_.current();
  // Only a step shows the scale of the terms.
  if (point.central || point.squared_norm == 0) {
    run_.check_budget();
    if (point.gradient_norm > 0) run_.newton.step(request_at(0), careful, false);
    if (point.squared_norm == 0) return false;
  }
  misfit_ = point.misfit;
  if (run_.goal.has_window()) {
    const Window window = run_.window();
    const double margin = misfit_share * (window.upper - window.lower);
    misfit_ = std::clamp(misfit_, window.lower + margin, window.upper - margin) / window.lower;
  }
  const double squared_norm = point.squared_norm;
  // At the box's nearest point, the bounds may hold all of the gradient.
  const double slope =
      std::sqrt(dot(run_.position.gradient(), run_.level.ball.metric.solved(run_.position.gradient())));
  const double multiplier =
      point.optimality && point.optimality->multiplier > 0
          ? point.optimality->multiplier
          : std::max(point.multiplier, (point.central ? slope : point.gradient_norm) / point.norm());
  if (!regulariser_.sharpen(point.offset)) return false;
  double share = final_share();
  while (share * Regulariser::narrowing <= most_smoothing) share *= Regulariser::narrowing;
  head_for(share);
  look_again();
  run_.start_afresh();
  run_.newton.set_preconditioner({});
  // The penalty's slope along d stays what it was.
  run_.newton.inherit(multiplier * squared_norm / dot(point.offset, regulariser_.gradient(point.offset)));
  return true;
}

bool SharpRule::on_target() const {
  const Options& options = run_.options;
  const Iterate& point = run_.current();
  if (options.multiplier && !options.rho) return run_.position.minimises_for(*options.multiplier);
  if (!run_.position.stationary()) return false;
  if (options.rho)
    return point.squared_norm <= *options.rho && point.squared_norm >= (1 - options.rtol) * *options.rho;
  if (run_.goal.has_window() && !run_.window().contains(point.misfit)) return false;
  return std::abs(point.misfit - target()) <= misfit_share * (options.tau - 1) * std::abs(target());
}

/// Below it, a given ball holds back next to nothing.
double SharpRule::idle_multiplier() const {
  const double rtol = run_.options.rtol;
  return rtol * std::max(std::abs(run_.current().misfit), rtol * rtol * run_.first_misfit()) /
         *run_.options.rho;
}

Request SharpRule::plan() const {
  Request request;
  if (run_.options.rho) {
    request.aimed_norm = (1 - run_.options.rtol / 2) * *run_.options.rho;
    request.min_multiplier = idle_multiplier() * (tried_inside_ ? run_.options.rtol : 0.5);
  } else if (run_.options.multiplier) {
    request.min_multiplier = *run_.options.multiplier;
  } else {
    request.target = target() - run_.current().misfit;
  }
  if (!run_.exact() && !run_.options.multiplier)
    request.min_multiplier = std::max(request.min_multiplier, run_.newton.multiplier() / largest_fall);
  return request;
}

// The exact curvature of Huber's misfit vanishes for many data, so it serves only while the model foretells
// the misfit.
Outcome SharpRule::step() {
  run_.newton.set_near_target(trusts_curvature_);
  const double misfit = run_.current().misfit;
  const Outcome outcome = run_.newton.step(plan(), careful, false);
  stepped_ = true;
  // Where the bounds hold x, or the sweeps have not descended for their last lambda, only that moves.
  if (!outcome.moved) run_.newton.inherit(outcome.model.multiplier);
  const double error = std::abs(outcome.model.change + outcome.decrease);
  trusts_curvature_ = outcome.moved && outcome.fraction == 1 && error <= slight_share * std::abs(misfit);
  return outcome;
}

/// Where the ball is idle, the quadratic one serves to test for a minimiser inside it.
std::optional<Finding> SharpRule::minimise_inside() {
  const Iterate& point = run_.current();
  const Options& options = run_.options;
  const bool idle = options.rho && point.squared_norm < (1 - options.rtol) * *options.rho &&
                    run_.newton.multiplier() <= idle_multiplier() && stepped_;
  if (!idle || std::exchange(tried_inside_, true)) return std::nullopt;
  const Ref<Vec> before = point.offset;
  const double multiplier = run_.newton.multiplier();
  const Regulariser::State state = std::exchange(regulariser_.state, {});
  look_again();
  Finding finding =
      *minimise_in_ball(run_, far_larger * point.squared_norm, [](const Outcome&) { return false; });
  regulariser_.state = state;
  if (finding.what == Found::inside && regulariser_.value(point.offset) <= *options.rho) return finding;
  run_.start(before);
  run_.newton.inherit(multiplier);
  return std::nullopt;
}

/// Under a penalty that dwarfs the misfit, x has about the least R that the box allows.
void SharpRule::require_room() const {
  const Iterate& point = run_.current();
  if (!run_.options.rho || !run_.level.ball.nearest || point.squared_norm <= *run_.options.rho) return;
  require(run_.newton.multiplier() * point.squared_norm <=
              far_larger * std::max(std::abs(point.misfit), run_.first_misfit()),
          "the bounds leave no point of the ball: -", run_.position.prefix, "ivanov_rho ", *run_.options.rho,
          " must be at least about ", point.squared_norm);
}

/// At a minimiser for one smoothing, sets what comes next. False if nothing does.
bool SharpRule::goes_on() {
  const Iterate& point = run_.current();
  const Regulariser::State& state = regulariser_.state;
  if (state.exponent < 1) return false;
  const TermMatrix& matrix = regulariser_.matrix;
  if (last_.offset)
    movement_ =
        matrix.unitless_norm(displaced(point.offset, -1, last_.offset)) / matrix.unitless_norm(point.offset);
  last_ = {point.offset, state, run_.newton.multiplier(), run_.steps()};
  if (fine_enough(state.goal) && run_.options.ball_exponent < 1) {
    regulariser_.bend(point.offset, run_.options.ball_exponent);
    look_again();
  } else if (!fine_enough(state.goal) || movement_ > smoothing_ratio * run_.options.rtol) {
    head_for(state.goal / Regulariser::narrowing);
  } else {
    return false;
  }
  return true;
}

/// Whether the last minimiser is an answer, so that the present stage only refines it.
bool SharpRule::may_retreat() const {
  return last_.offset && fine_enough(last_.state.goal) && regulariser_.state.exponent == 1;
}

Finding SharpRule::retreat() {
  regulariser_.state = last_.state;
  run_.start(last_.offset);
  run_.newton.inherit(last_.multiplier);
  if (!on_target()) return {Found::nothing};
  return {
      Found::sphere,
      text("Warning: the data and the ball determine x poorly. It moved by ", std::setprecision(2),
           100 * movement_,
           "% when the smoothing and the tolerance last fell, and the steps could not follow them further.")};
}

Finding SharpRule::solve() {
  const Iterate& point = run_.current();
  const Options& options = run_.options;
  if (!regulariser_.sharp() && !start())
    return {point.gradient_norm == 0 && options.rho ? Found::inside : Found::nothing};
  for (int failures = 0; failures < patience;) {
    if (regulariser_.narrowed(point.offset) && on_target() && !goes_on())
      return {Found::sphere,
              options.ball_exponent < 1 ? "With an exponent below one, x is a local minimiser." : ""};
    if (may_retreat() && run_.steps() >= std::min(options.max_it, 2 * last_.steps + 2 * patience)) break;
    if (const auto inside = minimise_inside()) return *inside;
    require_room();
    run_.check_budget();
    const Outcome outcome = step();
    outcome.moved ? run_.record(outcome) : look_again();
    run_.check_requests();
    failures = outcome.moved ? 0 : failures + 1;
    if (failures == 2) run_.newton.tighten();
  }
  return may_retreat() ? retreat() : Finding{};
}

}  // namespace

std::unique_ptr<Rule> make_sharp_rule(Run& run) { return std::make_unique<SharpRule>(run); }

}  // namespace ivanov
