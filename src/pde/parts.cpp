#include "pde/parts.hpp"

#include <cmath>
#include <functional>
#include <vector>

#include "model/taylor.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// Relative to the second. Both may be zero.
double difference(Vec first, Vec second) {
  const double distance = norm(displaced(first, -1, second));
  return distance == 0 ? 0 : distance / norm(second);
}

class PartsCheck {
 public:
  PartsCheck(const Pde& pde, const PdePoint& at, Vec direction, int sibling)
      : pde_(pde),
        at_(at),
        sibling_(sibling),
        du_(random_direction(at.u, 31)),
        dx_(direction),
        p_(random_direction(at.u, 33)) {
    spare_constrained_rows();
  }

  std::vector<DerivativeTest> run() {
    if (!pde_.linear && pde_.sources > 1) test_argument();
    test_first_order();
    if (pde_.second_order) test_second_order();
    return tests_;
  }

 private:
  using AtPoint = std::function<void(const PdePoint&, Vec)>;

  /// A function of (u, x), along du times `u_share` and dx times `x_share`.
  AlongLine along(double u_share, double x_share, const AtPoint& function) const {
    return [=](double h, Vec out) {
      const Ref<Vec> u = displaced(at_.u, h * u_share, du_);
      const Ref<Vec> x = displaced(at_.x, h * x_share, dx_);
      update_ghosts(x);
      collectively(comm_of(out), [&] { function({at_.source, u, x}, out); });
      return true;
    };
  }

  Ref<Vec> here(Vec like, const AtPoint& function) const {
    Ref<Vec> out = duplicate(like);
    along(0, 0, function)(0, out);
    return out;
  }

  AtPoint jacobian_times(Vec vector, bool transpose) const {
    return [=](const PdePoint& at, Vec out) {
      collectively(comm_of(out), [&] { pde_.state_jacobian(at, pde_.matrix); });
      check((transpose ? MatMultTranspose : MatMult)(pde_.matrix, vector, out));
    };
  }

  AtPoint parameter_transpose() const {
    return [this](const PdePoint& at, Vec out) { pde_.parameter_transpose(at, p_, out); };
  }

  // Finite element codes keep a constrained unknown out of the system by a row that has only its diagonal,
  // and leave its residual at zero. The state never moves there, so neither do the tests.
  void spare_constrained_rows() {
    const Ref<Vec> first = here(at_.u, jacobian_times(du_, false));
    const Ref<Vec> second = here(at_.u, jacobian_times(p_, false));
    const Ref<Vec> residual = duplicate(at_.u);
    const Ref<Vec> elsewhere = duplicate(at_.u);
    along(1, 0, pde_.residual)(0.01, residual);
    along(1, 0, pde_.residual)(-0.01, elsewhere);
    const ReadView of_du(first), of_p(second), one_value(residual), other_value(elsewhere);
    const WriteView du(du_), p(p_);
    for (PetscInt i = 0; i < du.size(); ++i) {
      const bool diagonal =
          std::abs(of_du[i] * p[i] - of_p[i] * du[i]) <= 8 * epsilon * std::abs(of_p[i] * du[i]);
      if (diagonal && one_value[i] == 0 && other_value[i] == 0) du[i] = p[i] = 0;
    }
  }

  /// Each source of a nonlinear PDE has a Jacobian of its own, in a copy of pde.matrix.
  void test_argument() {
    const Ref<Vec> expected = here(at_.u, jacobian_times(du_, false));
    Ref<Mat> copy;
    check(MatDuplicate(pde_.matrix, MAT_COPY_VALUES, copy.out()));
    check(MatZeroEntries(copy));
    const Ref<Vec> found = here(at_.u, [&](const PdePoint& at, Vec out) {
      collectively(comm_of(out), [&] { pde_.state_jacobian(at, copy); });
      check(MatMult(copy, du_, out));
    });
    const double defect = difference(found, expected);
    tests_.push_back(
        {"pde.state_jacobian",
         "difference between the matrix that it is given and pde.matrix: it must fill its argument", defect,
         defect <= 1e-10});
  }

  void test_first_order() {
    const Ref<Vec> state_product = here(at_.u, jacobian_times(du_, false));
    const double cancelled = norm(state_product);
    tests_.push_back(taylor_test("pde.state_jacobian", along(1, 0, pde_.residual), state_product, cancelled));
    if (pde_.linear) {
      // One matrix must serve every state, and every source that shares it.
      const Ref<Vec> elsewhere = duplicate(at_.u);
      jacobian_times(du_, false)({sibling_, p_, at_.x}, elsewhere);
      const double defect = difference(elsewhere, state_product);
      tests_.push_back({"pde.linear", "change of dc/du with the state or source", defect, defect <= 1e-10});
    }
    if (pde_.symmetric) {
      tests_.push_back(transpose_test("pde.symmetric", "symmetry of dc/du", du_, state_product, p_,
                                      here(at_.u, jacobian_times(p_, false))));
    }
    if (!pde_.parameter_product) return;
    const Ref<Vec> parameter_product =
        here(at_.u, [&](const PdePoint& at, Vec out) { pde_.parameter_product(at, dx_, out); });
    tests_.push_back(
        taylor_test("pde.parameter_product", along(0, 1, pde_.residual), parameter_product, cancelled));
    tests_.push_back(transpose_test("pde.parameter_transpose", "adjoint identity", dx_, parameter_product, p_,
                                    here(at_.x, parameter_transpose())));
  }

  void test_second_order() {
    const Ref<Vec> out_x = duplicate(at_.x);
    const Ref<Vec> out_u =
        here(at_.u, [&](const PdePoint& at, Vec out) { pde_.second_order(at, p_, du_, dx_, out, out_x); });
    tests_.push_back(
        taylor_test("pde.second_order (out_u)", along(1, 1, jacobian_times(p_, !pde_.symmetric)), out_u));
    tests_.push_back(taylor_test("pde.second_order (out_x)", along(1, 1, parameter_transpose()), out_x));
  }

  const Pde& pde_;
  PdePoint at_;
  int sibling_;
  Ref<Vec> du_;
  Ref<Vec> dx_;
  Ref<Vec> p_;
  std::vector<DerivativeTest> tests_;
};

}  // namespace

std::vector<DerivativeTest> check_pde(const Pde& pde, const PdePoint& at, Vec direction, int sibling) {
  return PartsCheck(pde, at, direction, sibling).run();
}

}  // namespace ivanov
