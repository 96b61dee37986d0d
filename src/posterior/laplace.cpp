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
#include "petsc/errors.hpp"
#include "petsc/krylov.hpp"
#include "posterior/excess.hpp"

namespace ivanov {
namespace {

/// Far below what the bars can tell.
constexpr Accuracy inner_accuracy{1e-8, 1e-6};
// The shares of the tolerance on the deviation. Sampling's error is independent of the others.
constexpr double sampling_share = 0.55;
constexpr double exact_sketch_share = 0.6;
constexpr double recycled_sketch_share = 0.3;
constexpr double recycling_share = 0.35;
/// A run of Lanczos's steps has at least this many, or else this share of those so far.
constexpr int shortest_run = 3;
constexpr double run_share = 0.15;
/// The spectrum is resolved down to this share of lambda.
constexpr double least_curvature_share = 0.1;
/// Of a solve with the Hessian, in the norm of the covariance.
constexpr double solve_tolerance = 1e-3;
/// Keeps the draws for the data apart from those for the prior.
constexpr std::uint64_t data_stream = 0xda7aULL << 48U;

/// The bars take so many products at one point that recycling pays as soon as sources share an operator.
Options recycling_freely(Options options, const Model& model) {
  if (options.recycle != Recycle::automatic || !model.recycler) return options;
  if (const Recycler::Profile profile = model.recycler->profile();
      profile.linear && profile.sources > profile.operators)
    options.recycle = Recycle::always;
  return options;
}

int samples_for(const Options& options) {
  return static_cast<int>(std::ceil(0.5 / std::pow(sampling_share * options.error_bar_rtol, 2)));
}

}  // namespace

Laplace::Laplace(Problem problem, Vec x, Summary summary, const Options& options, const std::string& prefix)
    : problem_(std::move(problem)),
      summary_(std::move(summary)),
      options_(recycling_freely(options, problem_.model)),
      x_(copy_of(x)),
      level_(problem_, options_, x_, prefix, [] { return std::nullopt; }),
      multiplier_(summary_.lambda.value_or(0)) {
  require(summary_.lambda && summary_.misfit, "error bars need the summary of a run that reached a point");
  require(summary_.reason != Reason::prior_fits,
          "the prior fits the data, so the run has no multiplier to take error bars from");
  require(multiplier_ > 0 || size(x) <= options_.cache_size,
          "the ball does not bind, so error bars need a product for each of the ", size(x),
          " unknowns: raise -", prefix, "ivanov_cache_size to that");
}

Counts Laplace::counts() const {
  Counts counts = counts_;
  counts.metric_solves = level_.metric.solves();
  return counts;
}

void Laplace::with_model(const std::function<void()>& work) {
  Evaluator& evaluator = level_.evaluator;
  evaluator.reset();
  evaluator.set_accuracy(inner_accuracy);
  require(evaluator.value(x_).has_value(), "the model refuses the point of the error bars");
  evaluator.gradient(duplicate(x_));
  work();
  counts_ += evaluator.counts();
}

void Laplace::check_requests() const {
  const auto asked = [this] { return (poll_ && poll_()) || (interrupt && interrupt()) ? 1U : 0U; };
  require(!agree_on_flags(comm_of(x_.get()), asked), "the error bars were interrupted");
}

void Laplace::start_sketch(Fidelity fidelity, std::unique_ptr<FactoredSketch> cached) {
  Evaluator& evaluator = level_.evaluator;
  covariance_.reset();
  if (const auto factors = evaluator.factors(Curvature::gauss_newton, fidelity_ = fidelity)) {
    if (!cached) cached = std::make_unique<FactoredSketch>(*factors, level_.metric, x_, options_.cache_size);
    cached->rebind(*factors, level_.metric);
    factored_ = cached.get();
    sketch_ = std::move(cached);
  } else {
    sketch_ = std::make_unique<WholeSketch>(
        evaluator.hessian(Curvature::gauss_newton), evaluator.semidefinite(Curvature::gauss_newton),
        evaluator.product_error(Curvature::gauss_newton), level_.metric, x_, options_.cache_size);
  }
  sketch_->metric_tolerance = 0;
  const std::vector<Ref<Vec>>& free = level_.metric.null_space().columns();
  std::vector<Ref<Vec>> needed = free;
  spectrum_resolved_ = multiplier_ == 0;
  for (PetscInt i = 0; spectrum_resolved_ && i < size(x_); ++i)
    add_to_entry(needed.emplace_back(duplicate(x_)), i, 1);
  for (const Ref<Vec>& direction : needed) {
    if (!sketch_->has_room()) sketch_->shrink();
    sketch_->learn(direction);
  }
  for (const Ref<Vec>& column : free) {
    if (!sketch_->has_room()) sketch_->shrink();
    sketch_->include(column);
  }
}

std::optional<double> Laplace::explore(Ref<Vec> direction) {
  const Basis& basis = sketch_->basis();
  const int steps = std::max(shortest_run, static_cast<int>(run_share * basis.size()));
  double lacking = 0;
  for (int step = 0; step < steps; ++step) {
    check_requests();
    if (!sketch_->has_room()) return std::nullopt;
    const int before = basis.size();
    Coordinates surprise = combine(sketch_->matrix(), basis.dots(level_.metric.image(direction)));
    add_scaled(surprise, -1, sketch_->learn(direction));
    lacking = std::max(lacking, norm(surprise) / std::sqrt(level_.metric.squared_norm(direction)));
    if (basis.size() == before) break;
    basis.copy_column(basis.size() - 1, direction = duplicate(x_));
  }
  return lacking;
}

Ref<Vec> Laplace::data_noise(std::uint64_t seed) {
  const Ref<Vec> white = duplicate(problem_.data);
  fill_normal(white, seed ^ data_stream);
  return level_.evaluator.coloured(white);
}

Ref<Vec> Laplace::pulled_back(Vec z, Fidelity fidelity) {
  Ref<Vec> pulled = duplicate(x_);
  level_.evaluator.factors(Curvature::gauss_newton, fidelity)->backward(z, pulled);
  return pulled;
}

// What the sketch does not explain of J^T z has the covariance that the sketch lacks.
void Laplace::resolve_variance() {
  if (!factored_ || spectrum_resolved_) return resolve_spectrum();
  const double share = fidelity_ == Fidelity::exact ? exact_sketch_share : recycled_sketch_share;
  const auto probe = [this] {
    const Ref<Vec> z = data_noise(probe_seed_++);
    const Ref<Vec> whole = pulled_back(z, fidelity_);
    return covariance_->times(displaced(whole, -1, factored_->explained(z)));
  };
  Excess excess([this](std::uint64_t seed) { return covariance_->sample(seed); },
                share * options_.error_bar_rtol);
  Ref<Vec> failed;
  do {
    update_covariance();
    excess.changed();
    failed = excess.test(probe);
  } while (failed && explore(failed));
  suffices_ = !failed;
  if (failed) update_covariance();
}

void Laplace::resolve_spectrum() {
  while (!spectrum_resolved_) {
    const Ref<Vec> z = factored_ ? data_noise(probe_seed_++) : nullptr;
    const Ref<Vec> random = z ? pulled_back(z, fidelity_) : level_.metric.noise(probe_seed_++);
    if (z) check(VecAXPY(random, -1, factored_->explained(z)));
    const Ref<Vec> start = duplicate(x_);
    level_.metric.solve(random, start);
    const std::optional<double> lacking = norm(start) > 0 ? explore(start) : 0.0;
    if (!lacking) break;
    spectrum_resolved_ = *lacking <= least_curvature_share * multiplier_;
  }
  suffices_ = spectrum_resolved_;
  update_covariance();
}

// A probe is the error of a recycled adjoint. Its true solve teaches the model, and so does the adjoint of
// the readings that this error would move.
bool Laplace::resolve_by_recycling() {
  const Factors factors = level_.evaluator.factors(Curvature::gauss_newton, Fidelity::recycled).value();
  const auto probe = [this] {
    const Ref<Vec> z = data_noise(probe_seed_++);
    const Ref<Vec> recycled = pulled_back(z, Fidelity::recycled);
    return solve(displaced(pulled_back(z, Fidelity::teaching), -1, recycled));
  };
  start_sketch(Fidelity::recycled);
  resolve_variance();
  Excess excess([this](std::uint64_t seed) { return draw(seed); }, recycling_share * options_.error_bar_rtol);
  const Ref<Vec> moved = duplicate(problem_.data);
  const Ref<Vec> weighted = duplicate(moved);
  for (int lessons = 0; const Ref<Vec> failed = excess.test(probe); ++lessons) {
    check_requests();
    // By then, the lessons of two sources have filled the recycled space.
    if (4 * lessons > options_.cache_size) return false;
    factors.forward(failed, moved);
    factors.weight(moved, weighted);
    pulled_back(weighted, Fidelity::teaching);
  }
  start_sketch(Fidelity::recycled);
  resolve_variance();
  return true;
}

Ref<Vec> Laplace::solve(Vec dual) {
  if (suffices_) return covariance_->times(dual);
  check_requests();
  const Product hessian = level_.evaluator.hessian(Curvature::gauss_newton, fidelity_);
  const Product precision = [&](Vec in, Vec out) {
    hessian(in, out);
    check(VecAXPY(out, multiplier_, level_.metric.ball_image(in)));
  };
  const Ref<KSP> solver = conjugate_gradients(shell_matrix(x_, x_, precision), solve_tolerance);
  check(KSPSetNormType(solver, KSP_NORM_NATURAL));
  precondition_by(solver, x_, [&](Vec in, Vec out) { check(VecCopy(covariance_->times(in), out)); });
  Ref<Vec> solution = duplicate(x_);
  check(KSPSolve(solver, dual, solution));
  require(converged(solver), "a solve with the Hessian for the error bars did not converge");
  return solution;
}

// With no sketch to stand for it, a draw is the minimiser for data and a prior that are both perturbed.
Ref<Vec> Laplace::draw(std::uint64_t seed) {
  if (suffices_) return covariance_->sample(seed);
  const Ref<Vec> of_prior = level_.metric.ball_part(level_.metric.noise(seed));
  return solve(displaced(pulled_back(data_noise(seed), fidelity_), std::sqrt(multiplier_), of_prior));
}

/// Least squares with no stated deviations take theirs from the noise level, or else from the misfit.
double Laplace::noise_scale() {
  const Data& data = level_.evaluator.data();
  if (!level_.evaluator.squares() || (data.calibrated && !summary_.delta_estimate)) return 1;
  if (const auto level = summary_.delta_estimate ? summary_.delta_estimate : summary_.delta)
    return std::sqrt(2 * *level / data.terms);
  const double left = data.count - covariance_->spent();
  require(left >= 0.5,
          "error bars need sigma or a noise level, as the fit leaves no data to tell the noise from");
  return std::sqrt(2 * *summary_.misfit / data.terms * data.count / left);
}

void Laplace::prepare(Legacy legacy) {
  if (scale_) return;
  poll_ = std::move(legacy.poll);
  Recycling& own = level_.recycling;
  if (!legacy.recycling) own.start(options_.cache_size);
  with_model([&] {
    const bool recycles = (legacy.recycling || own.active()) && multiplier_ > 0 &&
                          level_.evaluator.factors(Curvature::gauss_newton);
    if (!recycles || !resolve_by_recycling()) {
      start_sketch(Fidelity::exact, std::move(legacy.sketch));
      resolve_variance();
    }
    require(suffices_ || factored_, "the Hessian has more large eigenvalues than -ivanov_cache_size ",
            options_.cache_size, " can hold, which error bars for an objective need");
    if (!suffices_)
      variance_ = mean_square([this](std::uint64_t seed) { return draw(seed); }, samples_for(options_));
  });
  // From here on, the model answers exactly whatever it is asked.
  own.stop();
  poll_ = {};
  scale_ = noise_scale();
}

Ref<Vec> Laplace::spread(Vec vector) const {
  Ref<Vec> result = scaled(*scale_, vector);
  const std::optional<Box>& box = level_.evaluator.box();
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
      if (fidelity_ != Fidelity::exact) start_sketch(Fidelity::exact);
      resolve_spectrum();
    });
  }
  require(spectrum_resolved_, "the data resolve too many directions for -ivanov_cache_size ",
          options_.cache_size);
  return covariance_->directions();
}

}  // namespace ivanov
