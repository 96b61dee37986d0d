// The derivative check. Each test relies only on callbacks that were tested before it.
#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "ball/box.hpp"
#include "model/forward.hpp"
#include "model/real_form.hpp"
#include "model/taylor.hpp"
#include "petsc/complex.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

using Tests = std::vector<DerivativeTest>;

/// What `fill` puts into a new vector like `like`.
Ref<Vec> result_of(Vec like, const std::function<void(Vec)>& fill) {
  Ref<Vec> out = duplicate(like);
  collectively(comm_of(like), [&] { fill(out); });
  return out;
}

/// The direction of the Taylor tests. Their steps go at most half of the way to a bound.
Ref<Vec> direction_from(Vec x, const std::optional<Box>& box) {
  Ref<Vec> v = random_direction(x, 11);
  if (box) update_ghosts(v = box->inward(x, 2 * longest_taylor_step, v));
  return v;
}

void test_scalar_function(const std::string& name, const Objective& function, Vec x, Vec v, Tests& tests) {
  MPI_Comm comm = comm_of(x);
  const Ref<Vec> u = random_direction(x, 12);
  Ref<Vec> at;
  double value = 0;
  const auto move = [&](double h) {
    at = displaced(x, h, v);
    update_ghosts(at);
    return !agree_on_flags(comm, [&] { return std::isfinite(value = function.value(at)) ? 0U : 1U; });
  };
  require(move(0), name, " refuses the point of the derivative check");
  const Ref<Vec> gradient = result_of(x, [&](Vec out) { function.gradient(at, out); });
  const auto hessian_times = [&](Vec direction) {
    return function.hessian ? result_of(x, [&](Vec out) { function.hessian(at, direction, out); }) : nullptr;
  };
  const Ref<Vec> hessian_v = hessian_times(v);
  const Ref<Vec> hessian_u = hessian_times(u);
  const Ref<Vec> slope = make_vector(comm, 1);
  check(VecSet(slope, dot(gradient, v)));

  const AlongLine value_along = [&](double h, Vec out) {
    if (!move(h)) return false;
    check(VecSet(out, value));
    return true;
  };
  const AlongLine gradient_along = [&](double h, Vec out) {
    if (!move(h)) return false;
    collectively(comm, [&] { function.gradient(at, out); });
    return true;
  };
  tests.push_back(taylor_test(name + ".gradient", value_along, slope));
  if (!function.hessian) return;
  tests.push_back(taylor_test(name + ".hessian", gradient_along, hessian_v));
  tests.push_back(transpose_test(name + ".hessian", "symmetry", v, hessian_v, u, hessian_u));
}

class ModelCheck {
 public:
  ModelCheck(const Problem& problem, Vec x, const std::optional<Box>& box)
      : problem_(problem),
        model_(problem.model),
        jacobian_(problem.model),
        x_(x),
        bounded_(box.has_value()),
        v_(direction_from(x, box)),
        y_(duplicate(problem.data)),
        w_(random_direction(y_, 13)) {}

  void run(Tests& tests) {
    collectively(comm_of(x_), [&] {
      if (model_.set_accuracy) model_.set_accuracy({1e-13, 1e-13});
      if (bounded_ && model_.check_parts_along) {
        tests = model_.check_parts_along(x_, v_);
      } else if (model_.check_parts) {
        tests = model_.check_parts(x_);
      }
    });
    // With a wrong part, the model may not even be able to solve for its state.
    if (std::any_of(tests.begin(), tests.end(), [](const auto& test) { return !test.passed; })) return;
    test_first_order(tests);
    if (model_.second_order || model_.linear) test_second_order(tests);
    if (problem_.misfit) test_misfit(tests);
  }

 private:
  bool evaluate(double h, Vec out) {
    at_ = displaced(x_, h, v_);
    update_ghosts(at_);
    return !agree_on_flags(comm_of(x_), [&] { return model_.evaluate(at_, out) ? 0U : 1U; });
  }

  bool linearise(double h) {
    if (!evaluate(h, y_)) return false;
    jacobian_.move_to(at_, y_);
    return true;
  }

