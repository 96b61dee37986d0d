#include "posterior/laplace.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "model/counts.hpp"
#include "petsc/errors.hpp"
#include "radius/balance.hpp"
#include "radius/scan.hpp"
#include "record/report.hpp"

namespace ivanov {
namespace {

/// Far below what the bars can tell.
constexpr Accuracy inner_accuracy{1e-8, 1e-5};
/// A covariance that is off by this share gets a warning. Its deviations are off by about half as much.
constexpr double most_inverse_error = 0.25;
/// The monitor shows a line after each so many products or samples.
constexpr long pauses_of_a_line = 50;

/// A ball tv or l1 is no Gaussian prior, so one that has about its slope at x stands in.
std::shared_ptr<Level> gaussian_level(std::shared_ptr<Level> level, Vec x, const Options& options,
                                      const std::string& prefix) {
  if (!level->ball.regulariser) return level;
  BallSetup setup{level->problem, nullptr, {}};
  setup.problem.metric = level->ball.regulariser->gaussian(level->offset(x));
  level->recycling.stop();
  return std::make_shared<Level>(std::move(setup), options, level->layout, prefix,
                                 [] { return std::nullopt; });
}

}  // namespace

Laplace::Laplace(std::shared_ptr<Level> level, Vec x, Summary summary, const Options& options,
                 const std::string& prefix)
    : level_(gaussian_level(std::move(level), x, options, prefix)),
      summary_(std::move(summary)),
      options_(options),
      prefix_(prefix),
      x_(copy_of(x)),
      multiplier_(summary_.lambda.value_or(0)),
      earlier_metric_solves_(level_->ball.metric.solves()),
      approximation_(*level_, held() > 0, summary_.counts.pde_solves, options, prefix) {
  require(summary_.lambda && summary_.misfit, "error bars need the summary of a run that reached a point");
  require(summary_.reason != Reason::prior_fits,
          "the prior fits the data, so the run has no multiplier to take error bars from");
  require(multiplier_ > 0 || size(x) <= approximation_.capacity() + level_->ball.metric.null_space().count(),
          "the ball does not bind, so error bars need a product for each of the ", size(x),
          " unknowns: raise -", prefix, "ivanov_cache_size to that");
  options_.trs_type = SubproblemType::cached;
  level_->evaluator.set_poll(
      [this] { return interrupt && interrupt() ? std::optional(Reason::interrupted) : std::nullopt; });
  approximation_.pause = [this] { pause(); };
  if (options.balance) weigh_groups();
}

/// The weights that balance a fit are not those of the noise, which the bars need.
void Laplace::weigh_groups() {
  Evaluator& evaluator = level_->evaluator;
  if (summary_.groups.empty() || !evaluator.groups()) return;
  const Coordinates counts = group_counts(evaluator);
  Coordinates weights = Coordinates::Ones(counts.size());
  for (Index g = 0; g < counts.size() && evaluator.squares(); ++g) {
    const GroupSummary& group = summary_.groups.at(g);
    const double level = group.delta_estimate.value_or(group.delta.value_or(0));
    if (level > 0) weights[g] = counts[g] / (2 * level);
  }
  multiplier_ *=
      agreed(comm_of(x_.get()), std::exp(counts.dot(weights.array().log().matrix()) / counts.sum()));
  evaluator.weigh_groups(weights);
  level_->subspace->forget();
}

Counts Laplace::counts() const {
  Counts counts = counts_;
  counts.metric_solves = approximation_.metric_solves() - earlier_metric_solves_;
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
  in_model_ = true;
  work();
  in_model_ = false;
  level_->recycling.lend(false);
  counts_ += evaluator.counts();
  counts_.model_products += level_->recycling.products() - recycled;
}

void Laplace::resolved(double multiplier, const std::function<void()>& work) {
  const auto both = [&] {
    approximation_.resolve(multiplier);
    work();
  };
  approximation_.suffices(multiplier) ? both() : with_model(both);
  if (!warning_.empty() || approximation_.inverse_error() <= most_inverse_error) return;
  warning_ = text(
      "Warning: the error bars are unreliable, as fresh products with the objective's Hessian do not confirm "
      "its least curvatures. Those are below its rounding error",
      held() > 0 ? ", or negative where bounds hold x" : "", ". A model and data give reliable bars.");
  print_notice(comm_of(x_.get()), warning_);
}

void Laplace::pause() {
  MPI_Comm comm = comm_of(x_.get());
  require(!agree_on_flags(comm, [this] { return interrupt && interrupt() ? 1U : 0U; }),
          "the error bars were interrupted");
  if (!options_.monitor || pauses_++ % pauses_of_a_line != 0) return;
  Counts counts = this->counts();
  if (in_model_) counts += level_->evaluator.counts();
  print(comm, text("error bars: rank ", approximation_.rank(), ", ", counts.products, " products, ",
                   counts.metric_solves, " metric solves",
                   counts.pde_solves ? text(", ", counts.pde_solves, " PDE solves") : "", "\n"));
}

/// Least squares with no stated deviations take theirs from the noise level, if there is one.
std::optional<double> Laplace::stated_scale() const {
  const Data& data = level_->evaluator.data();
  if (!level_->evaluator.squares() || options_.balance || (data.calibrated && !summary_.delta_estimate))
    return 1;
  const auto level = summary_.delta_estimate ? summary_.delta_estimate : summary_.delta;
  return level ? std::optional(std::sqrt(2 * *level / data.terms)) : std::nullopt;
}

double Laplace::noise_scale() const {
  if (const auto scale = stated_scale()) return *scale;
  const Data& data = level_->evaluator.data();
  // The entries on a bound do not take their share of the parameters.
  const double free_share = 1 - static_cast<double>(held()) / static_cast<double>(size(x_));
  const double left = data.count - free_share * approximation_.spent();
  // A fit that leaves no data still has the estimate of the marginal likelihood.
  if (left < 0.5 && multiplier_ > 0)
    return std::sqrt((2 * *summary_.misfit + multiplier_ * *summary_.rho) / data.terms);
  require(left >= 0.5,
          "error bars need sigma or a noise level, as the fit leaves no data to tell the noise from");
  return std::sqrt(2 * *summary_.misfit / data.terms * data.count / left);
}

void Laplace::prepare() {
  if (scale_) return;
  resolved(multiplier_, [&] {
    if (!approximation_.suffices(multiplier_)) variance_ = approximation_.variance();
    scale_ = noise_scale();
  });
}

const Laplace::Likeliest& Laplace::likeliest() {
  if (likeliest_) return *likeliest_;
  const std::optional<double> stated = stated_scale();
  with_model([&] {
    std::vector<Step> history;
    std::vector<CurvePoint> curve;
    Run run(*level_, 0, std::nullopt, options_, prefix_, history, curve);
    run.position.on_progress = [this](const ModelStep&) { pause(); };
    try {
      run.start(level_->offset(x_));
      Scan scan(run, approximation_.lend());
      const double multiplier = scan.likeliest(multiplier_, std::pow(stated.value_or(0), 2));
      require(std::isfinite(multiplier), "the data do not depend on x here, so they cannot choose a prior");
      scan.at(multiplier);
      const double shown = 2 * scan.path().shown(multiplier) / level_->evaluator.data().terms;
      likeliest_ = {multiplier, stated.value_or(std::sqrt(shown)), scan.step()};
    } catch (const Stop&) {
      throw InputError("the error bars were interrupted");
    }
  });
  return *likeliest_;
}

Ref<Vec> Laplace::spread(double scale, Vec vector) const {
  return scaled(scale, approximation_.free() ? masked(vector, approximation_.free()) : Ref<Vec>(vector));
}

Ref<Vec> Laplace::error() {
  if (error_) return copy_of(error_);
  const Likeliest& prior = likeliest();
  Ref<Vec> variance;
  resolved(prior.multiplier, [&] { variance = approximation_.variance(); });
  const auto combined = [&](double own, double shift) {
    return std::hypot(prior.scale * std::sqrt(std::max(own, 0.0)), shift);
  };
  error_ = entrywise(combined, variance, prior.shift);
  // No point of the box is further from x than its far side.
  const auto limited = [](double error, double x, double lower, double upper) {
    return std::min(error, std::max(upper - x, x - lower));
  };
  if (const std::optional<Box>& box = level_->evaluator.box())
    error_ = entrywise(limited, error_, x_, box->lower, box->upper);
  return copy_of(error_);
}

Ref<Vec> Laplace::prior_sample(std::uint64_t seed) {
  const Likeliest& prior = likeliest();
  InnerProduct& metric = level_->ball.metric;
  const Ref<Vec> draw =
      scaled(prior.scale / std::sqrt(prior.multiplier), metric.ball_part(metric.solved(metric.noise(seed))));
  // The prior says nothing of the null space, which so stays as x has it.
  const Ref<Vec> offset = level_->offset(x_);
  return displaced(displaced(x_, -1, metric.ball_part(offset)), 1, draw);
}

Ref<Vec> Laplace::deviation() {
  prepare();
  if (!variance_) resolved(multiplier_, [&] { variance_ = approximation_.variance(); });
  return spread(*scale_,
                entrywise([](double variance) { return std::sqrt(std::max(variance, 0.0)); }, variance_));
}

Ref<Vec> Laplace::sample(std::uint64_t seed) {
  Ref<Vec> offset;
  resolved(multiplier_,
           [&] { offset = spread(scale_ ? *scale_ : noise_scale(), approximation_.draw(seed)); });
  return displaced(x_, 1, offset);
}

std::vector<Direction> Laplace::directions() {
  std::vector<Direction> found;
  const auto work = [&] {
    approximation_.resolve(multiplier_);
    found = approximation_.directions();
  };
  approximation_.has_directions() && approximation_.suffices(multiplier_) ? work() : with_model(work);
  return found;
}

}  // namespace ivanov
