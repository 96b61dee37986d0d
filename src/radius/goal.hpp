// The window that a level aims at, as it stands.
#pragma once

#include <optional>

#include "radius/window.hpp"
#include "record/memo.hpp"

namespace ivanov {

class Goal {
 public:
  /// `delta` is the stated noise level, if there is one.
  Goal(std::optional<double> delta, const Options& options) : delta_(delta), options_(options) {}

  std::optional<double> stated() const { return delta_; }
  /// Whether a noise level chooses the radius.
  bool has_window() const { return !options_.rho && !options_.lcurve; }
  /// With no level stated, only a perfect fit lies in it.
  Window stated_window() const { return delta_ ? make_window(*delta_, options_, eta_) : Window(); }
  Window window() const { return redirected() ? redirection_ : stated_window(); }

  /// Whether the noise guard has put another window in the stated one's place.
  bool redirected() const { return redirection_.upper > 0; }
  void redirect(std::optional<Window> window) { redirection_ = window.value_or(Window()); }

  /// This level's discretisation error, which shifts the stated window.
  double eta() const { return eta_; }
  /// Whether the coarsest level has yet to estimate it.
  bool eta_pending() const { return eta_pending_; }
  void set_eta(double eta, bool pending = false) {
    eta_ = eta;
    eta_pending_ = pending;
  }

  void transfer(Memo& state) {
    state("eta", eta_);
    state("eta_pending", eta_pending_);
    state("window_lower", redirection_.lower);
    state("window_upper", redirection_.upper);
  }

 private:
  std::optional<double> delta_;
  const Options& options_;
  double eta_ = 0;
  bool eta_pending_ = false;
  Window redirection_;
};

}  // namespace ivanov
