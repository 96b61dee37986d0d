#include "newton/recycling.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ivanov {
namespace {

// Where `auto` recycles, in sources an operator.
/// With fewer, the metric solves of the added products cost more than the PDE solves that are saved.
constexpr double fewest_sources = 3;
/// A nonlinear PDE projects a matrix for each source, which with more costs as much as the solves.
constexpr double most_nonlinear_sources = 8;
/// Where advection outweighs this, tangents and adjoints have too little in common.
constexpr double most_skewness = 0.5;
/// After a step of so few products, the steps that a rougher model adds would cost more than the products.
constexpr long easy_products = 3;
/// It gives up after so many steps that had to be solved exactly.
constexpr int most_failures = 2;

/// Fewer sources than this fill the space so slowly that exact products are better for the first step, and
/// for any step that a coarser level preconditions.
constexpr double many_sources = 8;
/// A step is solved anew at most this often.
constexpr int most_lessons = 4;

// A subproblem is solved as well as the model is known, but within these shares of its residual.
constexpr double loosest_share = 0.2;
constexpr double tightest_share = 1e-3;

/// An error below this does not explain a slow step.
constexpr double small_error = 0.1;
/// A step that leaves this share of the residual is slow,
constexpr double slow_share = 0.5;
/// and so many in a row are no chance.
constexpr int slow_steps = 2;

}  // namespace

Recycling::Recycling(const Model& model, const Options& options, Evaluator& evaluator)
    : recycler_(model.recycler.get()), choice_(options.recycle), evaluator_(evaluator) {}

double Recycling::sources_an_operator() const {
  const Recycler::Profile profile = recycler_->profile();
  return static_cast<double>(profile.sources) / profile.operators;
}

bool Recycling::wanted() const {
  if (!recycler_ || choice_ != Recycle::automatic) return recycler_ && choice_ == Recycle::always;
  const double sources = sources_an_operator();
  return sources >= fewest_sources && (recycler_->profile().linear || sources <= most_nonlinear_sources);
}

double Recycling::bytes_a_vector() const {
  if (!wanted()) return 0;
  const Recycler::Profile profile = recycler_->profile();
  return profile.operators * (sizeof(float) * profile.unknowns + sizeof(double) * profile.readings);
}

void Recycling::start(int capacity) {
  active_ = wanted() && capacity > 0;
  if (!active_) return;
  recycler_->set_capacity(capacity);
  primed_ = sources_an_operator() >= many_sources;
}

void Recycling::inherit(Recycling& coarser, Mat interpolation, bool preconditioned) {
  const bool choosy = active_ && choice_ == Recycle::automatic && preconditioned;
  const bool pays = !choosy || sources_an_operator() >= many_sources;
  const bool inherited =
      active_ && pays && coarser.active_ && recycler_->inherit(*coarser.recycler_, interpolation);
  primed_ = primed_ || inherited;
  if (choosy && !inherited) stop();
  coarser.stop();
}

void Recycling::stop() {
  if (std::exchange(active_, false)) recycler_->set_capacity(0);
}

Fidelity Recycling::fidelity() {
  if (active_ && choice_ == Recycle::automatic && !(recycler_->skewness() <= most_skewness)) stop();
  if (!active_) return Fidelity::exact;
  const long products = evaluator_.counts().products;
  const bool easy = products_ >= 0 && products - products_ <= easy_products && choice_ == Recycle::automatic;
  products_ = products;
  return std::exchange(primed_, true) && !easy ? Fidelity::recycled : Fidelity::teaching;
}

// The error must stay below the step's own size, and below the residual that the step aims at.
Recycling::Audit Recycling::audit(const ModelStep& step, Vec direction, Curvature curvature, double misfit) {
  const auto [modelled, sampled] = evaluator_.sample_error(direction);
  const double squared_error = sampled * recycler_->profile().sources;
  error_ =
      std::sqrt(squared_error / (modelled + (step.multiplier + step.damping) * step.length * step.length));
  if (!std::isfinite(error_)) {
    stop();
    return Audit::failed;
  }
  if (error_ <= 1 && squared_error <= 2 * std::abs(misfit + step.change)) return Audit::passed;
  if (lessons_++ < most_lessons) {
    evaluator_.hessian(curvature, Fidelity::teaching)(direction, duplicate(direction));
    return Audit::taught;
  }
  lessons_ = 0;
  if (choice_ == Recycle::automatic && ++failures_ >= most_failures) stop();
  return Audit::failed;
}

double Recycling::least_share() const { return std::clamp(error_, tightest_share, loosest_share); }

void Recycling::moved(double share_left, bool near_target) {
  lessons_ = 0;
  const bool slow = near_target && error_ < small_error && share_left > slow_share;
  if (!wants_full_hessian()) slow_steps_ = slow ? slow_steps_ + 1 : 0;
}

bool Recycling::wants_full_hessian() const { return slow_steps_ >= slow_steps; }

void Recycling::transfer(Memo& state) {
  bool stopped = wanted() && !active_;
  state("recycling_stopped", stopped);
  if (stopped) stop();
}

}  // namespace ivanov
