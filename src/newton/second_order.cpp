#include "newton/second_order.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>

#include "newton/local_model.hpp"

namespace ivanov {
namespace {

/// Each product by differences costs an evaluation and a gradient, and they are only so accurate.
constexpr long products_by_differences = 50;
constexpr long products_of_a_search = 5000;

enum class Sign { positive, negative, unclear };

struct Probe {
  double value;
  Sign sign;
  Ref<Vec> direction;
};

LowestEigenvalue find_lowest(Position& position, const Product& hessian, EigenvalueSearch search) {
  Level& level = position.level;
  search.prefix = position.prefix;
  search.interrupted = [&] { return level.evaluator.stop_request().has_value(); };
  Subspace subspace(level.ball.metric, position.options.cache_size);
  subspace.hold({hessian});
  return lowest_eigenvalue(subspace, search);
}

Probe probe(Position& position, const Product& hessian, bool sign_only) {
  const double multiplier = position.proven_multiplier();
  Event event("IvanovCertify");
  const Event::Scope scope(event);
  const long products =
      position.level.evaluator.has_full_hessian() ? products_of_a_search : products_by_differences;
  const LowestEigenvalue lowest = find_lowest(position, hessian, {multiplier, sign_only, false, products});
  position.level.other_counts.eigensolves += lowest.eigensolves;
  // lambda itself is known only to rtol.
  const double doubt = std::max(lowest.resolution, position.options.rtol * multiplier);
  const bool positive = lowest.value > doubt && lowest.value >= lowest.uncertainty * (1 - 1e-12);
  return {lowest.value,
          positive                ? Sign::positive
          : lowest.value < -doubt ? Sign::negative
                                  : Sign::unclear,
          lowest.vector};
}

/// The entries that no bound holds. Null if that is all.
Ref<Vec> free_entries(Position& position) {
  const Iterate& point = position.current();
  return position.ball.free_entries(
      point.offset, displaced(position.gradient(), point.multiplier, position.ball.normal(point.offset)));
}

/// The matrix whose sum with lambda M is the Lagrangian's Hessian L, but for `change` applied to L.
Product altered(Position& position, const Product& hessian,
                const std::function<void(const Product& lagrangian, Vec in, Vec out)>& change) {
  InnerProduct& metric = position.ball.metric;
  const double multiplier = position.proven_multiplier();
  const Product lagrangian = [=, &metric](Vec in, Vec out) {
    hessian(in, out);
    check(VecAXPY(out, multiplier, metric.ball_image(in)));
  };
  return [=, &metric](Vec in, Vec out) {
    change(lagrangian, in, out);
    check(VecAXPY(out, -multiplier, metric.ball_image(in)));
  };
}

/// L becomes P^T L P + stiffness n n^T / |d|^2, where n = M d, and P projects on the sphere's tangent space.
Product on_tangent_space(Position& position, const Product& hessian, double stiffness) {
  InnerProduct& metric = position.ball.metric;
  Ref<Vec> outward = metric.ball_part(position.current().offset);
  Ref<Vec> normal = copy_of(metric.image(outward));
  if (const Ref<Vec> free = free_entries(position)) {
    normal = masked(normal, free);
    outward = masked(metric.solved(normal), free);
  }
  const double squared_norm = dot(normal, outward);
  if (!(squared_norm > 0)) return hessian;
  return altered(position, hessian, [=](const Product& lagrangian, Vec in, Vec out) {
    const double along = dot(normal, in) / squared_norm;
    lagrangian(displaced(in, -along, outward), out);
    check(VecAXPY(out, stiffness * along - dot(outward, out) / squared_norm, normal));
  });
}

/// The entries that bounds hold are cut off from the others, and get a curvature of the free entries' size.
Product on_face(Position& position, const Product& hessian, const Ref<Vec>& free) {
  InnerProduct& metric = position.ball.metric;
  const Ref<Vec> held = entrywise([](double entry) { return 1 - entry; }, free);
  const Ref<Vec> random = duplicate(free);
  fill_normal(random, 10);
  check(VecPointwiseMult(random, random, free));
  const Ref<Vec> image = duplicate(free);
  hessian(random, image);
  const double usual =
      std::abs(dot(random, image)) / metric.squared_norm(random) + position.proven_multiplier();
  const double stiffness = usual > 0 ? 2 * usual : 1;
  return altered(position, hessian, [=, &metric](const Product& lagrangian, Vec in, Vec out) {
    lagrangian(masked(in, free), out);
    check(VecWAXPY(out, stiffness, masked(metric.image(masked(in, held)), held), masked(out, free)));
  });
}

Product full_hessian(Position& position) {
  position.return_to_current();
  Evaluator& evaluator = position.level.evaluator;
  const Product hessian =
      evaluator.hessian(evaluator.has_full_hessian() ? Curvature::full : Curvature::differenced).product;
  const Ref<Vec> free = free_entries(position);
  return free ? on_face(position, hessian, free) : hessian;
}

}  // namespace

std::optional<double> lagrangian_eigenvalue(Position& position) {
  if (!position.level.evaluator.has_full_hessian()) return std::nullopt;
  return probe(position, full_hessian(position), false).value;
}

bool has_negative_curvature(Position& position) {
  const LowestEigenvalue lowest =
      find_lowest(position, full_hessian(position), {0, true, true, products_of_a_step});
  return lowest.value < -lowest.resolution;
}

Examination examine(Position& position, bool sign_only) {
  const bool exact = position.level.evaluator.has_full_hessian();
  // At a corner of the box, the slopes alone make a minimiser.
  if (const Ref<Vec> free = free_entries(position); free && sum(free) == 0)
    return {Verdict::strict_minimiser, std::nullopt, free, 0};
  const Product hessian = full_hessian(position);
  Probe found = probe(position, hessian, sign_only && exact);
  const double eigenvalue = found.value;
  Verdict verdict = found.sign == Sign::positive ? Verdict::strict_minimiser : Verdict::undecided;
  if (found.sign == Sign::negative && position.stationary()) {
    found =
        probe(position, on_tangent_space(position, hessian, position.proven_multiplier() - eigenvalue), true);
    if (found.sign == Sign::positive) verdict = Verdict::sphere_minimiser;
  }
  if (found.sign == Sign::negative) verdict = Verdict::saddle;
  if (!exact) return {Verdict::gauss_newton_cannot_tell, std::nullopt, found.direction, found.value};
  return {verdict, eigenvalue, found.direction, found.value};
}

}  // namespace ivanov
