// `ivanov solve`: a linear problem from files.
#include <cmath>
#include <string>
#include <vector>

#include "cli/commands.hpp"
#include "cli/frame.hpp"
#include "cli/metric.hpp"
#include "model/misfits.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

int solve_command(Program& program) {
  const std::vector<std::string> optional = {"-sigma", "-covariance", "-metric", "-stiffness", "-mass",
                                             "-prior", "-lower",      "-upper",  "-start",     "-truth"};
  std::vector<std::string> known = Inputs::options_of(optional);
  for (const std::string& option : Inputs::options_of({"-matrix", "-data", "-nullspace"}))
    known.push_back(option);
  known.insert(known.end(), {"-missing", "-length", "-smoothness"});
  Frame(program).check(true, known);
  Inputs inputs(program.solver.labels);
  inputs.require_files({"-matrix", "-data"}, optional);
  if (find_text("-nullspace").value_or("constant") != "constant") inputs.require_files({"-nullspace"}, {});
  const bool has_sigma = is_set("-sigma") || is_set("-sigma_column");
  require(!has_sigma || !is_set("-covariance"),
          "-covariance takes the place of -sigma: give only one of them");
  const bool skips = find_choice("-missing", {"refuse", "skip"}).value_or(0) == 1;
  const Ref<Mat> matrix = inputs.system_matrix("-matrix");
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> range = range_vector(matrix);
  Side rows{range, text(inputs.shown("-matrix"), " has ", size(range), " rows")};
  Side columns{x, text(inputs.shown("-matrix"), " has ", size(x), " columns")};

  Problem problem;
  problem.model = linear_model(matrix);
  ReadOptions gaps;
  problem.skip_missing = gaps.keep_missing = skips;
  problem.data = inputs.data("-data", rows, gaps);
  gaps.keep_infinite = true;
  problem.sigma = inputs.vector_or_number("-sigma", rows, gaps, "-data");
  if (problem.sigma) {
    const auto checked = [](double sigma, double datum) {
      return sigma == infinity || std::isnan(datum) ? 1 : sigma;
    };
    require_entries(entrywise(checked, problem.sigma, problem.data), inputs.shown("-sigma") + ": sigma",
                    "positive", [](double sigma) { return sigma > 0; });
  }
  if (is_set("-covariance"))
    problem.covariance =
        inputs.symmetric_matrix("-covariance", inputs.path("-covariance") + ": the covariance", &rows);
  gaps.keep_missing = false;
  problem.lower = inputs.vector_or_number("-lower", columns, gaps);
  problem.upper = inputs.vector_or_number("-upper", columns, gaps);
  problem.prior = inputs.vector_or_number("-prior", columns);
  problem.truth = inputs.vector_or_number("-truth", columns);
  problem.metric = read_metric(inputs, columns);
  Ref<Vec> start = inputs.vector_or_number("-start", columns);
  program.solution_layout = columns.layout;
  program.data_layout = rows.layout;
  if (!start && !problem.prior && program.solver.options.misfit == MisfitType::poisson)
    start = flat_start(matrix, problem.data);
  return program.solve(problem, start ? start : x, start);
}

}  // namespace ivanov
