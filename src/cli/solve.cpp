// `ivanov solve`: a linear problem from files.
#include "cli/commands.hpp"
#include "cli/frame.hpp"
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
  Frame(program).check(
      true, Inputs::options_of({"-matrix", "-data", "-sigma", "-metric", "-prior", "-start", "-truth"}));
  Inputs inputs(program.solver.labels);
  inputs.require_files({"-matrix", "-data"}, {"-sigma", "-metric", "-prior", "-start", "-truth"});
  const Ref<Mat> matrix = inputs.system_matrix("-matrix");
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> range = range_vector(matrix);
  Side rows{range, text(inputs.shown("-matrix"), " has ", size(range), " rows")};
  Side columns{x, text(inputs.shown("-matrix"), " has ", size(x), " columns")};

  Problem problem;
  problem.model = linear_model(matrix);
  problem.data = inputs.data("-data", rows);
  problem.sigma = inputs.vector_or_number("-sigma", rows, "-data");
  if (problem.sigma)
    require_entries(problem.sigma, inputs.shown("-sigma") + ": sigma", "positive",
                    [](double sigma) { return sigma > 0; });
  problem.prior = inputs.vector_or_number("-prior", columns);
  problem.truth = inputs.vector_or_number("-truth", columns);
  problem.metric = inputs.metric(columns);
  Ref<Vec> start = inputs.vector_or_number("-start", columns);
  program.solution_layout = columns.layout;
  program.data_layout = rows.layout;
  if (!start && !problem.prior && program.solver.options.misfit == MisfitType::poisson)
    start = flat_start(matrix, problem.data);
  return program.solve(problem, start ? start : x, start);
}

}  // namespace ivanov
