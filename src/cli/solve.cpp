// `ivanov solve`: a linear problem from files.
#include "cli/commands.hpp"
#include "cli/inputs.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The constant x that predicts the total count. A prior of zero predicts none, which Poisson refuses.
Ref<Vec> flat_start(Mat matrix, Vec data) {
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> prediction = duplicate(data);
  double predicted = 0;
  double counted = 0;
  check(VecSet(x, 1));
  check(MatMult(matrix, x, prediction));
  check(VecSum(prediction, &predicted));
  check(VecSum(data, &counted));
  check(VecSet(x, predicted != 0 ? counted / predicted : 0));
  return x;
}

}  // namespace

int solve_command(Program& program) {
  check_options(program);
  Files files(program);
  const std::string data_path = files.path("data");
  const Ref<Mat> matrix = files.matrix("matrix");
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> range = range_vector(matrix);
  const std::string rows = text(files.shown("matrix"), " has ", size(range), " rows");
  const std::string columns = text(files.shown("matrix"), " has ", size(x), " columns");

  Problem problem;
  problem.model = linear_model(matrix);
  problem.data = files.vector("data", range, rows);
  if (is_set("-sigma_column")) program.solver.labels["sigma"] = data_path;
  problem.sigma = files.vector_or_number("sigma", range, rows);
  if (problem.sigma)
    require_entries(problem.sigma, files.shown("sigma") + ": sigma", "positive",
                    [](double sigma) { return sigma > 0; });
  problem.prior = files.vector_or_number("prior", x, columns);
  problem.truth = files.vector_or_number("truth", x, columns);
  problem.metric = files.metric(x, "x");
  Ref<Vec> start = files.vector_or_number("start", x, columns);
  if (!start && !problem.prior && program.solver.options.misfit == MisfitType::poisson)
    start = flat_start(matrix, problem.data);
  return program.solve(problem, start ? start : x, start);
}

}  // namespace ivanov
