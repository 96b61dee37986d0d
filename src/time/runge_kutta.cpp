// The steps of TS's explicit Runge-Kutta methods. The residual is u - previous - h sum_i b_i K_i, where K_i
// is the right-hand side at the stage Y_i = previous + h sum_j a_ij K_j.
#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"
#include "time/host.hpp"

namespace ivanov {
namespace {

struct Tableau {
  int stages = 1;
  std::vector<double> a = {0};
  std::vector<double> b = {1};
  std::vector<double> c = {0};
};

Tableau tableau_of(TS ts) {
  if (!has_type(ts, TSRK)) return {};
  PetscInt stages = 0;
  const PetscReal* a = nullptr;
  const PetscReal* b = nullptr;
  const PetscReal* c = nullptr;
  check(TSRKGetTableau(ts, &stages, &a, &b, &c, nullptr, nullptr, nullptr, nullptr));
  return {static_cast<int>(stages), {a, a + stages * stages}, {b, b + stages}, {c, c + stages}};
}

/// The stages of one step, and the derivatives of its end by its start and by x.
class Step {
 public:
  Step(std::shared_ptr<Host> host, Tableau tableau, const StepPoint& at)
      : host_(std::move(host)),
        tableau_(std::move(tableau)),
        source_(at.source),
        x_(at.x),
        length_(at.length) {
    const Ref<Vec> zero = duplicate(at.u);
    end = through_stages(at.previous, [&](int i, const Ref<Vec>& state, Vec slope) {
      stages_.push_back({at.time - (1 - tableau_.c[i]) * length_, state, zero});
      host_->residual(stages_.back(), slope);
      check(VecScale(slope, -1));
    });
  }

  /// `v` may be null.
  Ref<Vec> tangent(Vec start, Vec v) const {
    return through_stages(start, [&](int i, const Ref<Vec>& state, Vec slope) {
      check(MatMult(host_->slope_jacobian(stages_[i]), state, slope));
      if (v) host_->add_by_parameter(stages_[i], -1, false, v, slope);
    });
  }

  /// Returns the part of the start, and adds that of x to `by_x` unless that is null.
  Ref<Vec> adjoint(Vec p, Vec by_x) const {
    host_->select(source_, x_);
    Ref<Vec> by_start = copy_of(p);
    std::vector<Ref<Vec>> by_stage(tableau_.stages);
    for (int i = tableau_.stages - 1; i >= 0; --i) {
      const Ref<Vec> by_slope = scaled(length_ * tableau_.b[i], p);
      for (int j = i + 1; j < tableau_.stages; ++j) check(VecAXPY(by_slope, length_ * a(j, i), by_stage[j]));
      check(MatMultTranspose(host_->slope_jacobian(stages_[i]), by_slope, by_stage[i] = unset_like(p)));
      check(VecAXPY(by_start, 1, by_stage[i]));
      if (by_x) host_->add_by_parameter(stages_[i], -1, true, by_slope, by_x);
    }
    return by_start;
  }

  Ref<Vec> end;

 private:
  double a(int i, int j) const { return tableau_.a[i * tableau_.stages + j]; }

  Ref<Vec> through_stages(Vec start, const std::function<void(int, const Ref<Vec>&, Vec)>& find_slope) const {
    host_->select(source_, x_);
    Ref<Vec> result = copy_of(start);
    std::vector<Ref<Vec>> slopes;
    for (int i = 0; i < tableau_.stages; ++i) {
      const Ref<Vec> state = copy_of(start);
      for (int j = 0; j < i; ++j) check(VecAXPY(state, length_ * a(i, j), slopes[j]));
      find_slope(i, state, slopes.emplace_back(unset_like(start)));
      check(VecAXPY(result, length_ * tableau_.b[i], slopes[i]));
    }
    return result;
  }

  std::shared_ptr<Host> host_;
  Tableau tableau_;
  int source_;
  Ref<Vec> x_;
  double length_;
  std::vector<Host::Stage> stages_;
};

}  // namespace

void use_runge_kutta(const std::shared_ptr<Host>& host, const Host::Stage& first, Transient& pde) {
  require(host->is_explicit(), "an explicit TS takes a right-hand side alone: choose beuler, cn or theta");
  const Tableau tableau = tableau_of(host->ts());
  const auto linearised = std::make_shared<std::optional<Step>>();
  const auto negated = [](Vec vector, Vec out) { check(VecAXPBY(out, -1, 0, vector)); };
  pde.symmetric = true;
  pde.matrices = {
      diagonal_matrix(ones_like(first.u)),
      shell_matrix(
          first.u, first.u, [=](Vec v, Vec out) { negated(linearised->value().tangent(v, nullptr), out); },
          [=](Vec p, Vec out) { negated(linearised->value().adjoint(p, nullptr), out); })};
  pde.residual = [=](const StepPoint& at, Vec c) {
    host->select(at.source, at.x, at.step == 1);
    check(VecWAXPY(c, -1, Step(host, tableau, at).end, at.u));
  };
  pde.state_jacobian = [=](const StepPoint& at, int lag, Mat matrix) {
    if (lag == 1) return void(linearised->emplace(host, tableau, at));
    check(MatZeroEntries(matrix));
    check(MatShift(matrix, 1));
  };
  if (!host->has_parameters()) return;
  pde.parameter_product = [=](const StepPoint& at, Vec v, Vec out) {
    negated(Step(host, tableau, at).tangent(duplicate(at.u), v), out);
  };
  pde.parameter_transpose = [=](const StepPoint& at, Vec p, Vec out) {
    check(VecZeroEntries(out));
    Step(host, tableau, at).adjoint(p, out);
    check(VecScale(out, -1));
  };
}

}  // namespace ivanov
