// The misfit's Hessian, for users' own solvers.
#include <memory>
#include <optional>

#include "ivanov/solver.hpp"
#include "model/evaluator.hpp"
#include "model/real_form.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

Ref<Mat> misfit_hessian(const Problem& problem, Vec x, const Options& options) {
  const QuietErrors quiet;
  const Ref<Vec> gradient = duplicate(x);
  const auto kept = std::make_shared<Problem>(real_form(problem));
  const auto evaluator = std::make_shared<Evaluator>(*kept, options, x, "", [] { return std::nullopt; });
  evaluator->set_accuracy({});
  require(evaluator->value(x).has_value(), "the model or the misfit refuses the point of misfit_hessian");
  evaluator->gradient(gradient);
  const Curvature curvature =
      options.hessian == HessianType::gauss_newton ? Curvature::gauss_newton : Curvature::full;
  const Product product = [kept, evaluator, curvature](Vec in, Vec out) {
    evaluator->hessian(curvature).product(in, out);
  };
  return shell_matrix(x, x, product, product);
}

}  // namespace ivanov
