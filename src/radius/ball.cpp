#include "radius/ball.hpp"

namespace ivanov {
namespace {

/// A step that gains nothing measurable still makes headway if it cuts the residual to this share.
constexpr double residual_headway = 0.9;
/// After this many steps without headway, more of them will not help.
constexpr int patience = 5;

class FixedRule : public Rule {
 public:
  explicit FixedRule(Run& run) : run_(run) {}

  const char* name() const override { return "fixed"; }
  double squared_radius() const override { return *run_.options.rho; }
  Finding solve() override {
    return *minimise_in_ball(run_, squared_radius(), [](const Outcome&) { return false; });
  }

 private:
  Run& run_;
};

}  // namespace

bool on_sphere(double squared_norm, double squared_radius) {
  constexpr double slack = 1e-9;  // The cache's basis is orthonormal to far better than this.
  return squared_norm >= squared_radius * (1 - slack);
}

std::optional<Finding> minimise_in_ball(Run& run, double squared_radius,
                                        const std::function<bool(const Outcome&)>& good_enough) {
  run.enter_ball(squared_radius);
  double best_residual = infinity;
  int idle = 0;
  while (!on_sphere(run.current().squared_norm, squared_radius) || !run.position.stationary()) {
    run.check_budget();
    const Outcome outcome = run.newton.ball_step(squared_radius);
    if (outcome.interior) return Finding{Found::inside};
    if (outcome.moved) run.record(outcome);
    if (const auto stop = run.level.evaluator.stop_request()) throw Stop{*stop};
    if (outcome.moved && good_enough(outcome)) return std::nullopt;

    const bool headway = outcome.decrease > run.level.evaluator.value_error() ||
                         run.current().residual_norm < residual_headway * best_residual;
    best_residual = std::min(best_residual, run.current().residual_norm);
    idle = headway ? 0 : idle + 1;
    if (!outcome.moved || idle >= patience) {
      if (!run.newton.tighten()) return Finding{Found::nothing};
      idle = 0;
    }
  }
  return Finding{Found::sphere};
}

std::unique_ptr<Rule> make_fixed_rule(Run& run) { return std::make_unique<FixedRule>(run); }

}  // namespace ivanov
