// The window that a level aims at, as it stands.
#pragma once

#include "radius/window.hpp"
#include "record/state.hpp"

namespace ivanov {

class Goal {
 public:
  /// `delta` is the stated noise level, if there is one.
  Goal(std::optional<double> delta, const Options& options) : delta_(delta), options_(options) {}

  std::optional<double> stated() const { return delta_; }
  /// Whether the noise level chooses the radius.
  bool has_window() const { return delta_ && !options_.rho && !options_.lcurve; }
  Window window() const { return make_window(delta_.value(), options_, eta_); }

  /// This level's discretisation error, which shifts the window.
  double eta() const { return eta_; }
  /// Whether the coarsest level has yet to estimate it.
  bool eta_pending() const { return eta_pending_; }
  void set_eta(double eta, bool pending = false) {
    eta_ = eta;
    eta_pending_ = pending;
  }

  void transfer(State& state) {
    state("eta", eta_);
    state("eta_pending", eta_pending_);
  }

 private:
  std::optional<double> delta_;
  const Options& options_;
  double eta_ = 0;
  bool eta_pending_ = false;
};

}  // namespace ivanov
