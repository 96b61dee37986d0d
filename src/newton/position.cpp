#include "newton/position.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "newton/accuracy.hpp"
#include "newton/centre.hpp"

namespace ivanov {

Position::Position(Level& on_level, const Options& with_options, const std::string& options_prefix)
    : level(on_level), ball(level.ball), options(with_options), prefix(options_prefix) {}

Vec Position::centre() {
  if (centre_) return centre_;
  const Ref<Vec> nearest = ball.nearest ? ball.nearest : duplicate(level.layout);
  return centre_ = ball.metric.null_space().empty() ? nearest : fit_null_space(level, nearest);
}

// In a box, only the entries on no bound tell the multiplier.
Ref<Vec> Position::balance(Iterate& point, Vec gradient) {
  Ref<Vec> along = ball.metric.ball_part(point.offset);
  double squared_length = point.squared_norm;
  if (const Ref<Vec> inside = squared_length > 0 ? ball.inside(point.offset) : nullptr;
      inside || ball.sharp()) {
    const auto cut = [&](Vec vector) { return inside ? masked(vector, inside) : copy_of(vector); };
    const Ref<Vec> normal = cut(ball.normal(ball.sharp() ? point.offset : along));
    along = cut(ball.metric.solved(normal));
    squared_length = dot(normal, along);
  }
  const double outward = dot(gradient, along);
  if (!std::isfinite(outward)) throw NotFinite("the gradient holds NaN or Inf");
  Ref<Vec> lagrangian = copy_of(gradient);
  if (outward < 0 && squared_length > 0 && !point.central) {
    point.multiplier = -outward / squared_length;
    check(VecAXPY(lagrangian, point.multiplier, ball.normal(point.offset)));
  }
  const Ref<Vec> free = ball.free_entries(point.offset, lagrangian);
  return free ? masked(lagrangian, free) : lagrangian;
}

Position::Sample Position::sample(Vec offset, double misfit) {
  Sample taken{{offset, nullptr, misfit}, duplicate(offset), nullptr};
  Iterate& next = taken.point;
  level.evaluator.gradient(taken.gradient);
  next.discount = level.evaluator.discount();
  next.noise = level.evaluator.value_error();
  next.squared_norm = ball.squared_norm(offset);
  const bool seminorm = !ball.metric.null_space().empty();
  const bool at_centre = !ball.plain() && centre_ && equal(offset, centre_);
  // A tiny offset counts as none: the squares of its parts would underflow.
  if (next.squared_norm < 1e-200 || (at_centre && !ball.nearest)) next.squared_norm = 0;
  next.central = at_centre || (next.squared_norm == 0 && !seminorm);
  next.extent = seminorm ? std::sqrt(ball.metric.squared_norm(offset)) : next.norm();
  if (level.problem.prior)
    next.extent = std::max(next.extent, std::sqrt(ball.metric.squared_norm(level.point(offset))));
  const Ref<Vec> gradient = balance(next, taken.gradient);
  // A step by cycles has far fewer digits, and the norm has twice as many as the solve.
  constexpr double tolerance_for_cycles = 1e-3;
  taken.residual = ball.metric.solved(gradient, level.recycling.cycles() ? tolerance_for_cycles : 0);
  next.residual_norm = std::sqrt(std::abs(dot(gradient, taken.residual)));
  // Residuals count relative to lambda times the norm, which for R stands for the size of its gradient.
  if (ball.sharp() && next.squared_norm > 0) {
    const Ref<Vec> normal = copy_of(ball.normal(offset));
    next.residual_norm *= std::sqrt(next.squared_norm / dot(normal, ball.metric.solved(normal, 1e-2)));
  }
  next.gradient_norm = std::hypot(next.residual_norm, next.multiplier * next.norm());
  if (level.evaluator.prediction()) next.prediction = copy_of(level.evaluator.prediction());
  if (level.evaluator.gains()) next.factors = level.evaluator.gains()->factors();
  return taken;
}

void Position::adopt(Sample sample) {
  evaluations_ = level.evaluator.counts().forward;
  current_ = std::move(sample.point);
  gradient_ = std::move(sample.gradient);
  residual_ = std::move(sample.residual);
  level.evaluator.accept();
}

Anchor Position::anchor(double expected_multiplier) const {
  const bool away = current_.squared_norm > 0 || (ball.box && current_.extent > 0);
  const double negligible = options.rtol * current_.multiplier * current_.norm() / 100;
  return {away ? current_.offset : nullptr,
          gradient_,
          residual_,
          current_.multiplier,
          negligible,
          std::sqrt(2 * std::abs(current_.misfit)),
          expected_multiplier};
}

bool Position::move_to(Vec offset) {
  const auto misfit = value_at(offset);
  if (misfit) adopt(sample(offset, *misfit));
  return misfit.has_value();
}

void Position::flag_outliers(Vec flags) {
  level.evaluator.flag_outliers(current_.prediction, flags);
  current_.misfit = level.evaluator.misfit()->value(current_.prediction);
  current_.discount = level.evaluator.discount();
}

void Position::return_to_current() {
  if (model_holds_current()) return;
  const auto optimality = current_.optimality;
  if (!move_to(current_.offset)) throw NotFinite("the model refuses a point that it accepted before");
  current_.optimality = optimality;
}

// A residual R leaves a convex misfit at most R^2 / (2 lambda) above its minimum, which eta bounds.
double Position::rtol(double multiplier, double squared_norm) const {
  if (ball.regulariser) return ball.sharp() ? ball.regulariser->state.tolerance : starting_rtol;
  if (options.eta == 0 || multiplier * squared_norm == 0) return options.rtol;
  return std::min(options.rtol, std::sqrt(2 * options.eta / (multiplier * squared_norm)));
}

double Position::proven_multiplier() const {
  if (current_.optimality) return current_.optimality->multiplier;
  const double scale = current_.multiplier * current_.norm();
  const bool small = current_.residual_norm <= rtol(current_.multiplier, current_.squared_norm) * scale;
  return small ? current_.multiplier : 0;
}

bool Position::minimises_for(double multiplier) const {
  const double tolerance = rtol(multiplier, current_.squared_norm) * multiplier;
  if (current_.optimality) return std::abs(current_.optimality->multiplier - multiplier) <= tolerance;
  const double shift = (multiplier - current_.multiplier) * current_.norm();
  const bool near = std::hypot(current_.residual_norm, shift) <= tolerance * current_.norm();
  // In a box, the entries on a bound take up their share of the shift, and only a solve shows the rest.
  if (!ball.box || (current_.multiplier > 0 && near)) return near;
  const Ref<Vec> normal = copy_of(ball.normal(current_.offset));
  Ref<Vec> residual = displaced(gradient_, multiplier, normal);
  if (const Ref<Vec> free = ball.free_entries(current_.offset, residual)) residual = masked(residual, free);
  const double scale = ball.sharp() ? dot(normal, ball.metric.solved(normal, 1e-2)) : current_.squared_norm;
  return dot(residual, ball.metric.solved(residual)) <= tolerance * tolerance * scale;
}

void Position::offer_gradient_scale(double scale) {
  if (gradient_scale_ == 0) gradient_scale_ = scale;
}

void Position::set_accuracy(double multiplier, double squared_norm) {
  const double share = gradient_scale_ > 0 ? multiplier * std::sqrt(squared_norm) / gradient_scale_ : 0;
  level.evaluator.set_accuracy(inner_accuracy(options.rtol, share, tightening_));
}

bool Position::tighten() {
  // Each request asks for three more digits. After two, the inner tolerances are near rounding error.
  constexpr double more_digits = 1e-3;
  if (!level.evaluator.inexact() || tightening_ < more_digits) return false;
  tightening_ *= more_digits;
  level.subspace->forget();
  set_accuracy(current_.multiplier, current_.squared_norm);
  return move_to(current_.offset);
}

}  // namespace ivanov
