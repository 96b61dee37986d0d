#include "radius/ball.hpp"

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>

namespace ivanov {
namespace {

class FixedRule : public Rule {
 public:
  explicit FixedRule(Run& run) : run_(run) {}

  double squared_radius() const override { return *run_.options.rho; }
  Finding solve() override {
    return *minimise_in_ball(run_, squared_radius(), [](const Outcome&) { return false; });
  }

 private:
  Run& run_;
};

}  // namespace

std::optional<Finding> minimise_in_ball(Run& run, double squared_radius,
                                        const std::function<bool(const Outcome&)>& good_enough) {
  run.enter_ball(squared_radius);
  const Iterate& point = run.current();
  const auto proven = [&] { return Finding{run.position.stationary() ? Found::sphere : Found::inside}; };
  double best_misfit = point.misfit;
  double best_residual = infinity;
  int idle = 0;
  while (!on_sphere(point.squared_norm, squared_radius) || !run.position.stationary()) {
    run.check_budget();
    const Outcome outcome = run.newton.step({squared_radius});
    if (outcome.settled) break;
    if (outcome.moved) run.record(outcome);
    run.check_requests();
    if (outcome.moved && good_enough(outcome)) return std::nullopt;

    const bool headway =
        point.misfit < best_misfit - outcome.noise || point.residual_norm < residual_headway * best_residual;
    best_misfit = std::min(best_misfit, point.misfit);
    best_residual = std::min(best_residual, point.residual_norm);
    idle = headway ? 0 : idle + 1;
    if (outcome.moved && idle < patience) continue;
    idle = 0;
    if (run.newton.tighten()) continue;
    const auto promise = run.newton.settle(squared_radius);
    run.check_requests();
    return promise ? Finding{Found::nothing, *promise} : proven();
  }
  return proven();
}

std::unique_ptr<Rule> make_fixed_rule(Run& run) { return std::make_unique<FixedRule>(run); }

}  // namespace ivanov
