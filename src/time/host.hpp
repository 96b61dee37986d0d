// The equation F(t, u, du/dt, x) = 0 of a host's TS, and the steps of its schemes.
#pragma once

#include <functional>
#include <memory>

#include "ivanov/transient.hpp"

namespace ivanov {

/// F is the TS's implicit function less its right-hand side. Every member that is not const is collective.
class Host {
 public:
  struct Stage {
    double time;
    Ref<Vec> u;
    Ref<Vec> rate;  ///< du/dt
  };

  Host(TS ts, Mat parameter_jacobian, std::function<void(int, Vec)> select);

  TS ts() const { return ts_; }
  bool has_parameters() const { return by_x_; }
  bool is_explicit() const { return !implicit_; }
  /// Tells the host the source and x, unless it has them. With `anew`, it is told in any case.
  void select(int source, Vec x, bool anew = false);

  void residual(const Stage& at, Vec out);
  /// A matrix with room for any sum of dF/du and dF/d(rate).
  Ref<Mat> make_matrix(const Stage& at);
  /// Adds multiples of these two.
  void add_jacobians(const Stage& at, double of_state, double of_rate, Mat out);
  /// The derivative of the right-hand side by u, for an explicit TS. It holds until the next call.
  Mat slope_jacobian(const Stage& at);
  /// Adds a multiple of dF/dx times a vector, or of the transpose's product.
  void add_by_parameter(const Stage& at, double factor, bool transpose, Vec in, Vec out);

 private:
  Mat implicit_jacobian(const Stage& at, double shift);

  Ref<TS> ts_;
  Ref<Mat> by_x_;
  std::function<void(int, Vec)> select_;
  Ref<Mat> matrix_;
  Ref<Mat> preconditioning_;
  bool implicit_ = false;
  bool has_slope_ = false;
  int source_ = -1;
  Ref<Vec> x_;
  bool moved_ = false;  ///< Since the last Jacobian.
};

// Each sets the matrices and the callbacks of a step. `first` is the initial state.
void use_theta_method(const std::shared_ptr<Host>& host, const Host::Stage& first, Transient& pde);
void use_runge_kutta(const std::shared_ptr<Host>& host, const Host::Stage& first, Transient& pde);

}  // namespace ivanov
