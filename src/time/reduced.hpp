// The forward model of a time-dependent PDE: which sweep answers a product, and how the memory is spent.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "model/recycler.hpp"
#include "time/forcing.hpp"

namespace ivanov {

class TransientModel : public Recycler {
 public:
  /// `numbers` are as in SolveRecord.
  explicit TransientModel(Transient pde, const std::vector<int>& numbers = {});

  Vec layout() const { return sweeps_.readings.data(); }
  bool evaluate(Vec x, Vec y);
  void product(Vec v, Vec out);
  /// The first w at a point is the misfit's gradient, which is always exact.
  void transpose(Vec w, Vec out);
  std::vector<Ref<Vec>> states(Vec x);
  std::vector<DerivativeTest> check_parts(Vec x, Vec direction);

  Profile profile() const override;
  const SolveRecord& record() const override { return sweeps_.record; }
  void allow(double bytes) override;
  std::shared_ptr<Basis> make_basis(int vectors) override;
  void use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) override;
  bool inherit(Basis& basis, const Basis& coarser, Mat interpolation) override;
  bool promising() override;
  static Space& space_in(Basis& basis, int source);

  Accuracy accuracy;

 private:
  bool recyclable() const;
  double state_bytes() const;
  double kept_states() const;
  /// Ready for use at the present point. Null if there is none.
  Space* space();
  Forcing& forcing();
  bool true_sweep(bool skips, bool enriches, const std::function<bool(Spans*)>& sweep);

  Sweeps sweeps_;
  Ref<Vec> prediction_;
  double state_accuracy_ = 0;  ///< Of the trajectory. Zero if there is none.
  Ref<Vec> weight_;            ///< The w of `gradient_`.
  Ref<Vec> gradient_;          ///< Null until the first adjoint sweep at the point.

  std::weak_ptr<Basis> basis_;
  std::weak_ptr<Basis> projected_;  ///< The one that holds the present point's matrices.
  Fidelity fidelity_ = Fidelity::exact;
  Index span_capacity_ = 0;
  std::optional<Forcing> forcing_;  ///< At the present point.
  double missed_share_ = 0;         ///< By the basis, of the last gradient's adjoints.
  int samples_ = 0;
};

}  // namespace ivanov
