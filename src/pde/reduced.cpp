// The forward model of a PDE, by the adjoint method. With A = dc/du, B = dc/dx and the observation C:
//   F' v   = C du,   where A du = -B v;
//   F'^T w = B^T p,  where A^T p = -C^T w.
#include "pde/parts.hpp"
#include "pde/state.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

void validate(const Pde& pde) {
  require(pde.sources >= 1, "pde.sources is ", pde.sources, ": must be at least 1");
  require(pde.matrix && pde.observation, "the PDE needs `matrix` and `observation`");
  const Ref<Vec> state = domain_vector(pde.matrix);
  require_shape(pde.matrix, "pde.matrix", state, "the state", state, "the state");
  require_shape(pde.observation, "pde.observation", range_vector(pde.observation), "the readings", state,
                "the state");
}

class ReducedModel {
 public:
  explicit ReducedModel(Pde pde)
      : pde_(std::move(pde)),
        state_(pde_),
        readings_(range_vector(pde_.observation)),
        weight_(data_vector(pde_)),
        right_side_(domain_vector(pde_.matrix)),
        work_(duplicate(right_side_)),
        adjoints_(pde_.sources),
        tangents_(pde_.sources) {}

  bool evaluate(Vec x, Vec y) {
    require_same_layout(y, "the data", weight_, "the PDE's data_vector");
    if (!state_.move_to(x, accuracy.state)) return false;
    for (int source = 0; source < pde_.sources; ++source) observe(source, state_.at(source).u, y);
    return true;
  }

  /// Keeps the tangents du, which a second-order product needs next. `out` may be null.
  void product(Vec v, Vec out) {
    for (int source = 0; source < pde_.sources; ++source) {
      if (pde_.second_order && !tangents_[source]) tangents_[source] = duplicate(work_);
      Vec tangent = pde_.second_order ? tangents_[source] : work_;
      call([&] { pde_.parameter_product(state_.at(source), v, right_side_); });
      check(VecScale(right_side_, -1));
      state_.solve_linearised(source, false, right_side_, tangent, accuracy.product);
      if (out) observe(source, tangent, out);
    }
  }

  /// The first w at a point is the misfit's gradient, and its adjoints are kept for second-order products.
  void transpose(Vec w, Vec out) {
    const bool kept = adjoints_version_ != state_.version() || equal(w, weight_);
    if (kept) keep_adjoints(w);
    check(VecZeroEntries(out));
    for (int source = 0; source < pde_.sources; ++source) {
      if (!kept) solve_adjoint(source, w, nullptr, work_, accuracy.product);
      add_parameter_transpose(source, kept ? adjoints_[source] : work_, out);
    }
  }

  /// out = F'^T z + F''[v, .]^T w, after product(v). `z` may be null.
  void second_order(Vec v, Vec w, Vec z, Vec out) {
    keep_adjoints(w);
    check(VecZeroEntries(out));
    for (int source = 0; source < pde_.sources; ++source) {
      call([&] {
        pde_.second_order(state_.at(source), adjoints_[source], tangents_[source], v, work_, term(out));
      });
      check(VecAXPY(out, 1, term_));
      solve_adjoint(source, z, work_, work_, accuracy.product);
      add_parameter_transpose(source, work_, out);
    }
  }

  std::vector<DerivativeTest> check_parts(Vec x) {
    // A wrong Jacobian can keep the state from being solved for. A state near any other serves the tests.
    const bool solved = state_.move_to(x, accuracy.state);
    state_.forget();
    PdePoint at = state_.at(pde_.sources - 1);
    if (!solved) {
      fill_normal(work_, 30);
      check(VecAYPX(work_, 0.1, at.u));
      at.u = work_;
    }
    return check_pde(pde_, at);
  }

  long solves() const { return state_.solves(); }

  Accuracy accuracy;

 private:
  void call(const std::function<void()>& work) const { collectively(comm_of(work_.get()), work); }

