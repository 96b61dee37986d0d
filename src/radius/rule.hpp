// What a rule for the radius is, and the rules that there are.
#pragma once

#include <memory>
#include <string>

#include "radius/run.hpp"

namespace ivanov {

/// What a rule found at the current point. The solver turns that into a reason.
enum class Found {
  nothing,    ///< The rule has no way forward.
  sphere,     ///< A minimiser on the sphere that the rule chose.
  inside,     ///< A minimiser inside the ball.
  pause,      ///< Nothing yet: the run has asked for a pause.
  prior,      ///< The prior, whose misfit is not above the window.
  no_corner,  ///< The end of an L-curve that never turned.
};

struct Finding {
  Found what = Found::nothing;
  std::string detail;  ///< Sentences for the user.
};

enum class Method {
  fixed,    ///< Minimises in the ball of -ivanov_rho.
  coupled,  ///< Moves the radius inside each subproblem. When it finds nothing, the nested rule may still.
  nested,   ///< Searches for the radius, and minimises in each ball.
  lcurve,   ///< Traces misfit against rho as lambda falls, and goes back to the corner.
  sharp,    ///< Minimises in a ball tv or l1, after any of the others has found the misfit to go to.
};

/// After this many steps without headway, more of the same will not help.
constexpr int patience = 6;
/// A step makes headway if it cuts the residual to this share.
constexpr double residual_headway = 0.9;
/// A gain below this share of the way to the window is slight.
constexpr double slight_share = 0.01;

class Rule {
 public:
  virtual ~Rule() = default;
  /// Goes on from the current point until it has found something. May throw Stop.
  virtual Finding solve() = 0;
  virtual void transfer(Memo& /*state*/) {}

  /// The squared radius of the ball that the rule works in, or zero if it has none.
  virtual double squared_radius() const { return 0; }
  /// Hears that what it knew of the radius belongs to another window, or to a saddle's branch.
  virtual void window_moved() {}
  virtual void left_saddle() {}
};

std::unique_ptr<Rule> make_fixed_rule(Run& run);
std::unique_ptr<Rule> make_coupled_rule(Run& run);
std::unique_ptr<Rule> make_nested_rule(Run& run);
std::unique_ptr<Rule> make_lcurve_rule(Run& run);
std::unique_ptr<Rule> make_sharp_rule(Run& run);

}  // namespace ivanov
