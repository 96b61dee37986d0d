#include "trs/root_search.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

namespace ivanov {
namespace {

/// |x(t)|^2 for x = z / y0.
double squared_norm(const Eigenpair& pair) { return pair.squared_tail / (pair.head * pair.head); }

/// An eigenvector with almost no first entry is one of A, and says nothing about psi.
bool on_hard_side(const Eigenpair& pair) { return pair.head < 1e-4; }

}  // namespace

void RootSearch::add(Eigenpair pair) {
  if (!on_hard_side(pair)) samples_.push_back({pair.t, std::sqrt(2.0) - 1 / pair.head});
  latest_is_left_ = squared_norm(pair) <= 1 && pair.value <= -floor_;
  (latest_is_left_ ? left_ : right_) = std::move(pair);
  if (left_ && right_) overlap_ = dot(left_->tail, metric_.image(right_->tail));
}

const Eigenpair* RootSearch::latest() const {
  const auto& pair = latest_is_left_ ? left_ : right_;
  return pair ? &*pair : nullptr;
}

// x(t) solves (A - mu M) x = a. Either take it with the least multiplier, or scale it to the sphere.
Candidate RootSearch::single(const Eigenpair& pair, bool left) const {
  Candidate candidate;
  double& weight = left ? candidate.left_weight : candidate.right_weight;
  const double length = std::sqrt(squared_norm(pair));
  if (length <= 1) {
    weight = 1 / pair.head;
    candidate.multiplier = floor_;
    candidate.squared_norm = length * length;
    // From the left, only mu near -floor shows that A + floor M is semidefinite.
    candidate.residual = std::abs(pair.value + floor_) * (left ? 1 : length);
    candidate.kind = floor_ > 0 ? SubproblemCase::boundary : SubproblemCase::interior;
  }
  const double scaling_error = std::abs(1 / length - 1) * border_norm_;
  if (pair.value <= -floor_ && length > 0 && scaling_error < candidate.residual &&
      (!left || border_norm_ > 0)) {
    weight = 1 / std::sqrt(pair.squared_tail);
    candidate.multiplier = -pair.value;
    candidate.squared_norm = 1;
    candidate.residual = scaling_error;
    candidate.kind =
        on_hard_side(pair) || border_norm_ == 0 ? SubproblemCase::hard : SubproblemCase::boundary;
    if (-pair.value < 64 * epsilon) candidate.kind = SubproblemCase::interior;
  }
  return candidate;
}

// x = (z_left + tau z_right) / (y0_left + tau y0_right), with the tau that puts it on the sphere.
Candidate RootSearch::combination() const {
  if (!left_ || !right_ || squared_norm(*right_) <= 1) return {};
  const double constant = left_->squared_tail - left_->head * left_->head;
  const double linear = overlap_ - left_->head * right_->head;
  const double leading = right_->squared_tail - right_->head * right_->head;
  const double root = std::sqrt(linear * linear - constant * leading);
  const double tau = linear > 0 ? -constant / (linear + root) : (root - linear) / leading;

  Candidate candidate;
  candidate.left_weight = 1 / (left_->head + tau * right_->head);
  candidate.right_weight = tau * candidate.left_weight;
  // A x - a = mu_left M x + excess M z_right
  const double excess = (right_->value - left_->value) * candidate.right_weight;
  const double along = candidate.left_weight * overlap_ + candidate.right_weight * right_->squared_tail;
  const double multiplier = -left_->value - excess * along;
  candidate.multiplier = std::max(multiplier, floor_);
  candidate.squared_norm = 1;
  candidate.residual = std::abs(excess) * std::sqrt(std::max(right_->squared_tail - along * along, epsilon)) +
                       (candidate.multiplier - multiplier);
  const bool jump = left_->head - right_->head > 1e-3 && right_->value - left_->value < 1e-6 * multiplier;
  candidate.kind = jump ? SubproblemCase::hard : SubproblemCase::boundary;
  return candidate;
}

Candidate RootSearch::best() const {
  Candidate best;
  for (const Candidate& candidate : {left_ ? single(*left_, true) : Candidate(),
                                     right_ ? single(*right_, false) : Candidate(), combination()}) {
    if (candidate.residual < best.residual) best = candidate;
  }
  return best;
}

void RootSearch::form(const Candidate& candidate, Vec x) const {
  check(VecZeroEntries(x));
  if (left_) check(VecAXPY(x, candidate.left_weight, left_->tail));
  if (right_) check(VecAXPY(x, candidate.right_weight, right_->tail));
}

// Inverse interpolation of t(psi) through the last three samples. From a single one, fit one pole.
double RootSearch::interpolate() const {
  if (samples_.size() < 2) {
    const Eigenpair& pair = *latest();
    const double gain = pair.t - pair.value;  // a^T x
    return pair.value + gain / squared_norm(pair);
  }
  const auto first =
      samples_.end() - std::min<std::ptrdiff_t>(3, static_cast<std::ptrdiff_t>(samples_.size()));
  double t = 0;
  for (auto sample = first; sample != samples_.end(); ++sample) {
    double weight = 1;
    for (auto other = first; other != samples_.end(); ++other) {
      if (other != sample) weight *= other->psi / (other->psi - sample->psi);
    }
    t += weight * sample->t;
  }
  return t;
}

// The dual function k(t) = 2 mu(t) - t is concave with slope 2 y0^2 - 1. In the hard case it has a kink.
double RootSearch::intersect_tangents() const {
  const double left_slope = left_->head * left_->head;
  const double right_slope = right_->head * right_->head;
  return left_->t +
         (right_->value - left_->value - right_slope * (right_->t - left_->t)) / (left_slope - right_slope);
}

std::optional<double> RootSearch::next() {
  // mu(t) is below A's lowest eigenvalue, and |a^T x| <= |a|: that bounds the root before it is bracketed.
  const double low =
      left_ ? left_->t : std::min(right_->value, -floor_) - border_norm_ - 1e-3 * std::abs(right_->value);
  const double high = right_ ? right_->t : border_norm_ - floor_ + 4 * epsilon;
  const double width = high - low;
  if (!(width > 4 * epsilon * std::max(std::abs(low), std::abs(high)))) return std::nullopt;
  const auto inside = [&](double t) { return t > low && t < high; };

  double t = interpolate();
  if (left_ && right_ && (on_hard_side(*right_) || !inside(t))) {
    const double kink = intersect_tangents();
    if (!inside(t) || (inside(kink) && kink < t)) t = kink;
  }
  // Newton's method for mu(t) = -floor, which cannot overshoot as mu is concave.
  const Eigenpair& base = left_ ? *left_ : *right_;
  const double at_floor = base.t - (base.value + floor_) / (base.head * base.head);
  const bool floor_binds = right_ && squared_norm(*right_) <= 1;
  if (inside(at_floor) && (floor_binds || !inside(t) || (left_ && at_floor < t))) t = at_floor;

  widths_.push_back(width);
  const bool slow = left_ && right_ && widths_.size() > 4 && width > 0.5 * widths_[widths_.size() - 5];
  return inside(t) && !slow ? t : low + width / 2;
}

}  // namespace ivanov
