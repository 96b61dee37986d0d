// The forward model of a PDE, by the adjoint method. With A = dc/du, B = dc/dx and the observation C:
//   F' v   = C du,   where A du = -B v;
//   F'^T w = B^T p,  where A^T p = -C^T w.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "model/recycler.hpp"
#include "pde/state.hpp"

namespace ivanov {

class ReducedModel : public Recycler {
 public:
  /// `numbers` are as in SolveRecord.
  explicit ReducedModel(Pde pde, const std::vector<int>& numbers = {});

  Vec layout() const { return sensors_.layout(); }
  bool evaluate(Vec x, Vec y);
  /// Keeps the tangents du, which a second-order product needs next. `out` may be null.
  void product(Vec v, Vec out);
  /// The first w at a point is the misfit's gradient, and its adjoints are kept for second-order products.
  void transpose(Vec w, Vec out);
  /// out = F'^T z + F''[v, .]^T w, after product(v). `z` may be null.
  void second_order(Vec v, Vec w, Vec z, Vec out);

  std::vector<Ref<Vec>> states(Vec x);
  std::vector<DerivativeTest> check_parts(Vec x, Vec direction);

  Profile profile() const override;
  const SolveRecord& record() const override { return record_; }
  void allow(double) override {}
  std::shared_ptr<Basis> make_basis(int vectors) override;
  void use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) override;
  bool inherit(Basis& basis, const Basis& coarser, Mat interpolation) override;
  bool promising() override;
  double cycle_error() override;
  Space& space_in(Basis& basis, int source) const;

  Accuracy accuracy;

 private:
  void call(const std::function<void()>& work) const;
  Vec term(Vec like);
  bool rough() const { return fidelity_ == Fidelity::recycled || fidelity_ == Fidelity::sampled; }
  bool recycled() const { return rough() && has_basis_; }
  Batch tangent_batch(const std::vector<int>& sources, Vec v);
  void solve(const Group& group, Batch& batch);
  void solve_tangents(const Group& group, Vec v, bool cycled);
  Matrix recycled_tangents(const Group& group, Vec v);
  void solve_adjoints(const Group& group, Batch& batch, bool has_extra);
  void expand(const Group& group, const Matrix& coordinates, const std::vector<Vec>& out);
  void keep_adjoints(Vec w);
  void add_parameter_transposes(const std::vector<int>& sources, const std::vector<Vec>& adjoints, Vec out);

  Pde pde_;
  Sensors sensors_;
  SolveRecord record_;
  State state_;
  Ref<Vec> weight_;  ///< The w of `adjoints_`.
  Ref<Vec> term_;
  std::vector<Ref<Vec>> adjoints_;
  std::vector<Ref<Vec>> tangents_;
  long adjoints_version_ = -1;

  Fidelity fidelity_ = Fidelity::exact;
  bool has_basis_ = false;
  int samples_ = 0;
  SplitBlock block_;
  std::vector<Matrix> tangent_coordinates_;  ///< For each group, after a recycled product.
};

}  // namespace ivanov