  Vec term(Vec like) {
    if (!term_) term_ = duplicate(like);
    return term_;
  }

  void observe(int source, Vec u, Vec y) {
    check(MatMult(pde_.observation, u, readings_));
    const ReadView readings(readings_);
    const WriteView all(y);
    for (PetscInt i = 0; i < readings.size(); ++i) all[i * pde_.sources + source] = readings[i];
  }

  /// A^T p = -(C^T w + extra). Either term may be null.
  void solve_adjoint(int source, Vec w, Vec extra, Vec p, double tolerance) {
    check(VecZeroEntries(readings_));
    if (w) {
      const ReadView all(w);
      const WriteView readings(readings_);
      for (PetscInt i = 0; i < readings.size(); ++i) readings[i] = -all[i * pde_.sources + source];
    }
    check(MatMultTranspose(pde_.observation, readings_, right_side_));
    if (extra) check(VecAXPY(right_side_, -1, extra));
    state_.solve_linearised(source, true, right_side_, p, tolerance);
  }

  void keep_adjoints(Vec w) {
    if (adjoints_version_ == state_.version() && equal(w, weight_)) return;
    for (int source = 0; source < pde_.sources; ++source) {
      if (!adjoints_[source]) adjoints_[source] = duplicate(work_);
      solve_adjoint(source, w, nullptr, adjoints_[source], accuracy.state);
    }
    check(VecCopy(w, weight_));
    adjoints_version_ = state_.version();
  }

  void add_parameter_transpose(int source, Vec p, Vec out) {
    call([&] { pde_.parameter_transpose(state_.at(source), p, term(out)); });
    check(VecAXPY(out, 1, term_));
  }

  Pde pde_;
  State state_;
  Ref<Vec> readings_;
  Ref<Vec> weight_;  ///< The w of `adjoints_`.
  Ref<Vec> right_side_;
  Ref<Vec> work_;
  Ref<Vec> term_;
  std::vector<Ref<Vec>> adjoints_;
  std::vector<Ref<Vec>> tangents_;
  long adjoints_version_ = -1;
};

}  // namespace

Ref<Vec> data_vector(const Pde& pde) {
  const QuietErrors quiet;
  validate(pde);
  const Ref<Vec> readings = range_vector(pde.observation);
  return make_local_vector(comm_of(readings.get()), local_size(readings) * pde.sources);
}

Model pde_model(const Pde& pde) {
  const QuietErrors quiet;
  validate(pde);
  require(pde.residual && pde.state_jacobian && pde.parameter_product && pde.parameter_transpose,
          "the PDE needs `residual`, `state_jacobian`, `parameter_product` and `parameter_transpose`");
  const auto reduced = std::make_shared<ReducedModel>(pde);
  Model model;
  model.evaluate = [reduced](Vec x, Vec y) { return reduced->evaluate(x, y); };
  model.jacobian = [reduced, data = data_vector(pde), shell = std::make_shared<Ref<Mat>>()](Vec x) {
    if (!*shell) {
      *shell = shell_matrix(
          data, x, [reduced](Vec v, Vec out) { reduced->product(v, out); },
          [reduced](Vec w, Vec out) { reduced->transpose(w, out); });
    }
    return shell->get();
  };
  if (pde.second_order) {
    model.second_order = [reduced](Vec, Vec v, Vec w, Vec out) {
      reduced->product(v, nullptr);
      reduced->second_order(v, w, nullptr, out);
    };
    model.transpose_and_second_order = [reduced](Vec, Vec v, Vec w, Vec z, Vec out) {
      reduced->second_order(v, w, z, out);
    };
  }
  model.set_accuracy = [reduced](const Accuracy& accuracy) { reduced->accuracy = accuracy; };
  model.solves = [reduced] { return reduced->solves(); };
  model.check_parts = [reduced](Vec x) { return reduced->check_parts(x); };
  return model;
}

}  // namespace ivanov
