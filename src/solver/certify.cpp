#include "solver/certify.hpp"

#include "trs/curvature.hpp"

namespace ivanov {
namespace {

enum class Sign { positive, negative, unclear };

struct Probe {
  double value;
  Sign sign;
  Ref<Vec> direction;
};

/// Inside the ball the multiplier is zero, and its estimate is rounding error that meets no tolerance.
bool on_sphere(const Run& run) { return run.newton.stationary(); }

Probe probe(Run& run, const Product& hessian, bool sign_only) {
  const double multiplier = on_sphere(run) ? run.current().multiplier : 0;
  Event event("IvanovCertify");
  const Event::Scope scope(event);
  const Ref<Vec> direction = duplicate(run.level.layout);
  const auto interrupted = [&] { return run.level.evaluator.stop_request().has_value(); };
  const LowestEigenvalue lowest =
      lowest_eigenvalue({hessian, multiplier, sign_only, run.options.cache_size, run.prefix, interrupted},
                        run.level.metric, direction);
  run.level.other_counts.eigensolves += lowest.eigensolves;
  // lambda itself is known only to rtol.
  const double doubt = std::max(lowest.resolution, run.options.rtol * multiplier);
  const bool positive = lowest.value > doubt && lowest.value >= lowest.uncertainty * (1 - 1e-12);
  return {lowest.value,
          positive                ? Sign::positive
          : lowest.value < -doubt ? Sign::negative
                                  : Sign::unclear,
          direction};
}

/// P^T A P + stiffness n n^T / |d|^2, where n = M d, and P projects on the sphere's tangent space.
Product on_tangent_space(Run& run, const Product& hessian, double stiffness) {
  const Iterate point = run.current();
  const Ref<Vec> normal = copy_of(run.level.metric.image(point.offset));
  return [=](Vec in, Vec out) {
    const double along = dot(normal, in) / point.squared_norm;
    hessian(displaced(in, -along, point.offset), out);
    check(VecAXPY(out, stiffness * along - dot(point.offset, out) / point.squared_norm, normal));
  };
}

/// Moves along the direction or against it, pulled back into the ball, to a clearly lower misfit.
bool escape(Run& run, const Probe& found, double squared_radius) {
  const Iterate saddle = run.current();
  const double noise = run.level.evaluator.value_error();
  for (int halvings = 0; halvings < 30; ++halvings) {
    const double length = std::ldexp(std::sqrt(squared_radius), -halvings);
    for (const double sign : {1.0, -1.0}) {
      const Ref<Vec> offset = displaced(saddle.offset, sign * length, found.direction);
      check(
          VecScale(offset, std::min(1.0, std::sqrt(squared_radius / run.level.metric.squared_norm(offset)))));
      const auto misfit = run.newton.value_at(offset);
      if (!misfit || *misfit > saddle.misfit + 0.05 * found.value * length * length - noise) continue;
      Outcome outcome;
      outcome.moved = run.newton.move_to(offset);
      outcome.full_hessian = outcome.model.nonconvex = true;
      outcome.model.length = length;
      ++run.level.other_counts.hard_cases;
      run.progress.max_length = length;
      run.record(outcome);
      return true;
    }
  }
  return false;
}

Product full_hessian(Run& run) {
  run.newton.return_to_current();
  return run.level.evaluator.hessian(Curvature::full);
}

/// Without -ivanov_certify, only a search in a given ball pays for a look at hidden negative curvature.
bool looks_for_hard_case(const Run& run) {
  return run.options.hard_case && run.options.hessian != HessianType::gauss_newton &&
         !run.level.evaluator.semidefinite(Curvature::full) &&
         (run.progress.method == "fixed" || run.progress.method == "nested");
}

}  // namespace

std::optional<double> lagrangian_eigenvalue(Run& run) {
  if (!run.level.evaluator.has_full_hessian()) return std::nullopt;
  return probe(run, full_hessian(run), false).value;
}

bool examine_and_escape(Run& run) {
  const bool certify = run.options.certify;
  Summary& summary = run.summary;
  if (!certify && !looks_for_hard_case(run)) return false;
  if (!run.level.evaluator.has_full_hessian()) {
    summary.verdict = Verdict::gauss_newton_cannot_tell;
    return false;
  }
  const Product hessian = full_hessian(run);
  Probe found = probe(run, hessian, !certify);
  const double eigenvalue = found.value;
  Verdict verdict = found.sign == Sign::positive ? Verdict::strict_minimiser : Verdict::undecided;
  if (found.sign == Sign::negative && on_sphere(run)) {
    found = probe(run, on_tangent_space(run, hessian, -eigenvalue), true);
    if (found.sign == Sign::positive) verdict = Verdict::sphere_minimiser;
  }
  if (found.sign == Sign::negative) {
    verdict = Verdict::saddle;
    const double ball = std::max(run.current().squared_norm, run.options.rho.value_or(run.progress.radius));
    run.check_budget();
    if (run.options.hard_case && escape(run, found, ball)) return true;
  }
  if (certify) {
    summary.verdict = verdict;
    summary.lagrangian_min_eigenvalue = eigenvalue;
    if (run.progress.method == "nested" && !summary.curve.empty() &&
        summary.curve.back().rho == run.current().squared_norm) {
      summary.curve.back().lagrangian_min_eigenvalue = eigenvalue;
    }
  }
  if (verdict == Verdict::saddle)
    throw Stop{Reason::stalled, "The point is a saddle, which the run could not leave."};
  return false;
}

}  // namespace ivanov
