#include "radius/survey.hpp"

namespace ivanov {
namespace {

/// The misfit's error is of second order in that of x, so the path needs x only this well.
constexpr double path_rtol = 0.02;
/// An exact model's step then finds nothing left to do.
constexpr double exact_margin = 0.9;
/// The cache holds the path between multipliers that are this factor apart.
constexpr double rung = 4;
/// A glance may not cost much more than a step, as the run may go on as if it had not been taken.
constexpr long products_of_a_glance = 200;
/// A look on which the answer depends gets more.
constexpr long products_of_a_look = 1000;
/// The error that a probe may leave in the parameters spent.
constexpr double probe_error = 0.05;

/// Random signs, each times the root of its datum's weight.
Ref<Vec> random_signs(const Factors& factors, unsigned seed) {
  Ref<Vec> signs = duplicate(factors.range);
  const Ref<Vec> weights = duplicate(factors.range);
  check(VecSet(signs, 1));
  factors.weight(signs, weights);
  fill_normal(signs, 0x5eed00 + seed);
  const ReadView weight(weights);
  const WriteView entries(signs);
  for (PetscInt i = 0; i < entries.size(); ++i) entries[i] = std::copysign(std::sqrt(weight[i]), entries[i]);
  return signs;
}

/// With b = J^T z, z^T f(J J^T) z is the sum of f(c) b^2 / c over the curvatures c.
void add_modes(const Coordinates& curvature, const Coordinates& gradient, double sign,
               std::vector<Mode>& modes) {
  for (std::size_t i = 0; i < curvature.size(); ++i) {
    if (curvature[i] > 0) modes.push_back({curvature[i], sign * gradient[i] * gradient[i] / curvature[i]});
  }
}

}  // namespace

double count_data(const Problem& problem) {
  if (!problem.weights) return static_cast<double>(size(problem.data));
  const ReadView weights(problem.weights);
  auto count =
      static_cast<double>(std::count_if(weights.begin(), weights.end(), [](double w) { return w > 0; }));
  MPI_Allreduce(MPI_IN_PLACE, &count, 1, MPI_DOUBLE, MPI_SUM, comm_of(problem.weights.get()));
  return count;
}

Survey::Survey(Run& run) : run_(run), model_(run.newton.surveyor()) { model_.anchor_plainly(); }

ModelStep Survey::solve(Request request, double rtol, long max_products) {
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

double Survey::cover(double multiplier, bool cached_only) {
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
  return {model_.engine().diagonal_form(), run_.current().misfit, data_count, further};
}

// Hutchinson's estimate of the whole trace, less the same estimate for the cache's part of it. Where the
// cache holds all that matters, the two cancel, and no randomness is left.
std::vector<Mode> Survey::probe(double multiplier, unsigned seed) {
  Level& level = run_.level;
  Anchor anchor;
  anchor.factors = level.evaluator.factors(Curvature::gauss_newton).value();
  anchor.semidefinite = true;
  anchor.misfit_norm = std::sqrt(count_data(level.problem));
  const Ref<Vec> gradient = duplicate(level.layout);
  const Ref<Vec> residual = duplicate(level.layout);
  anchor.factors->backward(random_signs(*anchor.factors, seed), gradient);
  level.metric.solve(gradient, residual);
  anchor.residual = residual;

  const auto engine = make_engine(level.layout, level.metric,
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
  add_modes(model_.engine().diagonal_form().curvature, model_.engine().diagonal_coordinates(gradient), -1,
            modes);
  return modes;
}

}  // namespace ivanov
