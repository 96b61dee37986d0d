#include "radius/survey.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

namespace ivanov {
namespace {

/// The misfit's error is of second order in that of x, so the path needs x only this well.
constexpr double path_rtol = 0.02;
/// An exact model's step then finds nothing left to do.
constexpr double exact_margin = 0.9;
/// The cache holds the path between multipliers that are this factor apart.
constexpr double rung = 4;
/// In a box every rung takes a product, even if the sketch knows it.
constexpr double boxed_rung = 16;
/// A glance may not cost much more than a step, as the run may go on as if it had not been taken.
constexpr long products_of_a_glance = 200;
/// A look on which the answer depends gets more.
constexpr long products_of_a_look = 1000;
/// The error that a probe may leave in the parameters spent.
constexpr double probe_error = 0.05;

Ref<Vec> random_signs(Vec like, unsigned seed) {
  const Ref<Vec> normal = duplicate(like);
  fill_normal(normal, 0x5eed00 + seed);
  return entrywise([](double entry) { return std::copysign(1.0, entry); }, normal);
}

/// J with only the columns that the mask keeps.
Factors on_face(const Factors& whole, const Ref<Vec>& mask) {
  return {whole.range, [=](Vec v, Vec out) { whole.forward(masked(v, mask), out); }, whole.weight,
          [=](Vec w, Vec out) {
            whole.backward(w, out);
            check(VecPointwiseMult(out, out, mask));
          }};
}

/// With b = J^T z, z^T f(J J^T) z is the sum of f(c) b^2 / c over the curvatures c.
void add_modes(const Coordinates& curvature, const Coordinates& gradient, double sign,
               std::vector<Mode>& modes) {
  for (std::size_t i = 0; i < curvature.size(); ++i) {
    if (curvature[i] > 0) modes.push_back({curvature[i], sign * gradient[i] * gradient[i] / curvature[i]});
  }
}

}  // namespace

double free_data(const Level& level) {
  return std::max(
      1.0, level.evaluator.data().count - static_cast<double>(level.metric.null_space().columns().size()));
}

Survey::Survey(Run& run)
    : run_(run), model_(run.newton.surveyor()), boxed_(dynamic_cast<BoxedEngine*>(&model_.engine())) {
  model_.anchor_plainly();
}

ModelStep Survey::solve(Request request, double rtol, long max_products) {
  trace_.reset();
  request.max_products = max_products;
  request.tolerance = [rtol](const ModelStep& step) { return final_tolerance(step, rtol); };
  const ModelStep step = model_.solve_as_asked(request);
  run_.check_requests();
  return step;
}

ModelStep Survey::towards(double misfit, bool thorough) {
  Request request;
  request.target = misfit - run_.current().misfit;
  const double rtol = run_.exact() ? std::min(path_rtol, exact_margin * run_.options.rtol) : path_rtol;
  return solve(request, rtol, thorough ? products_of_a_look : products_of_a_glance);
}

ModelStep Survey::at(double multiplier) { return at(multiplier, products_of_a_look); }

ModelStep Survey::at(double multiplier, long max_products) {
  Request request;
  request.min_multiplier = multiplier;
  request.min_multiplier_ratio = multiplier > 0 ? 0 : 1;
  return solve(request, path_rtol, max_products);
}

// The descent ends where the data clearly object. Below that, a box's subproblems are slow, and tell nothing.
double Survey::cover_box(double multiplier, bool cached_only) {
  const double data_count = free_data(run_.level);
  // A search from the centre has passed the larger multipliers.
  if (run_.exact() && run_.started_centrally() && !cached_only && multiplier > 0 &&
      likelihood(data_count).rise(multiplier) < significant_cost / 2)
    return multiplier;
  double covered = std::max(at(0, products_of_a_glance).highest, multiplier);
  const double least = std::max(multiplier, least_floor * covered);
  BoxedTrace descent(*boxed_, run_.current().misfit, run_.level.least_squared_norm, data_count);
  while (covered > least && descent.extend(covered)) {
    covered = std::max(covered / boxed_rung, least);
    if (!at(covered, products_of_a_glance).converged) break;
  }
  return covered;
}

double Survey::cover(double multiplier, bool cached_only) {
  if (boxed_) return cover_box(multiplier, cached_only);
  const long max_products = cached_only ? 0 : products_of_a_glance;
  double covered = std::max(at(0, max_products).highest, multiplier);
  const double least = std::max(multiplier, epsilon * epsilon * covered);
  while (covered > least) {
    const double next = std::max(covered / rung, least);
    if (!at(next, max_products).converged) break;
    covered = next;
  }
  return covered;
}

Likelihood Survey::likelihood(double data_count, const std::vector<Mode>& further) {
  const double misfit = run_.current().misfit;
  if (!boxed_)
    return {diagonal_path(model_.engine().diagonal_form(), misfit, data_count, further), data_count};
  if (!trace_) trace_.emplace(*boxed_, misfit, run_.level.least_squared_norm, data_count).climb();
  return {trace_->path(further), data_count};
}

// Hutchinson's estimate of the whole trace, less the same estimate for the cache's part of it. Where the
// cache holds all that matters, the two cancel, and no randomness is left. In a box, both are of the last
// solve's face.
std::vector<Mode> Survey::probe(double multiplier, unsigned seed) {
  Level& level = run_.level;
  Anchor anchor;
  anchor.factors = level.evaluator.factors(Curvature::gauss_newton).value();
  if (boxed_) anchor.factors = on_face(*anchor.factors, boxed_->face());
  anchor.semidefinite = true;
  anchor.misfit_norm = std::sqrt(level.evaluator.data().count);
  const Ref<Vec> gradient = duplicate(level.layout);
  const Ref<Vec> residual = duplicate(level.layout);
  const Ref<Vec> noise = level.evaluator.coloured(random_signs(anchor.factors->range, seed));
  anchor.factors->backward(noise, gradient);
  level.metric.solve(gradient, residual);
  anchor.residual = residual;
  anchor.gradient = gradient;

  const auto engine = make_engine(level.layout, level.metric, std::nullopt,
                                  {SubproblemType::cached, run_.options.cache_size, run_.position.prefix});
  engine->interrupted = model_.engine().interrupted;
  engine->set_anchor(anchor);
  Request request;
  request.min_multiplier = multiplier;
  request.max_products = products_of_a_look;
  request.tolerance = [&](const ModelStep&) { return std::sqrt(probe_error * multiplier); };
  engine->solve(request);
  level.other_counts.eigensolves += engine->counts().eigensolves;
  run_.check_requests();

  std::vector<Mode> modes;
  const DiagonalForm whole = engine->diagonal_form();
  add_modes(whole.curvature, whole.gradient, 1, modes);
  DiagonalForm cached = boxed_ ? boxed_->on_face(noise) : model_.engine().diagonal_form();
  if (!boxed_) cached.gradient = model_.engine().diagonal_coordinates(gradient);
  add_modes(cached.curvature, cached.gradient, -1, modes);
  return modes;
}

}  // namespace ivanov
