#include "radius/scan.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <vector>

namespace ivanov {
namespace {

/// The misfit's error is of second order in that of x, so the path needs x only this well.
constexpr double path_rtol = 0.02;
/// The subspace holds the path between multipliers that are this factor apart. In a box, where each of them
/// takes products of its own, it is the square.
constexpr double rung = 4;
/// A glance may not cost much, as the run may go on as if it had not been taken.
constexpr long products_of_a_glance = 200;
/// The error that a probe may leave in the parameters spent.
constexpr double probe_error = 0.05;

/// With b = J^T z, z^T f(J J^T) z is the sum of f(c) b^2 / c over the curvatures c.
void add_modes(const Coordinates& curvature, const Coordinates& gradient, double sign,
               std::vector<Mode>& modes) {
  for (Index i = 0; i < curvature.size(); ++i) {
    if (curvature[i] > 0) modes.push_back({curvature[i], sign * gradient[i] * gradient[i] / curvature[i]});
  }
}

/// A full subspace drops modes that the probe's solution has seen. What those add to gamma and to the squared
/// norm gives their mean curvature, as in Gauss's rule with one node.
void add_dropped_modes(const DiagonalForm& form, const ModelStep& step, std::vector<Mode>& modes) {
  const double multiplier = step.multiplier;
  const Eigen::ArrayXd solution = form.gradient.array() / (form.curvature.array() + multiplier);
  const double spent = -step.slope - (solution * form.gradient.array()).sum();
  const double squared_norm = step.squared_norm - solution.square().sum();
  if (!(spent > 1)) return;
  const double mean = squared_norm > 0 ? spent / squared_norm - multiplier : step.highest;
  const double curvature = std::max(std::min(mean, step.highest), multiplier);
  modes.push_back({curvature, spent * (curvature + multiplier) / curvature});
}

/// The bounds that fix the entries outside the mask at zero.
Box fixing(Vec mask) {
  return {entrywise([](double free) { return free > 0 ? -infinity : 0; }, mask),
          entrywise([](double free) { return free > 0 ? infinity : 0; }, mask)};
}

}  // namespace

double free_data(const Level& level) {
  return std::max(1.0,
                  level.evaluator.data().count - static_cast<double>(level.ball.metric.null_space().count()));
}

Scan::Scan(Run& run)
    : run_(run),
      model_(run.newton.scanner()),
      path_(comm_of(run.level.layout.get()), run.current().misfit, free_data(run.level),
            run.position.ball.least_squared_norm) {
  if (run.current().central) path_.start_at_centre();
}

Scan::Scan(Run& run, Purpose purpose) : Scan(run) {
  const bool enriches = purpose >= Purpose::probing && run.level.recycling.active() && !exact();
  const bool plain = purpose == Purpose::verdict || (enriches && !enrich_basis(purpose));
  // Far along the path, only the safe curvature keeps a step from overshooting.
  const bool far = run.options.balance || run.level.evaluator.screens();
  const Curvature curvature = far ? Curvature::safe : Curvature::gauss_newton;
  plain ? model_.pose_plainly(curvature) : model_.pose_cheaply(curvature);
}

// The recycled basis holds the adjoint of the residual, and so fits its noise better than any other. With the
// probes' own adjoints, they count that.
bool Scan::enrich_basis(Purpose purpose) {
  Level& level = run_.level;
  run_.position.return_to_current();
  if (purpose == Purpose::deep && level.recycling.span_sensors(infinity, [&] { run_.check_requests(); }))
    return true;
  const Ref<Vec> pulled = duplicate(level.layout);
  const auto pull = [&](Fidelity fidelity, Vec z) {
    level.recycling.hessian(Curvature::gauss_newton, fidelity).factors->backward(z, pulled);
  };
  const unsigned probes = run_.options.estimate_noise || run_.options.balance ? most_probes : 1;
  for (unsigned seed = 0; seed < probes; ++seed) pull(Fidelity::enriching, noise(seed));

  // The model would answer the slopes themselves from the true adjoints that it keeps.
  const Ref<Vec> slopes = duplicate(level.problem.data);
  level.evaluator.misfit()->gradient(run_.current().prediction, slopes);
  pull(Fidelity::recycled, scaled(-1, slopes));
  const Ref<Vec> error = displaced(run_.position.gradient(), 1, pulled);
  const double length = std::sqrt(std::abs(dot(error, level.ball.metric.solved(error, path_rtol))));
  return length * run_.current().norm() <= run_.current().misfit;
}

Scan::Scan(Run& run, const Hessian& hessian) : Scan(run) { model_.pose_with(hessian, {}); }

ModelStep Scan::solve(Request request, double rtol, long max_products) {
  request.max_products = max_products;
  request.tolerance = [rtol](const ModelStep& step) { return final_tolerance(step, rtol); };
  const ModelStep step = model_.solve_as_asked(request);
  run_.check_requests();
  return step;
}

/// An exact model's step then finds nothing left to do.
double Scan::step_rtol() const {
  return run_.exact() ? std::min(path_rtol, exact_margin * run_.position.rtol(0, 0)) : path_rtol;
}

ModelStep Scan::towards(double misfit, bool thorough) {
  Request request;
  request.target = misfit - run_.current().misfit;
  return solve(request, step_rtol(), thorough ? products_of_a_proof / 2 : products_of_a_glance);
}

ModelStep Scan::extend_path(double multiplier, double rtol, long max_products) {
  const ModelStep step = solve(request_at(multiplier), rtol, max_products);
  if (!in_box()) path_.clear();
  path_.add(step.multiplier, model_.subproblem.form());
  return step;
}

ModelStep Scan::at(double multiplier, long max_products) {
  return extend_path(multiplier, path_rtol, max_products);
}

bool Scan::affords(double multiplier, long max_products) {
  return extend_path(multiplier, in_box() ? path_rtol : step_rtol(), std::max(max_products, 0L)).converged;
}

double Scan::cover(double multiplier, bool without_products) {
  const long max_products = without_products && !in_box() ? 0 : products_of_a_glance;
  double covered = std::max(at(0, max_products).highest, multiplier);
  const double least = std::max(multiplier, epsilon * epsilon * covered);
  while (covered > least && !(in_box() && path_.rise(covered) > 2 * decisive_cost)) {
    const double next = std::max(covered / (in_box() ? rung * rung : rung), least);
    if (!at(next, max_products).converged) break;
    covered = next;
  }
  return covered;
}

double Scan::descend(double start, double reach, const std::function<double(const Path&, double)>& choose) {
  for (double multiplier = start;;) {
    const ModelStep step = at(multiplier);
    multiplier = step.multiplier;
    const bool last = !step.converged || !(multiplier > least_ratio * step.highest) || step.highest == 0;
    const bool probed = run_.level.subspace->hessian().factored();
    const double found = choose(probed ? path_.with(probe(multiplier, 0)) : path_,
                                last ? multiplier : multiplier / (rung * rung));
    // Half a rung below its last solve, the path still holds.
    if (last || 2 * reach * found >= multiplier) return found;
    multiplier = std::max(reach * found, multiplier / (rung * rung));
  }
}

double Scan::likeliest(double start, double variance) {
  return descend(start, 1 / rung,
                 [&](const Path& path, double least) { return path.knowing(variance).likeliest(least); });
}

Ref<Vec> Scan::noise(unsigned seed) const {
  const Ref<Vec> normal = duplicate(run_.level.problem.data);
  fill_normal(normal, 0x5eed00 + seed);
  return run_.level.evaluator.coloured(entrywise([](double v) { return std::copysign(1.0, v); }, normal));
}

void Scan::solve_for_noise(double multiplier, unsigned seed, const Solved& use) {
  Level& level = run_.level;
  Subspace subspace = level.subspace->fork();
  const Hessian hessian = subspace.hessian();
  const Ref<Vec> noise = this->noise(seed);
  Anchor anchor{nullptr, duplicate(level.layout)};
  hessian.factors->backward(noise, anchor.gradient);
  anchor.residual = level.ball.metric.solved(anchor.gradient);
  anchor.misfit_norm = std::sqrt(level.evaluator.data().count);

  const Ball ball =
      level.ball.with(in_box() ? std::optional(fixing(model_.subproblem.face())) : std::nullopt);
  Subproblem subproblem(ball, subspace, SubproblemType::cached, run_.position.prefix);
  subproblem.pose(hessian, anchor);
  Request request = request_at(multiplier);
  request.max_products = products_of_a_proof / 2;
  // The error is at most the square of the residual over lambda, and a probe's own is above the root of
  // gamma.
  request.tolerance = [&](const ModelStep& step) {
    return std::sqrt(probe_error * multiplier * std::max(1.0, std::min(step.spent, -step.change) / 10));
  };
  request.interrupted = [&] { return level.evaluator.stop_request().has_value(); };
  ModelStep step = subproblem.solve(request);
  // The null space is left out of gamma.
  step.add_gain(-subspace.null_fit().directions.dots(anchor.gradient).squaredNorm() / 2);
  level.other_counts.eigensolves += subproblem.eigensolves();
  run_.check_requests();
  use(subproblem, step, noise);
}

// Hutchinson's estimate of the whole trace, less the same estimate for the subspace's part of it. Where the
// subspace holds all that matters, the two cancel, and no randomness is left. In a box, both are of the last
// step's face.
std::vector<Mode> Scan::probe(double multiplier, unsigned seed) {
  std::vector<Mode> modes;
  solve_for_noise(multiplier, seed, [&](Subproblem& solved, const ModelStep& step, Vec noise) {
    const DiagonalForm whole = solved.form();
    add_modes(whole.curvature, whole.gradient, 1, modes);
    add_dropped_modes(whole, step, modes);
    const DiagonalForm known = model_.subproblem.form(run_.level.subspace->explained(noise));
    add_modes(known.curvature, known.probe, -1, modes);
  });
  path_.note_probe(modes);
  return modes;
}

Ref<Vec> Scan::leverages(double multiplier, unsigned seed) {
  Ref<Vec> terms;
  solve_for_noise(multiplier, seed, [&](Subproblem& solved, const ModelStep& /*step*/, Vec noise) {
    terms = duplicate(noise);
    run_.level.subspace->hessian().factors->forward(scaled(-1, solved.step()), terms);
    terms = masked(terms, noise);
  });
  return terms;
}

}  // namespace ivanov
