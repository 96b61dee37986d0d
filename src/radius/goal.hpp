// What a level aims at, as it stands: a window for the misfit, a multiplier, or both.
#pragma once

#include <optional>

#include "radius/window.hpp"
#include "record/memo.hpp"

namespace ivanov {

class Goal {
 public:
  /// `delta` is the stated noise level, if there is one.
  Goal(std::optional<double> delta, const Options& options)
      : delta_(delta), options_(options), multiplier_(options.multiplier.value_or(0)) {}

  std::optional<double> stated() const { return delta_; }
  /// For a level that depends on the fit.
  void restate(double delta) { delta_ = delta; }
  /// Whether a noise level chooses the radius.
  bool has_level() const { return !options_.rho && !options_.multiplier && !options_.lcurve; }
  /// Whether the misfit must end in a window.
  bool has_window() const { return has_level() && (multiplier_ == 0 || margin_ > 0); }
  /// With no level stated, only a perfect fit lies in it.
  Window stated_window() const { return delta_ ? make_window(*delta_, options_, eta_) : Window(); }
  Window window() const { return redirected() ? redirection_ : stated_window(); }

  /// Whether the noise guard has put another window in the stated one's place.
  bool redirected() const { return redirection_.upper > 0; }
  void redirect(std::optional<Window> window) { redirection_ = window.value_or(Window()); }

  /// The multiplier to go to. Zero if the window's middle decides.
  double multiplier() const { return multiplier_; }
  /// With a margin, the misfit stays that far above the window's lower edge, if need be by a larger
  /// multiplier.
  void aim_at(double multiplier, double margin = 0) {
    multiplier_ = multiplier;
    margin_ = margin;
  }
  /// The least misfit that a step should aim at.
  double target() const {
    return !has_window() ? -infinity : multiplier_ > 0 ? window().lower + margin_ : window().target();
  }

  /// This level's discretisation error, which shifts the stated window.
  double eta() const { return eta_; }
  /// Whether the coarsest level has yet to estimate it.
  bool eta_pending() const { return eta_pending_; }
  void set_eta(double eta, bool pending = false) {
    eta_ = eta;
    eta_pending_ = pending;
  }

  void transfer(Memo& state) {
    if (delta_ && !options_.rho) state("delta", *delta_);
    state("eta", eta_);
    state("eta_pending", eta_pending_);
    state("window_lower", redirection_.lower);
    state("window_upper", redirection_.upper);
    state("aim_multiplier", multiplier_);
    state("aim_margin", margin_);
  }

 private:
  std::optional<double> delta_;
  const Options& options_;
  double eta_ = 0;
  bool eta_pending_ = false;
  Window redirection_;
  double multiplier_;
  double margin_ = 0;
};

}  // namespace ivanov
