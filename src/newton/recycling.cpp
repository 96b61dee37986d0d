#include "newton/recycling.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// Recycling adds products, with their metric solves, and steps. That costs more than it saves with fewer
/// sources an operator than this, or where a step takes no more products.
constexpr double few = 3;
/// Fewer sources than this fill the basis so slowly that exact products are better for the first step, and
/// for any that a coarser level preconditions. With more, a nonlinear PDE has too many matrices to project.
constexpr double many = 8;
/// A step is solved anew at most this often.
constexpr int most_enrichments = 4;
/// So many failed or slow steps are no chance.
constexpr int no_chance = 2;
// A subproblem is solved as well as the model is known, but within these shares of its residual.
constexpr double loosest_share = 0.2;
constexpr double tightest_share = 1e-3;
/// A recycled product is rougher than this, so its metric solve need be no better.
constexpr double metric_tolerance = 0.05;
// A cycle must leave less than this share of a state. Below the other, it costs about as much as a solve.
constexpr double most_cycle_error = 0.1;
constexpr double least_cycle_error = 1e-3;

}  // namespace

Recycling::Recycling(const Model& model, const Options& options, Evaluator& evaluator)
    : recycler_(model.recycler.get()),
      choice_(options.recycle),
      evaluator_(evaluator),
      long_path_(options.lcurve) {
  const bool scans = options.estimate_noise || options.aim >= Aim::fitted || options.balance;
  if ((scans || options.ball != BallType::quadratic) && !model.linear) favour();
}

double Recycling::sources_an_operator() const {
  const Recycler::Profile profile = recycler_->profile();
  return static_cast<double>(profile.sources) * std::max(1, profile.steps) / profile.operators;
}

bool Recycling::wanted() const {
  if (!recycler_ || !recycler_->profile().recyclable) return false;
  if (choice_ != Recycle::automatic) return choice_ == Recycle::always;
  return sources_an_operator() >= few && (recycler_->profile().linear || sources_an_operator() <= many);
}

double Recycling::bytes_a_vector() const {
  if (!wanted()) return 0;
  const Recycler::Profile profile = recycler_->profile();
  return profile.operators * (sizeof(float) * profile.unknowns + sizeof(double) * profile.readings);
}

void Recycling::favour() {
  if (recycler_ && choice_ == Recycle::automatic && recycler_->profile().linear &&
      recycler_->profile().steps == 0)
    choice_ = Recycle::always;
}

void Recycling::start(int capacity) {
  capacity_ = capacity;
  primed_ = active();
  cycling_ = choice_ == Recycle::automatic && wanted() && !long_path_ ? Cycling::untried : Cycling::off;
  if (!active() && wanted() && capacity > 0) basis_ = recycler_->make_basis(capacity);
  lend(true);
  primed_ = primed_ || (active() && sources_an_operator() >= many);
}

// Random data bring a new adjoint for each source, and what is left of each is ever cheaper to solve for.
bool Recycling::span_sensors(double most_solves, const std::function<void()>& pause) {
  if (!recycler_ || choice_ == Recycle::never) return false;
  const Recycler::Profile profile = recycler_->profile();
  const double rounds = std::ceil(profile.readings / sources_an_operator()) + 1;
  const bool fits = std::min((rounds + 1) * sources_an_operator(), profile.unknowns) <= capacity_;
  if (!profile.linear || profile.steps > 0 || !fits || rounds * profile.sources > most_solves) return false;
  restart();
  const Hessian enriching = hessian(Curvature::gauss_newton, Fidelity::enriching);
  const Ref<Vec> z = duplicate(enriching.factors->range);
  const Ref<Vec> pulled = duplicate(evaluator_.point());
  for (int round = 0; round < rounds; ++round) {
    pause();
    fill_normal(z, 0x5ba0 + round);
    enriching.factors->backward(z, pulled);
  }
  return true;
}

void Recycling::restart() {
  stop();
  basis_ = recycler_->make_basis(capacity_);
  lend(true);
}

void Recycling::lend(bool lent) {
  if (recycler_) recycler_->use(lent ? basis_ : nullptr, Fidelity::exact);
}

void Recycling::inherit(Recycling& coarser, Mat interpolation, bool preconditioned) {
  const bool choosy = active() && choice_ == Recycle::automatic && preconditioned;
  const bool pays = !choosy || sources_an_operator() >= many;
  const bool inherited =
      active() && pays && coarser.active() && recycler_->inherit(*basis_, *coarser.basis_, interpolation);
  primed_ = primed_ || inherited;
  if (choosy && !inherited) drop_basis();
  coarser.drop_basis();
}

void Recycling::drop_basis() {
  if (std::exchange(basis_, nullptr)) lend(false);
}

void Recycling::stop() {
  cycling_ = Cycling::off;
  drop_basis();
}

