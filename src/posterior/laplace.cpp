#include "posterior/laplace.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "model/counts.hpp"
#include "newton/budget.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "posterior/excess.hpp"

namespace ivanov {
namespace {

/// Far below what the bars can tell.
constexpr Accuracy inner_accuracy{1e-8, 1e-6};
// The shares of the tolerance on the deviation. Sampling's error is independent of the others. With recycled
// products, the approximation and the recycling each get about half of the second.
constexpr double sampling_share = 0.55;
constexpr double approximation_share = 0.6;
/// A run of Lanczos's steps has at least three, or else this share of those so far.
constexpr double run_share = 0.15;
/// The spectrum is resolved down to this share of lambda.
constexpr double least_curvature_share = 0.1;
/// Of a solve with the Hessian, in the norm of the covariance.
constexpr double solve_tolerance = 1e-3;
/// Keeps the draws for the data apart from those for the prior.
constexpr std::uint64_t data_stream = 0xda7aULL << 48U;

int samples_for(const Options& options) {
  return static_cast<int>(std::ceil(0.5 / std::pow(sampling_share * options.error_bar_rtol, 2)));
}

}  // namespace

Laplace::Laplace(std::shared_ptr<Level> level, Vec x, Summary summary, const Options& options,
                 const std::string& prefix)
    : level_(std::move(level)),
      subspace_(level_->subspace),
      metric_(level_->ball.metric),
      summary_(std::move(summary)),
      options_(options),
      x_(copy_of(x)),
      multiplier_(summary_.lambda.value_or(0)),
      earlier_metric_solves_(metric_.solves()) {
  level_->evaluator.set_poll([] { return std::nullopt; });
  level_->recycling.favour();
  const Capacities capacities = share_memory({level_}, options, prefix);
  recycled_capacity_ = capacities.recycled;
  if (!subspace_) subspace_ = std::make_shared<Subspace>(metric_, capacities.cache);
  require(summary_.lambda && summary_.misfit, "error bars need the summary of a run that reached a point");
  require(summary_.reason != Reason::prior_fits,
          "the prior fits the data, so the run has no multiplier to take error bars from");
  require(multiplier_ > 0 || size(x) <= subspace_->capacity() + metric_.null_space().count(),
          "the ball does not bind, so error bars need a product for each of the ", size(x),
          " unknowns: raise -", prefix, "ivanov_cache_size to that");
}

Counts Laplace::counts() const {
  Counts counts = counts_;
  counts.metric_solves = metric_.solves() - earlier_metric_solves_;
  return counts;
}

void Laplace::with_model(const std::function<void()>& work) {
  Evaluator& evaluator = level_->evaluator;
  const long recycled = level_->recycling.products();
  level_->recycling.lend(true);
  evaluator.reset();
  evaluator.set_accuracy(inner_accuracy);
  require(evaluator.value(x_).has_value(), "the model refuses the point of the error bars");
  evaluator.gradient(duplicate(x_));
  work();
  level_->recycling.lend(false);
  counts_ += evaluator.counts();
  counts_.model_products += level_->recycling.products() - recycled;
}

void Laplace::check_requests() const {
  const auto asked = [this] { return interrupt && interrupt() ? 1U : 0U; };
  require(!agree_on_flags(comm_of(x_.get()), asked), "the error bars were interrupted");
}

void Laplace::start_subspace(Fidelity fidelity) {
  covariance_.reset();
  Hessian matrix = hessian(fidelity_ = fidelity);
  matrix.metric_tolerance = 0;
  // With no multiplier, every direction needs a product, and so room.
  spectrum_resolved_ = multiplier_ == 0;
  if (spectrum_resolved_ || level_->evaluator.sharp()) subspace_->forget();
  subspace_->hold(matrix);
  subspace_->to_krylov();
  for (PetscInt i = 0; spectrum_resolved_ && i < size(x_); ++i) {
    const Ref<Vec> unit = duplicate(x_);
    add_to_entry(unit, i, 1);
    subspace_->add(unit);
  }
  while (spectrum_resolved_ && subspace_->applied() < subspace_->size())
    subspace_->grow(Coordinates::Unit(subspace_->size(), subspace_->applied()));
}

std::optional<double> Laplace::explore(Vec start) {
  Subspace& subspace = *subspace_;
  if (!subspace.has_room(2) && !subspace.outgrow()) return std::nullopt;
  const auto steps = std::max<Index>(3, static_cast<Index>(run_share * static_cast<double>(subspace.size())));
  const std::shared_ptr<Coordinates> direction = subspace.track();
  *direction = subspace.add(start);
  double lacking = 0;
  for (Index step = 0; step < steps && subspace.frontier_norm(*direction) > 1e-12 * direction->norm();
       ++step) {
    check_requests();
    if (!subspace.has_room() && !subspace.outgrow()) return std::nullopt;
    subspace.grow(*direction);
    *direction = subspace.surprise();
    lacking = std::max(lacking, direction->norm());
  }
  return lacking;
}

Ref<Vec> Laplace::data_noise(std::uint64_t seed) {
  const Ref<Vec> white = duplicate(level_->problem.data);
  fill_normal(white, seed ^ data_stream);
  return level_->evaluator.coloured(white);
}

Ref<Vec> Laplace::pulled_back(Vec z, Fidelity fidelity) {
  Ref<Vec> pulled = duplicate(x_);
  hessian(fidelity).factors->backward(z, pulled);
  return pulled;
}

Ref<Vec> Laplace::unexplained() {
  const Ref<Vec> z = data_noise(probe_seed_++);
  return displaced(pulled_back(z, fidelity_), -1, subspace_->explained(z));
}

void Laplace::resolve_variance() {
  if (!subspace_->hessian().factored() || spectrum_resolved_) return resolve_spectrum();
  const double share = approximation_share / (fidelity_ == Fidelity::exact ? 1 : 2);
  Excess excess([this](std::uint64_t seed) { return covariance_->sample(seed); },
                share * options_.error_bar_rtol);
  Ref<Vec> failed;
  do {
    update_covariance();
    excess.changed();
    failed = excess.test([this] { return covariance_->times(unexplained()); });
  } while (failed && explore(failed));
  suffices_ = !failed;
  if (failed) update_covariance();
}

void Laplace::resolve_spectrum() {
  while (!spectrum_resolved_) {
    const Ref<Vec> random = subspace_->hessian().factored() ? unexplained() : metric_.noise(probe_seed_++);
    const std::optional<double> lacking = explore(metric_.solved(random));
    if (!lacking) break;
    spectrum_resolved_ = *lacking <= least_curvature_share * multiplier_;
  }
  suffices_ = spectrum_resolved_;
  if (suffices_ || subspace_->hessian().factored()) update_covariance();
}

// A probe is the error of a recycled adjoint. Its true solve enriches the basis, and so does the adjoint of
// the readings that this error would move.
bool Laplace::resolve_by_recycling() {
  const auto probe = [this] {
    const Ref<Vec> z = data_noise(probe_seed_++);
    const Ref<Vec> recycled = pulled_back(z, Fidelity::recycled);
    return solve(displaced(pulled_back(z, Fidelity::enriching), -1, recycled));
  };
  // Nothing but the data holds the null space, so its products must be right.
  const Block& free = metric_.null_space().columns();
  for (Index j = 0; j < free.count(); ++j)
    hessian(Fidelity::enriching).product(free.vector(j), duplicate(x_));
  start_subspace(Fidelity::recycled);
  if (subspace_->null_fit().flaw) return false;
  resolve_variance();
  Excess excess([this](std::uint64_t seed) { return draw(seed); },
                approximation_share * approximation_share * options_.error_bar_rtol);
  const Ref<Vec> moved = duplicate(level_->problem.data);
  for (int round = 0; const Ref<Vec> failed = excess.test(probe); ++round) {
    check_requests();
    // By then, the solutions of two sources have filled the recycled basis.
    if (4 * round > recycled_capacity_) return false;
    hessian(Fidelity::recycled).factors->forward(failed, moved);
    pulled_back(level_->evaluator.weighted(Curvature::gauss_newton, moved), Fidelity::enriching);
  }
  start_subspace(Fidelity::recycled);
  resolve_variance();
  return true;
}

Ref<Vec> Laplace::solve(Vec dual) {
  if (suffices_) return covariance_->times(dual);
  check_requests();
  const Product precision = [this, product = hessian(fidelity_).product](Vec in, Vec out) {
    product(in, out);
    check(VecAXPY(out, multiplier_, metric_.ball_image(in)));
  };
  const Ref<KSP> solver = conjugate_gradients(shell_matrix(x_, x_, precision), solve_tolerance);
  check(KSPSetNormType(solver, KSP_NORM_NATURAL));
  precondition_by(solver, x_, [&](Vec in, Vec out) { check(VecCopy(covariance_->times(in), out)); });
  Ref<Vec> solution = duplicate(x_);
  check(KSPSolve(solver, dual, solution));
  require(converged(solver), "a solve with the Hessian for the error bars did not converge");
  return solution;
}

// Where the subspace does not suffice, a draw is the minimiser for data and a prior that are both perturbed.
Ref<Vec> Laplace::draw(std::uint64_t seed) {
  if (suffices_) return covariance_->sample(seed);
  return solve(
      displaced(pulled_back(data_noise(seed), fidelity_), std::sqrt(multiplier_), metric_.noise(seed)));
}

/// Least squares with no stated deviations take theirs from the noise level, or else from the misfit.
double Laplace::noise_scale() {
  const Data& data = level_->evaluator.data();
  if (!level_->evaluator.squares() || (data.calibrated && !summary_.delta_estimate)) return 1;
  if (const auto level = summary_.delta_estimate ? summary_.delta_estimate : summary_.delta)
    return std::sqrt(2 * *level / data.terms);
  // The entries on a bound do not take their share of the parameters.
  const double free_share = 1 - static_cast<double>(held()) / static_cast<double>(size(x_));
  const double left = data.count - free_share * covariance_->spent();
  // A fit that leaves no data still has the estimate of the marginal likelihood.
  if (left < 0.5 && multiplier_ > 0)
    return std::sqrt((2 * *summary_.misfit + multiplier_ * *summary_.rho) / data.terms);
  require(left >= 0.5,
          "error bars need sigma or a noise level, as the fit leaves no data to tell the noise from");
  return std::sqrt(2 * *summary_.misfit / data.terms * data.count / left);
}

void Laplace::prepare() {
  if (scale_) return;
  Recycling& recycling = level_->recycling;
  if (!recycling.active()) recycling.start(recycled_capacity_);
  with_model([&] {
    const bool factored = level_->evaluator.has_factors();
    if (!(recycling.active() && multiplier_ > 0 && factored && resolve_by_recycling())) {
      start_subspace(Fidelity::exact);
      resolve_variance();
    }
    require(suffices_ || factored, "the Hessian has more large eigenvalues than -ivanov_cache_size ",
            subspace_->capacity(), " can hold, which error bars for an objective need");
    if (!suffices_)
      variance_ = mean_square([this](std::uint64_t seed) { return draw(seed); }, samples_for(options_));
  });
  // Only draws that take solves need the recycled basis again.
  if (suffices_ || fidelity_ == Fidelity::exact) recycling.stop();
  scale_ = noise_scale();
}

Ref<Vec> Laplace::spread(Vec vector) const {
  Ref<Vec> result = scaled(*scale_, vector);
  const std::optional<Box>& box = level_->evaluator.box();
  return box ? masked(result, entrywise(std::less<>(), box->lower, box->upper)) : result;
}

Ref<Vec> Laplace::deviation() {
  prepare();
  if (!variance_) variance_ = covariance_->diagonal(samples_for(options_), [this] { check_requests(); });
  return spread(entrywise([](double variance) { return std::sqrt(std::max(variance, 0.0)); }, variance_));
}

Ref<Vec> Laplace::sample(std::uint64_t seed) {
  prepare();
  Ref<Vec> offset;
  suffices_ ? void(offset = draw(seed)) : with_model([&] { offset = draw(seed); });
  return displaced(x_, 1, spread(offset));
}

std::vector<Direction> Laplace::directions() {
  prepare();
  if (!spectrum_resolved_ && suffices_) {
    with_model([&] {
      if (fidelity_ != Fidelity::exact) start_subspace(Fidelity::exact);
      resolve_spectrum();
    });
  }
  require(spectrum_resolved_, "the data resolve too many directions for -ivanov_cache_size ",
          subspace_->capacity());
  return covariance_->directions();
}

}  // namespace ivanov
