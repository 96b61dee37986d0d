#include "newton/second_order.hpp"

#include "trs/curvature.hpp"

namespace ivanov {
namespace {

/// A search that only feeds a count gets this many products.
constexpr long products_of_a_short_search = 200;
/// Each product by differences costs an evaluation and a gradient, and they are only so accurate.
constexpr long products_by_differences = 50;
constexpr long products_of_a_search = 5000;

enum class Sign { positive, negative, unclear };

struct Probe {
  double value;
  Sign sign;
  Ref<Vec> direction;
};

EigenvalueSearch search_for(Position& position, const Product& hessian, double shift, bool sign_only) {
  return {hessian,         shift,
          sign_only,       position.options.cache_size,
          position.prefix, [&position] { return position.level.evaluator.stop_request().has_value(); }};
}

Probe probe(Position& position, const Product& hessian, bool sign_only) {
  const double multiplier = position.proven_multiplier();
  Level& level = position.level;
  Event event("IvanovCertify");
  const Event::Scope scope(event);
  const Ref<Vec> direction = duplicate(level.layout);
  EigenvalueSearch search = search_for(position, hessian, multiplier, sign_only);
  search.max_products = level.evaluator.has_full_hessian() ? products_of_a_search : products_by_differences;
  const LowestEigenvalue lowest = lowest_eigenvalue(search, level.metric, direction);
  level.other_counts.eigensolves += lowest.eigensolves;
  // lambda itself is known only to rtol.
  const double doubt = std::max(lowest.resolution, position.options.rtol * multiplier);
  const bool positive = lowest.value > doubt && lowest.value >= lowest.uncertainty * (1 - 1e-12);
  return {lowest.value,
          positive                ? Sign::positive
          : lowest.value < -doubt ? Sign::negative
                                  : Sign::unclear,
          direction};
}

/// P^T A P + stiffness n n^T / |d|^2, where n = M d, and P projects on the sphere's tangent space.
Product on_tangent_space(Position& position, const Product& hessian, double stiffness) {
  const Iterate point = position.current();
  const Ref<Vec> normal = copy_of(position.level.metric.image(point.offset));
  return [=](Vec in, Vec out) {
    const double along = dot(normal, in) / point.squared_norm;
    hessian(displaced(in, -along, point.offset), out);
    check(VecAXPY(out, stiffness * along - dot(point.offset, out) / point.squared_norm, normal));
  };
}

Product full_hessian(Position& position) {
  position.return_to_current();
  Evaluator& evaluator = position.level.evaluator;
  return evaluator.hessian(evaluator.has_full_hessian() ? Curvature::full : Curvature::differenced);
}

}  // namespace

std::optional<double> lagrangian_eigenvalue(Position& position) {
  if (!position.level.evaluator.has_full_hessian()) return std::nullopt;
  return probe(position, full_hessian(position), false).value;
}

bool has_negative_curvature(Position& position) {
  EigenvalueSearch search = search_for(position, full_hessian(position), 0, true);
  search.max_products = products_of_a_short_search;
  search.convexity_only = true;
  const LowestEigenvalue lowest =
      lowest_eigenvalue(search, position.level.metric, duplicate(position.level.layout));
  return lowest.value < -lowest.resolution;
}

Examination examine(Position& position, bool sign_only) {
  const bool exact = position.level.evaluator.has_full_hessian();
  const Product hessian = full_hessian(position);
  Probe found = probe(position, hessian, sign_only && exact);
  const double eigenvalue = found.value;
  Verdict verdict = found.sign == Sign::positive ? Verdict::strict_minimiser : Verdict::undecided;
  if (found.sign == Sign::negative && position.stationary()) {
    found = probe(position, on_tangent_space(position, hessian, -eigenvalue), true);
    if (found.sign == Sign::positive) verdict = Verdict::sphere_minimiser;
  }
  if (found.sign == Sign::negative) verdict = Verdict::saddle;
  if (!exact) return {Verdict::gauss_newton_cannot_tell, std::nullopt, found.direction, found.value};
  return {verdict, eigenvalue, found.direction, found.value};
}

}  // namespace ivanov
