#include "solver/learning.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "ball/metric_family.hpp"
#include "model/counts.hpp"
#include "petsc/errors.hpp"
#include "record/checkpoint.hpp"
#include "record/report.hpp"
#include "solver/inversion.hpp"

namespace ivanov {
namespace {

/// The pilot run only has to find a point to linearise at.
constexpr double pilot_rtol = 0.5;
/// The data are compared along the directions that matter down to this share of the pilot's multiplier.
constexpr double depth = 0.05;
/// Each costs a metric solve for each length. Products that take PDE solves are kept to those of the pilot
/// run, or a fifth of this.
constexpr Index most_directions = 150;
/// The ratio of two lengths that are tried. The likelihood is nearly a parabola over it.
constexpr double length_step = 2.5;

/// The linearised data b = U^T W (J x - f) along the orthonormal images U, with G = J^T W U.
struct Projection {
  const Block& columns;
  Coordinates data;
  double misfit = 0;  ///< At the prior.
  double count = 0;
  double variance = 0;  ///< Zero if it is unknown.

  /// The least L for the covariance G^T M^-1 G / lambda of the signal, less L for no signal.
  double cost(MPI_Comm comm, const Matrix& gram) const {
    const Spectrum spectrum = spectrum_of(comm, (gram + gram.transpose()) / 2);
    DiagonalForm form{spectrum.values.cwiseMax(epsilon * spectrum.radius()), Coordinates::Zero(data.size())};
    form.gradient = -form.curvature.cwiseSqrt().cwiseProduct(spectrum.vectors.transpose() * data);
    form.highest = spectrum.radius();
    Path path(comm, misfit, count, 0);
    path.add(form.highest, form);
    path = path.knowing(variance);
    return path.difference(path.likeliest(0), form.highest / epsilon);
  }
};

/// Both smoothnesses share their solves: with X = A^-1 G, the matrices are G^T X and X^T L X.
std::map<Smoothness, double> costs_at(double length, const MetricFamily& family, const Projection& projection,
                                      Level& level) {
  InnerProduct metric(family.member(length, Smoothness::h1), level.layout, "");
  Block solutions(level.layout);
  for (Index j = 0; j < projection.columns.count(); ++j)
    solutions.append(metric.solved(projection.columns.vector(j)));
  level.other_counts.metric_solves += metric.solves();
  MPI_Comm comm = comm_of(level.layout.get());
  std::map<Smoothness, double> costs;
  if (family.smoothness != Smoothness::squared)
    costs[Smoothness::h1] = projection.cost(comm, projection.columns.dots(solutions));
  solutions.mask(entrywise([](double, double mass) { return std::sqrt(mass); }, level.layout, family.lumped));
  if (family.smoothness != Smoothness::h1)
    costs[Smoothness::squared] = projection.cost(comm, solutions.dots(solutions));
  return costs;
}

void choose(const MetricFamily& family, const Projection& projection, Run& run, Summary& summary) {
  MPI_Comm comm = comm_of(run.level.layout.get());
  std::vector<double> lengths;
  std::map<Smoothness, std::vector<double>> costs;
  for (double length = length_step * family.extent; length > family.cell / length_step;
       length /= length_step) {
    lengths.push_back(length);
    bool rises = true;
    for (const auto& [smoothness, cost] : costs_at(length, family, projection, run.level)) {
      std::vector<double>& each = costs[smoothness];
      each.push_back(cost);
      rises = rises && cost > *std::min_element(each.begin(), each.end()) + significant_cost;
      if (run.options.monitor)
        print(comm,
              text("metric ", name(smoothness), " of length ", length, ": -2 log likelihood ", cost, "\n"));
    }
    if (rises) break;
  }
  double least = infinity;
  for (const auto& [smoothness, each] : costs) {
    const std::size_t best = std::min_element(each.begin(), each.end()) - each.begin();
    if (!(each[best] < least)) continue;
    least = each[best];
    const bool inside = best > 0 && best + 1 < each.size();
    const double bend = inside ? each[best - 1] - 2 * least + each[best + 1] : 0;
    const double shift = bend > 0 ? (each[best + 1] - each[best - 1]) / (2 * bend) : 0;
    summary.length = agreed(comm, lengths[best] * std::pow(length_step, shift));
    summary.smoothness = name(smoothness);
  }
}

/// Lanczos's steps from a random start, until they meet only curvatures below the given one. A subspace or a
/// recycled basis that has grown from the residual would hold its noise, which reads as a rough signal.
void explore_blindly(Level& level, double least_curvature, const Counts& pilot) {
  const Ref<Vec> white = duplicate(level.problem.data);
  const Ref<Vec> pulled = duplicate(level.layout);
  const auto pull_back = [&](const Hessian& hessian, std::uint64_t seed) {
    fill_normal(white, 0x1ea4 + seed);
    hessian.factors->backward(level.evaluator.coloured(white), pulled);
  };
  Subspace& subspace = *level.subspace;
  const bool recycles = level.recycling.cheap();
  if (level.recycling.active()) {
    level.recycling.restart();
    const long solves = level.counts().pde_solves + pilot.pde_solves / 2;
    for (std::uint64_t seed = 1; level.counts().pde_solves < solves; ++seed)
      pull_back(level.recycling.hessian(Curvature::gauss_newton, Fidelity::enriching), seed);
  }
  Hessian hessian =
      level.recycling.hessian(Curvature::gauss_newton, recycles ? Fidelity::recycled : Fidelity::exact);
  hessian.key = 0;
  subspace.hold(hessian);
  pull_back(hessian, 0);
  const bool cheap = recycles || (level.problem.model.linear && pilot.pde_solves == 0);
  const Index most =
      cheap ? most_directions : std::clamp<Index>(pilot.products, most_directions / 5, most_directions);
  Coordinates direction = subspace.add(level.ball.metric.solved(pulled));
  for (int small = 0; small < 2 && subspace.frontier_norm(direction) > 0 && subspace.has_room() &&
                      subspace.size() < most && !level.evaluator.stop_request();) {
    subspace.grow(direction);
    direction = subspace.surprise();
    small = direction.norm() < least_curvature ? small + 1 : 0;
  }
}

void compare_members(Level& level, Vec x, const Solver& pilot, Summary& summary) {
  const MetricFamily& family = *level.problem.metric.family;
  summary.length = family.extent / 5;
  summary.smoothness = name(family.smoothness.value_or(Smoothness::h1));
  std::vector<Step> history;
  std::vector<CurvePoint> curve;
  Run run(level, 0, summary.delta, pilot.options, pilot.prefix, history, curve);
  level.recycling.lend(true);
  run.start(level.offset(x));
  Subspace& subspace = *level.subspace;
  explore_blindly(level, depth * summary.lambda.value_or(0), summary.counts);
  subspace.to_low_rank();
  Block columns = subspace.low_rank()->columns;
  if (columns.count() == 0) return;

  const Ref<Vec> slope = duplicate(run.current().prediction);
  level.evaluator.misfit()->gradient(run.current().prediction, slope);
  const Coordinates left = subspace.images().dots(slope);
  Projection projection{columns, columns.dots(run.current().offset) - left};
  projection.misfit = run.current().misfit + (projection.data.squaredNorm() - left.squaredNorm()) / 2;
  if (Vec weights = level.problem.ball_weights)
    columns.mask(entrywise([](double weight) { return 1 / std::sqrt(weight); }, weights));
  projection.count = level.evaluator.data().count;
  const bool trusted = summary.reason == Reason::discrepancy && summary.levels.size() == 1;
  if (trusted || !level.evaluator.squares())
    projection.variance = level.evaluator.squares() ? noise_variance(level, *summary.delta) : 1;
  choose(family, projection, run, summary);
}

}  // namespace

Pilot learn_metric(const Solver& solver, const std::vector<Problem>& levels, Vec x, bool from_guess) {
  const std::string start = "-" + solver.prefix + "ivanov_";
  for (const Problem& level : levels) {
    require(level.metric.family != nullptr, "a learned length needs a learned metric on every level");
    require(level.data && !level.misfit && solver.options.misfit != MisfitType::lp,
            "a learned length needs a model, data and the squares, huber or poisson misfit");
  }
  require(!solver.options.rho && !solver.options.multiplier, "a learned length changes what ", start,
          "rho and ", start, "multiplier mean: give a noise level instead, or the length");
  Pilot found;
  if (!solver.options.resume.empty()) {
    const Summary saved = saved_summary(comm_of(x), solver.options.resume);
    require(saved.length.has_value(), "the checkpoint ", solver.options.resume,
            " is from another problem: its metric was not learned");
    found.summary.length = saved.length;
    found.summary.smoothness = saved.smoothness;
    return found;
  }
  Solver pilot = solver;
  Options& options = pilot.options;
  options.rtol = std::max(options.rtol, pilot_rtol);
  options.aim = Aim::middle;
  options.checkpoint.clear();
  options.certify = options.balance = options.share_subspace = options.stop_early = false;
  options.trs_type = SubproblemType::cached;
  pilot.on_step = {};
  const bool coarse = levels.size() > 1 && (levels.end()[-2].dm || levels.end()[-2].prior);
  const std::vector<Problem> used(levels.begin(), levels.end() - coarse);
  Ref<Vec> point = copy_of(coarse ? used.back().metric.family->lumped.get() : x);
  if (coarse && used.back().prior) point = duplicate(used.back().prior);
  Inversion inversion(pilot, used, point, nullptr);
  found.summary = inversion.solve(from_guess ? x : nullptr, found.prediction);
  const Reason reason = found.summary.reason;
  if (reason >= Reason::not_finite && reason <= Reason::time_limit) {
    if (!coarse) check(VecCopy(point, x));
    return found;
  }
  if (levels.size() == 1) found.basis = inversion.finest().recycling.basis();
  const double began = MPI_Wtime();
  const Counts before = inversion.finest().counts();
  try {
    compare_members(inversion.finest(), point, pilot, found.summary);
  } catch (const Stop&) {
    // The run itself will hear the request, so to go on with the first guess is a right answer.
  }
  for (const auto& [name, member] : count_fields)
    found.summary.counts.*member += inversion.finest().counts().*member - before.*member;
  found.summary.seconds += MPI_Wtime() - began;
  if (levels.size() == 1 && !levels[0].model.linear) found.guess = point;
  return found;
}

}  // namespace ivanov