  void test_first_order(Tests& tests) {
    require(linearise(0), "the model refuses the point of the derivative check");
    const Ref<Vec> tangent = result_of(y_, [&](Vec out) { jacobian_.apply(v_, out); });
    const Ref<Vec> adjoint = result_of(x_, [&](Vec out) { jacobian_.apply_transpose(w_, out); });
    tests.push_back(taylor_test(
        model_.jacobian ? "model.jacobian (MatMult)" : "model.product",
        [&](double h, Vec out) { return evaluate(h, out); }, tangent));
    const std::string name = model_.jacobian ? "model.jacobian (MatMultTranspose)" : "model.transpose";
    DerivativeTest test = transpose_test(name, "adjoint identity", v_, tangent, w_, adjoint);
    const bool paired = problem_.data_type == DataType::pairs;
    if (!test.passed && paired && transpose_test(name, "", v_, tangent, conjugated(w_), adjoint).passed)
      test.callback += ", which has a conjugate too few or too many";
    tests.push_back(test);
  }

  Ref<Vec> second_order(Vec direction) {
    return result_of(x_, [&](Vec out) {
      if (!model_.linear) model_.second_order(at_, direction, w_, out);
    });
  }

  void test_second_order(Tests& tests) {
    linearise(0);
    const Ref<Vec> u = random_direction(x_, 12);
    const Ref<Vec> along_v = second_order(v_);
    const Ref<Vec> along_u = second_order(u);
    std::optional<DerivativeTest> fused;
    if (model_.transpose_and_second_order) fused = test_fused(along_v);
    const AlongLine adjoint_along = [&](double h, Vec out) {
      if (!linearise(h)) return false;
      collectively(comm_of(x_), [&] { jacobian_.apply_transpose(w_, out); });
      return true;
    };
    tests.push_back(
        taylor_test(model_.linear ? "model.linear" : "model.second_order", adjoint_along, along_v));
    if (!model_.linear)
      tests.push_back(transpose_test("model.second_order", "symmetry", v_, along_v, u, along_u));
    if (fused) tests.push_back(*fused);
  }

  DerivativeTest test_fused(Vec second_order_term) {
    const Ref<Vec> z = random_direction(w_, 14);
    const Ref<Vec> sum = result_of(x_, [&](Vec out) { jacobian_.apply_transpose(z, out); });
    check(VecAXPY(sum, 1, second_order_term));
    result_of(y_, [&](Vec out) { jacobian_.apply(v_, out); });
    const Ref<Vec> fused =
        result_of(x_, [&](Vec out) { model_.transpose_and_second_order(at_, v_, w_, z, out); });
    const double defect = norm(displaced(fused, -1, sum)) / std::max(norm(sum), 1e-300);
    return {"model.transpose_and_second_order", "difference from its two parts", defect, defect <= 1e-6};
  }

  void test_misfit(Tests& tests) {
    evaluate(0, y_);
    Misfit& misfit = *problem_.misfit;
    Objective function;
    function.value = [&](Vec y) { return misfit.value(y); };
    function.gradient = [&](Vec y, Vec out) { misfit.gradient(y, out); };
    function.hessian = [&](Vec y, Vec v, Vec out) { misfit.hessian(y, v, out); };
    test_scalar_function("misfit", function, y_, direction_from(y_, {}), tests);
  }

  const Problem& problem_;
  const Model& model_;
  Jacobian jacobian_;
  Vec x_;
  bool bounded_;
  Ref<Vec> v_;
  Ref<Vec> y_;
  Ref<Vec> w_;
  Ref<Vec> at_;
};

}  // namespace

DerivativeReport check_derivatives(const Problem& given, Vec x) {
  const QuietErrors quiet;
  require(x, "check_derivatives needs a point");
  const Problem problem = real_form(given);
  validate_callbacks(problem);
  const std::optional<Box> box = box_of(problem, x);
  require(!box || equal(box->clamped(x), x), "the point of the derivative check lies outside the bounds");
  DerivativeReport report;
  if (problem.objective.value) {
    test_scalar_function("objective", problem.objective, x, direction_from(x, box), report.tests);
  } else {
    require(problem.data, "the problem has a model but no data");
    ModelCheck(problem, x, box).run(report.tests);
  }
  const auto failed =
      std::find_if(report.tests.begin(), report.tests.end(), [](const auto& test) { return !test.passed; });
  report.passed = failed == report.tests.end();
  if (!report.passed) report.culprit = failed->callback;
  return report;
}

}  // namespace ivanov
