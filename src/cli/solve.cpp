// `ivanov solve`: a linear problem from files.
#include <cmath>
#include <string>
#include <vector>

#include "cli/commands.hpp"
#include "cli/frame.hpp"
#include "cli/metric.hpp"
#include "cli/series.hpp"
#include "model/forward.hpp"
#include "petsc/complex.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// With -missing skip, the matrix may have gaps too, but only in the rows of data that are left out.
void require_rows_of_kept_data(Mat matrix, const Problem& problem, const std::string& name) {
  const Ref<Vec> zeros = duplicate(problem.data);
  check(MatMult(matrix, duplicate(domain_vector(matrix)), zeros));
  const auto kept = [](double zero, double datum, double sigma) {
    return std::isnan(datum) || sigma == infinity ? 0 : zero;
  };
  const auto either = [](double datum, double other) { return datum + other; };
  const Ref<Vec> data = problem.data_type == DataType::pairs
                            ? entrywise(either, problem.data, times_i(problem.data))
                            : problem.data;
  require_finite(entrywise(kept, zeros, data, problem.sigma ? problem.sigma : problem.data),
                 "the rows of " + name + " whose data are not missing");
}

Ref<Mat> with_zero_imaginary_parts(const Ref<Mat>& matrix) {
  const Ref<Vec> real = range_vector(matrix);
  const auto product = [=](Vec x, Vec out) {
    check(MatMult(matrix, x, real));
    copy_entries(pairs_of(real), out);
  };
  const auto transpose = [=](Vec pairs, Vec out) {
    from_pairs(pairs, real);
    check(VecRealPart(real));
    check(MatMultTranspose(matrix, real, out));
  };
  return shell_matrix(pairs_of(real), domain_vector(matrix), product, transpose);
}

}  // namespace

int solve_command(Program& program) {
  const std::vector<std::string> optional = {
      "-sigma",       "-covariance", "-metric", "-stiffness", "-mass",  "-prior",       "-lower",
      "-upper",       "-start",      "-truth",  "-groups",    "-gains", "-differences", "-difference_weights",
      "-ball_weights"};
  std::vector<std::string> known = Inputs::options_of(optional);
  for (const std::string& option : Inputs::options_of({"-matrix", "-data", "-series", "-nullspace"}))
    known.push_back(option);
  known.insert(known.end(), {"-missing", "-length", "-smoothness", "-spacing", "-components"});
  const bool series = is_set("-series");
  program.solver.options.share_subspace = series;
  Frame(program).check(true, known);
  require(!series || !is_set("-data"), "-series takes the place of -data: give only one of them");
  Inputs inputs(program.solver.labels);
  inputs.require_files({"-matrix", series ? "-series" : "-data"}, optional);
  if (find_text("-nullspace").value_or("constant") != "constant") inputs.require_files({"-nullspace"}, {});
  const bool has_sigma = is_set("-sigma") || is_set("-sigma_column");
  require(!has_sigma || !is_set("-covariance"),
          "-covariance takes the place of -sigma: give only one of them");
  const bool skips = find_choice("-missing", {"refuse", "skip"}).value_or(0) == 1;
  ReadOptions gaps;
  gaps.keep_missing = skips;
  Ref<Mat> matrix = inputs.system_matrix("-matrix", gaps);
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> range =
      inputs.has_complex_matrix() ? greater_parts(range_vector(matrix)) : range_vector(matrix);
  Side rows{range, text(inputs.shown("-matrix"), " has ", size(range), " rows")};
  Side columns{x, text(inputs.shown("-matrix"), " has ", size(x), " columns")};

  Problem problem;
  problem.skip_missing = skips;
  const std::vector<Ref<Vec>> sets = series ? inputs.columns("-series", rows, "data set", true)
                                            : std::vector{inputs.data("-data", rows, gaps)};
  problem.data = sets.front();
  const bool complex = size(problem.data) > size(range);
  require(complex || !inputs.has_complex_matrix(), inputs.shown("-matrix"),
          " is complex, but the data are real");
  if (complex) problem.data_type = DataType::pairs;
  if (complex && !inputs.has_complex_matrix()) matrix = with_zero_imaginary_parts(matrix);
  problem.model = linear_model(matrix);
  const auto of_each_datum = [&](const std::string& option, const ReadOptions& kept) {
    const Ref<Vec> values = inputs.vector_or_number(option, rows, kept, series ? "" : "-data");
    return complex ? for_both_parts(values) : values;
  };
  ReadOptions unlabelled;
  unlabelled.keep_missing = true;
  problem.gains = of_each_datum("-gains", unlabelled);
  gaps.keep_infinite = true;
  problem.sigma = of_each_datum("-sigma", gaps);
  if (problem.sigma) {
    const auto checked = [](double sigma, double datum) {
      return sigma == infinity || std::isnan(datum) ? 1 : sigma;
    };
    require_entries(entrywise(checked, problem.sigma, problem.data), inputs.shown("-sigma") + ": sigma",
                    "positive", [](double sigma) { return sigma > 0; });
  }
  if (skips) require_rows_of_kept_data(matrix, problem, inputs.shown("-matrix"));
  if (is_set("-covariance"))
    problem.covariance =
        inputs.symmetric_matrix("-covariance", inputs.path("-covariance") + ": the covariance", &rows);
  if (complex) problem.covariance = acting_on_pairs(problem.covariance);
  problem.groups = of_each_datum("-groups", {});
  gaps.keep_missing = false;
  problem.lower = inputs.vector_or_number("-lower", columns, gaps);
  problem.upper = inputs.vector_or_number("-upper", columns, gaps);
  problem.prior = inputs.vector_or_number("-prior", columns);
  problem.truth = inputs.vector_or_number("-truth", columns);
  Ref<Vec> start = inputs.vector_or_number("-start", columns);
  problem.ball_weights = inputs.vector_or_number("-ball_weights", columns);
  problem.metric = read_metric(inputs, columns);
  problem.differences = read_differences(inputs, columns, program.solver.options.ball);
  program.solution_layout = columns.layout;
  program.data_layout = rows.layout;
  const bool flat = !start && !problem.prior && program.solver.options.misfit == MisfitType::poisson;
  const auto solve = [&](int index) {
    problem.data = sets[index];
    const Ref<Vec> guess = flat ? flat_start(matrix, problem.data) : start ? copy_of(start) : nullptr;
    return program.solve(problem, guess ? guess : x, guess);
  };
  return series ? solve_series(program, static_cast<int>(sets.size()), solve) : solve(0);
}

}  // namespace ivanov
