// The model of all sources, from those that the groups of an ensemble have of their shares.
#pragma once

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>
#include <vector>

#include "pde/share.hpp"

namespace ivanov {

/// A callback of the PDE, for the numbers that sources have within a share.
template <class Result, class First, class... Others>
void renumber(std::function<Result(First, Others...)>& callback, const std::vector<int>& numbers) {
  if (!callback) return;
  callback = [given = callback, numbers](std::decay_t<First> at, Others... others) {
    if constexpr (std::is_same_v<First, int>) {
      at = numbers[at];
    } else {
      at.source = numbers[at.source];
    }
    return given(at, others...);
  };
}

/// It has the members of `Own`, a ReducedModel or a TransientModel. All but the const ones are collective on
/// all groups.
template <class Own>
class SharedModel : public Recycler {
 public:
  /// `pde` has the sources of the share. `whole` and `sizes` are as in Share::lay_out.
  template <class Equation>
  SharedModel(Share share, Equation pde, Vec whole, const std::vector<PetscInt>& sizes = {})
      : share_(std::move(share)),
        own_(std::move(pde), share_.sources()),
        profile_(share_.joined(own_.profile())),
        whole_(duplicate(whole)),
        part_(duplicate(own_.layout())),
        weight_(duplicate(part_)) {
    share_.lay_out(whole_, part_, sizes);
  }

  Vec layout() const { return whole_; }
  bool evaluate(Vec x, Vec y) {
    require_same_layout(y, "the data", whole_, "the data vector of all the PDE's sources");
    const bool accepted = together([&] { return own_.evaluate(x, part_); });
    if (accepted) gather(y);
    return accepted;
  }
  void product(Vec v, Vec out) {
    // Each source in turn is the sample, as in a single group.
    const bool spared = fidelity_ == Fidelity::sampled && !share_.owns(samples_++ % share_.all_sources());
    if (spared) own_.use(basis_.lock(), Fidelity::recycled);
    together([&] { return own_.product(v, part_), true; });
    if (spared) own_.use(basis_.lock(), fidelity_);
    if (out) gather(out);
  }
  void transpose(Vec w, Vec out) {
    together([&] { return own_.transpose(picked(w, weight_), out), true; });
    share_.add_up(out);
  }
  void second_order(Vec v, Vec w, Vec z, Vec out) {
    together(
        [&] { return own_.second_order(v, picked(w, weight_), z ? picked(z, part_) : nullptr, out), true; });
    share_.add_up(out);
  }
  std::vector<Ref<Vec>> states(Vec x) {
    std::vector<Ref<Vec>> own;
    together([&] { return own = own_.states(x), true; });
    return share_.all_states(own);
  }
  std::vector<DerivativeTest> check_parts(Vec x, Vec direction) {
    std::vector<DerivativeTest> tests;
    together([&] { return tests = own_.check_parts(x, direction), true; });
    return share_.joined(tests);
  }

  Profile profile() const override { return profile_; }
  const SolveRecord& record() const override { return share_.record(); }
  void allow(double bytes) override { own_.allow(bytes); }
  std::shared_ptr<Basis> make_basis(int vectors) override { return own_.make_basis(vectors); }
  void use(const std::shared_ptr<Basis>& basis, Fidelity fidelity) override {
    basis_ = basis;
    own_.use(basis, fidelity_ = fidelity);
  }
  bool inherit(Basis& basis, const Basis& coarser, Mat interpolation) override {
    return together([&] { return own_.inherit(basis, coarser, interpolation); });
  }
  bool promising() override {
    return together([&] { return own_.promising(); });
  }
  double cycle_error() override {
    double error = infinity;
    together([&] { return error = own_.cycle_error(), true; });
    return share_.largest(error);
  }

  Accuracy accuracy;

 private:
  bool together(const std::function<bool()>& work) {
    own_.accuracy = accuracy;
    const auto basis = basis_.lock();
    const auto space_of = [&](int source) { return basis ? &own_.space_in(*basis, source) : nullptr; };
    return share_.together(work, own_.record(), space_of);
  }
  void gather(Vec out) {
    share_.gather(part_, whole_);
    copy_entries(whole_, out);
  }
  Vec picked(Vec data, Vec own) {
    copy_entries(data, whole_);
    share_.pick(whole_, own);
    return own;
  }

  Share share_;
  Own own_;
  Profile profile_;
  Ref<Vec> whole_;
  Ref<Vec> part_;
  Ref<Vec> weight_;
  std::weak_ptr<Basis> basis_;
  Fidelity fidelity_ = Fidelity::exact;
  int samples_ = 0;
};

}  // namespace ivanov
