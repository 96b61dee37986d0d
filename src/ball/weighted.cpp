#include "ball/weighted.hpp"

#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include "ball/free_directions.hpp"
#include "ball/inner_product.hpp"
#include "petsc/krylov.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {

Metric weighted(const Metric& metric, Vec weights, const std::string& prefix, double bytes) {
  if (!metric.matrix) return {diagonal_matrix(weights), nullptr};
  const auto plain = std::make_shared<InnerProduct>(metric, weights, prefix, bytes);
  const Ref<Vec> scale = entrywise([](double weight) { return std::sqrt(weight); }, weights);
  const Ref<Vec> inverse = entrywise([](double factor) { return 1 / factor; }, scale);
  Metric result = metric;
  if (const Ref<Mat> entries = entries_of(metric.matrix)) {
    result.matrix = sparse_copy(entries);
    const Ref<Vec> factors = range_vector(result.matrix);
    copy_entries(scale, factors);
    check(MatDiagonalScale(result.matrix, factors, factors));
  } else {
    result.matrix = shell_matrix(scale, scale, [=](Vec in, Vec out) {
      check(VecPointwiseMult(out, scale, plain->ball_image(masked(in, scale))));
    });
  }
  const Block& columns = plain->null_space().columns();
  std::vector<Ref<Vec>> free(columns.count());
  for (Index j = 0; j < columns.count(); ++j) free[j] = masked(columns.vector(j), inverse);
  if (!free.empty()) set_null_space(result.matrix, free);

  // Its own prefix keeps the options for M's solver from replacing this one.
  result.solver = conjugate_gradients(result.matrix, 0);
  check(KSPSetType(result.solver, KSPPREONLY));
  check(KSPSetOptionsPrefix(result.solver, (prefix + "ivanov_weighted_").c_str()));
  precondition_by(result.solver, scale, [=](Vec in, Vec out) {
    check(VecPointwiseMult(out, inverse, plain->solved(masked(inverse, in))));
  });
  if (metric.root)
    result.root = [=](Vec in, Vec out) {
      metric.root(in, out);
      check(VecPointwiseMult(out, out, scale));
    };
  return result;
}

}  // namespace ivanov