/// Whoever else calls the model finds it exact.
void Recycling::with(Fidelity fidelity, const std::function<void()>& work) {
  recycler_->use(basis_, cheap() ? fidelity : Fidelity::exact);
  DeferredError error;
  error.guard(work);
  lend(true);
  error.rethrow();
}

Hessian Recycling::hessian(Curvature curvature, Fidelity fidelity) {
  Hessian hessian = evaluator_.hessian(curvature);
  if (fidelity == Fidelity::exact) return hessian;
  const bool recycled = fidelity == Fidelity::recycled;
  const auto wrap = [&](Product& product, bool counts) {
    product = [this, fidelity, counts, plain = product](Vec in, Vec out) {
      recycled_products_ += counts ? 1 : 0;
      with(fidelity, [&] { plain(in, out); });
    };
  };
  wrap(hessian.product, recycled);
  if (hessian.factors) wrap(hessian.factors->forward, recycled);
  if (hessian.factors) wrap(hessian.factors->backward, false);
  if (!recycled) return hessian;
  hessian.key = 0;  // It changes with the basis.
  hessian.metric_tolerance = metric_tolerance;
  return hessian;
}

void Recycling::review_cycles() {
  const double error = recycler_->cycle_error();
  if (!(error > least_cycle_error && error <= most_cycle_error)) return end_cycles();
  cycling_ = Cycling::on;
  // A tangent and an adjoint each bring it, and the readings have more of it than the state.
  error_ = 3 * error;
  drop_basis();
}

void Recycling::end_cycles() {
  if (cycles()) {
    start(capacity_);
    primed_ = false;
  }
  cycling_ = Cycling::off;
}

Fidelity Recycling::fidelity() {
  if (cycling_ != Cycling::off) review_cycles();
  if (cycles()) return Fidelity::recycled;
  if (active() && choice_ == Recycle::automatic && !recycler_->promising()) stop();
  if (!active()) return Fidelity::exact;
  const long products = evaluator_.counts().products;
  const long before = std::exchange(products_, products);
  const bool easy =
      choice_ == Recycle::automatic && before >= 0 && static_cast<double>(products - before) <= few;
  return std::exchange(primed_, true) && !easy ? Fidelity::recycled : Fidelity::enriching;
}

double Recycling::measure_error(const ModelStep& step, Vec direction) {
  Ref<Vec> recycled;
  Ref<Vec> sampled;
  with(Fidelity::recycled, [&] { recycled = evaluator_.tangent(direction); });
  with(Fidelity::sampled, [&] { sampled = evaluator_.tangent(direction); });
  const auto square = [&](Vec z) { return dot(z, evaluator_.weighted(Curvature::safe, z)); };
  const double squared_error = square(displaced(sampled, -1, recycled)) * recycler_->profile().sources;
  const double penalty = (step.multiplier + step.damping) * step.length * step.length;
  error_ = std::sqrt(squared_error / (square(recycled) + penalty));
  if (!std::isfinite(error_)) stop();
  return squared_error;
}

// The states have shown a cycle's error. Only a slow step casts doubt on that.
Recycling::Check Recycling::check_cycles(const ModelStep& step, Vec direction) {
  if (!was_slow_) return Check::passed;
  measure_error(step, direction);
  if (error_ <= 2 * most_cycle_error) return Check::passed;
  end_cycles();
  return Check::failed;
}

// The error must stay below the step's own size, and below the residual that the step aims at.
Recycling::Check Recycling::check_step(const ModelStep& step, Vec direction, Curvature curvature,
                                       double misfit) {
  // Second derivatives need whole tangents, of which only the readings are checked.
  if (step.nonconvex) return Check::failed;
  if (cycles()) return check_cycles(step, direction);
  const double squared_error = measure_error(step, direction);
  if (!active()) return Check::failed;
  if (error_ <= 1 && squared_error <= 2 * std::abs(misfit + step.change)) return Check::passed;
  if (enrichments_++ < most_enrichments) {
    hessian(curvature, Fidelity::enriching).product(direction, duplicate(direction));
    return Check::enriched;
  }
  enrichments_ = 0;
  if (choice_ == Recycle::automatic && ++failures_ >= no_chance) stop();
  return Check::failed;
}

double Recycling::least_share() const { return std::clamp(error_, tightest_share, loosest_share); }

void Recycling::moved(double share_left, bool near_target) {
  enrichments_ = 0;
  was_slow_ = near_target && 2 * share_left > 1;
  const bool slow = was_slow_ && 2 * error_ < loosest_share;
  if (!wants_full_hessian()) slow_steps_ = slow ? slow_steps_ + 1 : 0;
}

bool Recycling::wants_full_hessian() const { return slow_steps_ >= no_chance; }

void Recycling::transfer(Memo& state) {
  bool stopped = wanted() && !active();
  bool cycling = cycling_ != Cycling::off;
  state("recycling_stopped", stopped);
  state("recycling_may_cycle", cycling);
  if (stopped) drop_basis();
  if (!cycling) cycling_ = Cycling::off;
}

}  // namespace ivanov
