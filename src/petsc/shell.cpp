// MatShells made of lambdas.
#include <memory>
#include <utility>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "petsc/versions.hpp"

namespace ivanov {
namespace {

struct Shell {
  Product product;
  Product transpose;
};

Shell* shell_of(Mat matrix) {
  Shell* shell = nullptr;
  (void)MatShellGetContext(matrix, &shell);
  return shell;
}

// After a product, a debugging PETSc makes a reduction, in which the ranks that did not fail would wait.
PetscErrorCode apply(const Product& product, Vec in, Vec out) {
  return as_error_code(PETSC_COMM_SELF, [&] {
    if (!checks_collectives) return product(in, out);
    collectively(comm_of(in), [&] { product(in, out); });
  });
}

PetscErrorCode multiply(Mat matrix, Vec in, Vec out) { return apply(shell_of(matrix)->product, in, out); }

PetscErrorCode multiply_transpose(Mat matrix, Vec in, Vec out) {
  return apply(shell_of(matrix)->transpose, in, out);
}

// MATOP_DESTROY has one signature in all PETSc versions, unlike MatShellSetContextDestroy.
PetscErrorCode destroy(Mat matrix) {
  delete shell_of(matrix);
  return PetscErrorCode(0);
}

template <class Function>
void set_operation(Mat matrix, MatOperation operation, Function* function) {
  check(MatShellSetOperation(matrix, operation, reinterpret_cast<AnyOperation>(function)));
}

}  // namespace

Ref<Mat> shell_matrix(Vec range, Vec domain, Product product, Product transpose) {
  require(range && domain && product, "shell_matrix needs two vectors and a product");
  auto shell = std::make_unique<Shell>(Shell{std::move(product), std::move(transpose)});
  Ref<Mat> matrix;
  check(MatCreateShell(comm_of(range), local_size(range), local_size(domain), size(range), size(domain),
                       shell.get(), matrix.out()));
  set_operation(matrix, MATOP_DESTROY, destroy);
  const Shell* owned_by_matrix = shell.release();
  set_operation(matrix, MATOP_MULT, multiply);
  if (owned_by_matrix->transpose) set_operation(matrix, MATOP_MULT_TRANSPOSE, multiply_transpose);
  return matrix;
}

}  // namespace ivanov
