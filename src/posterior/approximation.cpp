#include "posterior/approximation.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "newton/budget.hpp"
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "posterior/excess.hpp"

namespace ivanov {
namespace {

// The shares of the tolerance on the deviation. The errors of sampling are independent of each other, and of
// those of the approximation. With recycled products, the subspace and the recycling each get about half of
// that.
constexpr double sampling_share = 0.45;
constexpr double approximation_share = 0.6;
/// A run of Lanczos's steps has at least three, or else this share of those so far.
constexpr double run_share = 0.15;
/// Below this rank, to grow is always cheaper than to sample. From there, the two are compared each time that
/// the rank has grown by this factor.
constexpr Index least_sampled_rank = 64;
constexpr double comparison_ratio = 1.4;
/// The spectrum is resolved down to this share of lambda.
constexpr double least_curvature_share = 0.1;
/// Of a solve with the Hessian, in the norm of C_B: for a draw that the user gets, and for one among many.
constexpr double draw_tolerance = 1e-3;
constexpr double variance_tolerance = 0.05;
/// Adjoints for all sensors are taken at once if they cost at most this multiple of the run's solves. A run
/// that took cycles has no basis to go on from, and its solves are no measure.
constexpr double cheap_share = 3;
/// Keeps the draws for the data apart from those for the prior.
constexpr std::uint64_t data_stream = 0xda7aULL << 48U;

}  // namespace

Approximation::Approximation(Level& level, bool held, long run_solves, const Options& options,
                             const std::string& prefix)
    : level_(level),
      held_(held),
      cheap_solves_(level.recycling.cycles() ? infinity : cheap_share * static_cast<double>(run_solves)),
      tolerance_(options.error_bar_rtol),
      spare_bytes_(spare_bytes(options, comm_of(level.layout.get()))) {
  level.recycling.favour();
  const Capacities capacities =
      share_memory({std::shared_ptr<Level>(&level, [](Level*) {})}, options, prefix);
  recycled_capacity_ = capacities.recycled;
  if (!level.subspace) level.subspace = std::make_shared<Subspace>(level.ball.metric, capacities.cache);
  subspace_ = level.subspace;
  level.recycling.start(recycled_capacity_);
  level.recycling.lend(false);
  const std::optional<Box>& box = level.evaluator.box();
  if (box)
    free_ = entrywise([](double, double lower, double upper) { return lower < upper; }, level.layout,
                      box->lower, box->upper);
  if (box && std::lround(sum(free_)) == size(free_)) free_ = nullptr;
  if (!free_) return;
  own_metric_ = std::make_shared<InnerProduct>(restricted(level.problem.metric, level.ball.metric, free_),
                                               level.layout, prefix, spare_bytes_);
  subspace_ = std::make_shared<Subspace>(*own_metric_, capacities.cache);
}

Hessian Approximation::whole_hessian(Fidelity fidelity) {
  Hessian matrix = level_.recycling.hessian(Curvature::gauss_newton, fidelity);
  if (fidelity != Fidelity::recycled) return matrix;
  matrix.key = private_key;
  matrix.metric_tolerance = draw_tolerance;
  return matrix;
}

Hessian Approximation::lend() {
  const bool exact = span_sensors(cheap_solves_);
  const bool recycles = level_.recycling.active() &&
                        (exact || (level_.recycling.is_shared() && !level_.evaluator.quadratic())) &&
                        level_.evaluator.has_factors();
  if (!free_) {
    covariance_.reset();
    ready_for_ = sufficient_for_ = infinity;
    spectrum_resolved_ = false;
  }
  return whole_hessian(recycles ? Fidelity::recycled : Fidelity::exact);
}

void Approximation::hold(Fidelity fidelity) {
  covariance_.reset();
  // With no multiplier, every direction needs a product, and so room.
  spectrum_resolved_ = multiplier_ == 0;
  if (spectrum_resolved_ || level_.evaluator.sharp()) subspace_->forget();
  subspace_->hold(hessian(fidelity_ = fidelity));
  subspace_->to_krylov();
  for (PetscInt i = 0; spectrum_resolved_ && i < size(level_.layout); ++i) {
    const Ref<Vec> unit = duplicate(level_.layout);
    add_to_entry(unit, i, 1);
    subspace_->add(free_ ? masked(unit, free_) : unit);
  }
  while (spectrum_resolved_ && subspace_->applied() < subspace_->size())
    subspace_->grow(Coordinates::Unit(subspace_->size(), subspace_->applied()));
}

std::optional<double> Approximation::explore(Vec start) {
  Subspace& subspace = *subspace_;
  if (!subspace.has_room(2) && !subspace.outgrow()) return std::nullopt;
  const auto steps = std::max<Index>(3, static_cast<Index>(run_share * static_cast<double>(subspace.size())));
  const std::shared_ptr<Coordinates> direction = subspace.track();
  *direction = subspace.add(start);
  double lacking = 0;
  for (Index step = 0; step < steps && subspace.frontier_norm(*direction) > 1e-12 * direction->norm();
       ++step) {
    pause();
    if (!subspace.has_room() && !subspace.outgrow()) return std::nullopt;
    subspace.grow(*direction);
    *direction = subspace.surprise();
    lacking = std::max(lacking, direction->norm());
  }
  return lacking;
}

Ref<Vec> Approximation::data_noise(std::uint64_t seed) {
  const Ref<Vec> white = duplicate(level_.problem.data);
  fill_normal(white, seed ^ data_stream);
  return level_.evaluator.coloured(white);
}

Ref<Vec> Approximation::pulled_back(Vec z, Fidelity fidelity) {
  Ref<Vec> pulled = duplicate(level_.layout);
  hessian(fidelity).factors->backward(z, pulled);
  return pulled;
}

Ref<Vec> Approximation::solve(Vec dual, double tolerance) {
  iterations_ = 1;
  const Product precision = [this, product = hessian(fidelity_).product](Vec in, Vec out) {
    pause();
    ++iterations_;
    product(in, out);
    check(VecAXPY(out, multiplier_, metric().ball_image(in)));
  };
  // A draw from C has a unit of energy in each direction. Where B lacks large curvatures, a right-hand side
  // has far more.
  const double energy = dot(dual, covariance_->times(dual));
  tolerance *=
      std::sqrt(std::min(1.0, static_cast<double>(std::max<Index>(rank(), smallest_cache)) / energy));
  const Ref<KSP> solver = conjugate_gradients(shell_matrix(dual, dual, precision), tolerance);
  check(KSPSetNormType(solver, KSP_NORM_NATURAL));
  precondition_by(solver, dual, [&](Vec in, Vec out) { check(VecCopy(covariance_->times(in), out)); });
  Ref<Vec> solution = duplicate(dual);
  check(KSPSolve(solver, dual, solution));
  require(converged(solver), "a solve with the Hessian for the error bars did not converge");
  return solution;
}

// With E = A - B, the excess is C (E p + e) for an e of covariance E. It is independent of what it leaves of
// p.
std::pair<Ref<Vec>, Ref<Vec>> Approximation::draw_with_excess(std::uint64_t seed, double tolerance) {
  const Ref<Vec> drawn = covariance_->sample(seed);
  const Ref<Vec> image = duplicate(level_.problem.data);
  hessian(fidelity_).factors->forward(drawn, image);
  const Ref<Vec> z =
      displaced(data_noise(seed), 1, level_.evaluator.weighted(Curvature::gauss_newton, image));
  return {drawn, solve(unexplained(z), tolerance)};
}

bool Approximation::resolve_variance(Index most_rank) {
  if (!subspace_->hessian().factored() || spectrum_resolved_) return resolve_spectrum();
  const double share = approximation_share / (fidelity_ == Fidelity::exact ? 1 : 2);
  Excess excess([this](std::uint64_t seed) { return covariance_->sample(seed); }, share * tolerance_);
  for (double compared = least_sampled_rank;;) {
    update_covariance();
    excess.changed();
    const Ref<Vec> failed =
        excess.test([this] { return covariance_->times(unexplained(data_noise(probe_seed_++))); });
    if (!failed || rank() >= most_rank) return !failed;
    // A basis that can hold all directions gives the exact answer.
    const auto present = static_cast<double>(rank());
    if (present >= compared && size(level_.layout) > capacity()) {
      compared = comparison_ratio * present;
      const Ref<Vec> more = draw_with_excess(probe_seed_++, variance_tolerance).second;
      const double ratio =
          sampling_error(masked(more, more), excess.variance(), 1) / (sampling_share * tolerance_);
      // A product in a solve costs about twice one that grows the subspace.
      if (2 * std::max<double>(least_samples, ratio * ratio) * static_cast<double>(iterations_) <= present)
        return false;
    }
    const long products = subspace_->products();
    const bool had_room = explore(failed).has_value();
    if (had_room && subspace_->products() > products) continue;
    // If the probe's direction has had its product, the probe shows only the products' own error.
    update_covariance();
    return had_room;
  }
}

// Without factors, what the frontier lacks of its own curvature reads as a negative one.
bool Approximation::mend_frontier() {
  Subspace& subspace = *subspace_;
  if (subspace.hessian().factored() || subspace.applied() == subspace.size()) return false;
  const Spectrum spectrum = subspace.approximation();
  const Coordinates lowest = spectrum.vectors.col(0);
  const bool negative = spectrum.values[0] < -least_curvature_share * multiplier_;
  if (!negative || 2 * subspace.frontier_norm(lowest) < 1 || !subspace.has_room()) return false;
  subspace.grow(lowest);
  return true;
}

bool Approximation::resolve_spectrum() {
  while (!spectrum_resolved_) {
    const std::uint64_t seed = probe_seed_++;
    Ref<Vec> random = subspace_->hessian().factored() ? unexplained(data_noise(seed)) : metric().noise(seed);
    const std::optional<double> lacking = explore(metric().solved(free_ ? masked(random, free_) : random));
    if (!lacking) break;
    spectrum_resolved_ = *lacking <= least_curvature_share * multiplier_;
    while (spectrum_resolved_ && mend_frontier()) pause();
  }
  if (spectrum_resolved_ || subspace_->hessian().factored()) update_covariance();
  return spectrum_resolved_;
}

// C times a random vector lies mostly along the least curvatures, where a fresh product is the more accurate.
double Approximation::measure_inverse_error() {
  double energy = 0;
  double error = 0;
  for (int probe = 0; probe < least_samples; ++probe) {
    const Ref<Vec> noise = metric().noise(probe_seed_++);
    const Ref<Vec> dual = free_ ? masked(noise, free_) : noise;
    const Ref<Vec> solution = covariance_->times(dual);
    const Ref<Vec> residual = duplicate(solution);
    subspace_->hessian().product(solution, residual);
    check(VecAXPBYPCZ(residual, multiplier_, -1, 1, metric().ball_image(solution), dual));
    energy += dot(dual, solution);
    error += dot(residual, covariance_->times(residual));
  }
  return energy > 0 ? std::sqrt(std::abs(error) / energy) : 0;
}

bool Approximation::span_sensors(double most_solves) {
  if (enriched_for_ == 0 || !level_.evaluator.has_factors())
    return enriched_for_ == 0 && level_.recycling.active();
  if (!level_.recycling.span_sensors(most_solves, pause)) return false;
  level_.subspace->forget();
  subspace_->forget();
  enriched_for_ = 0;
  return true;
}

// A probe is the error of a recycled adjoint. Its true solve enriches the basis, and so does the adjoint of
// the readings that this error would move.
bool Approximation::enrich() {
  // Nothing but the data holds the null space, so its products must be right.
  const Block& free = metric().null_space().columns();
  for (Index j = 0; j < free.count(); ++j)
    hessian(Fidelity::enriching).product(free.vector(j), duplicate(level_.layout));
  if (free.count() > 0) subspace_->forget();
  hold(Fidelity::recycled);
  if (subspace_->null_fit().flaw) return false;
  resolve_variance(least_sampled_rank);
  const auto probe = [this] {
    const Ref<Vec> z = data_noise(probe_seed_++);
    const Ref<Vec> recycled = pulled_back(z, Fidelity::recycled);
    return solve(displaced(pulled_back(z, Fidelity::enriching), -1, recycled), variance_tolerance);
  };
  Excess excess([this](std::uint64_t seed) { return covariance_->sample(seed); },
                approximation_share * approximation_share * tolerance_);
  const Ref<Vec> moved = duplicate(level_.problem.data);
  for (int round = 0; const Ref<Vec> failed = excess.test(probe); ++round) {
    pause();
    // By then, the solutions of two sources have filled the recycled basis.
    if (4 * round > recycled_capacity_) return false;
    hessian(Fidelity::recycled).factors->forward(failed, moved);
    pulled_back(level_.evaluator.weighted(Curvature::gauss_newton, moved), Fidelity::enriching);
  }
  subspace_->forget();
  enriched_for_ = multiplier_;
  return true;
}

void Approximation::resolve(double multiplier) {
  const bool same = covariance_ && multiplier == multiplier_;
  multiplier_ = multiplier;
  if (multiplier >= ready_for_) return same ? void() : update_covariance();
  ready_for_ = sufficient_for_ = infinity;
  const bool factored = level_.evaluator.has_factors();
  const bool shared = level_.recycling.active() && level_.recycling.is_shared();
  const bool recycles = multiplier > 0 && factored &&
                        (span_sensors(cheap_solves_) ||
                         (shared && (multiplier >= enriched_for_ || enrich() || span_sensors(infinity))));
  if (!recycles) level_.recycling.stop();
  hold(recycles ? Fidelity::recycled : Fidelity::exact);
  const bool sufficient = resolve_variance(std::numeric_limits<Index>::max());
  require(sufficient || factored, "the Hessian has more large eigenvalues than -ivanov_cache_size ",
          capacity(), " can hold, which error bars for an objective need");
  if (!factored) inverse_error_ = measure_inverse_error();
  ready_for_ = multiplier;
  if (sufficient) sufficient_for_ = multiplier;
}

// C_B less the mean square of the excess has an error in proportion to that excess, and the mean square of
// the draws from C one in proportion to C. Each entry weighs the two by their errors.
Ref<Vec> Approximation::variance() {
  if (!inverse_) {
    inverse_.emplace();
    const bool needed = !metric().diagonal() && metric().null_space().empty();
    if (const Ref<Mat> entries = needed ? entries_of(metric().matrix()) : nullptr)
      inverse_->emplace(entries, spare_bytes_);
  }
  Ref<Vec> high =
      covariance_->diagonal(*inverse_ ? &**inverse_ : nullptr, sampling_share * tolerance_, pause);
  if (suffices(multiplier_)) return high;
  const Ref<Vec> excesses = duplicate(high);
  const Ref<Vec> draws = duplicate(high);
  for (int count = 1;; ++count) {
    const auto [drawn, excess] = draw_with_excess(first_seed - count, variance_tolerance);
    add_squares(1, excess, excesses);
    add_squares(1, displaced(drawn, -1, excess), draws);
    const auto weight = [](double less, double own) {
      return less > 0 ? 1 / (1 + (own / less) * (own / less)) : 0;
    };
    const Ref<Vec> weights = entrywise(weight, excesses, draws);
    Ref<Vec> variance =
        entrywise([=](double w, double upper, double less,
                      double own) { return (1 - w) * (upper - less / count) + w * own / count; },
                  weights, high, excesses, draws);
    const Ref<Vec> part =
        entrywise([](double w, double whole) { return std::sqrt(w) * whole; }, weights, variance);
    if (count >= least_samples && !(sampling_error(part, variance, count) > sampling_share * tolerance_))
      return variance;
  }
}

Ref<Vec> Approximation::draw(std::uint64_t seed) {
  if (suffices(multiplier_)) return covariance_->sample(seed);
  const auto [drawn, excess] = draw_with_excess(seed, draw_tolerance);
  return displaced(drawn, -1, excess);
}

std::vector<Direction> Approximation::directions() {
  if (!spectrum_resolved_) {
    level_.recycling.stop();
    ready_for_ = sufficient_for_ = infinity;
    hold(Fidelity::exact);
    require(resolve_spectrum(), "the data resolve too many directions for -ivanov_cache_size ", capacity());
    ready_for_ = sufficient_for_ = multiplier_;
  }
  return covariance_->directions();
}

}  // namespace ivanov
