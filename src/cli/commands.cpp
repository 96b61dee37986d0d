#include "cli/commands.hpp"

#include <iomanip>

#include "cli/checks.hpp"
#include "io/files.hpp"
#include "ivanov/io.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/inner_product.hpp"
#include "petsc/vectors.hpp"
#include "solver/reasons.hpp"
#include "solver/report.hpp"

namespace ivanov {
namespace {

constexpr const char* help =
    R"(ivanov solve -matrix A -data y [-sigma FILE_OR_NUMBER] [-metric M] [-prior FILE_OR_NUMBER] -output x
  Minimises the misfit of A x = y in a ball around the prior, with the radius found from the noise level.
  -data_column, -sigma_column C   pick a table's column by number or name; -sigma_column alone uses the data's file
  -start FILE_OR_NUMBER           a starting guess
  -truth FILE                     report the error against it
  -output_fit FILE                write A x
ivanov trs -hessian H -gradient g [-metric M] -ivanov_rho R -output x
  Finds the global minimiser of 1/2 x^T H x + g^T x subject to x^T M x <= R.
Both read text, CSV, Matrix Market, PETSc binary, NumPy and HDF5, and write by the extension:
.txt .csv .mtx .bin .npy .h5. Use -decimal point|comma for a text file that is ambiguous.
Exit status: 0 converged, 1 not converged, 2 bad input.
)";

/// Reads the files that options name, and notes the names for the summary.
class Files {
 public:
  explicit Files(Program& program) : program_(program), labels_(program.solver.labels) {
    options_.decimal =
        static_cast<Decimal>(find_choice("-decimal", {"detect", "point", "comma"}).value_or(0));
  }

  Ref<Mat> matrix(const std::string& name) {
    Ref<Mat> matrix = read_matrix(PETSC_COMM_WORLD, path(name), options_);
    PetscInt rows = 0;
    PetscInt columns = 0;
    check(MatGetSize(matrix, &rows, &columns));
    print(PETSC_COMM_WORLD, text("read ", shown(name), ": ", rows, " x ", columns, "\n"));
    return matrix;
  }

  /// A vector laid out like `like`. `owner` says where that size comes from.
  Ref<Vec> vector(const std::string& name, Vec like, const std::string& owner) {
    ReadOptions options = options_;
    options.column = program_.text("-" + name + "_column");
    if (!options.column.empty()) labels_[name + "_column"] = options.column;
    Ref<Vec> vector = read_vector(PETSC_COMM_WORLD, path(name), options);
    require(size(vector) == size(like), shown(name), " has ", size(vector), " entries, but ", owner);
    print(PETSC_COMM_WORLD, text("read ", shown(name), ": ", size(vector), " values\n"));
    return vector;
  }

  /// Null if the option is not given.
  Ref<Vec> vector_or_number(const std::string& name, Vec like, const std::string& owner) {
    const std::string word = program_.text("-" + name, labels_.count(name) ? labels_[name] : "");
    if (word.empty()) return nullptr;
    require(lower_case(word) != "nan" && lower_case(word) != "inf", "-", name, " ", word,
            ": must be a finite number or a file");
    const auto number = to_number(word);
    if (!number) return vector(name, like, owner);
    require(!is_set("-" + name + "_column"), "-", name, "_column needs a file, but -", name,
            " is the number ", word);
    labels_[name] = word;
    Ref<Vec> constant = duplicate(like);
    check(VecSet(constant, *number));
    return constant;
  }

  Metric metric(Vec x, const std::string& owner) {
    if (!is_set("-metric")) return {};
    Metric metric{matrix("metric"), nullptr};
    require_shape(metric.matrix, shown("metric"), x, owner, x, owner);
    try {
      InnerProduct(metric, x, "").probe();
    } catch (const InputError& error) {
      throw InputError(text(path("metric"), ": ", error.what()));
    }
    return metric;
  }

  const std::string& path(const std::string& name) {
    std::string& path = labels_[name];
    path = program_.text("-" + name, path);
    require(!path.empty(), "the option -", name, " FILE is missing; see ivanov -help");
    return path;
  }

  std::string shown(const std::string& name) { return text("-", name, " ", path(name)); }

 private:
  Program& program_;
  std::map<std::string, std::string>& labels_;
  ReadOptions options_;
};

/// Finds what is wrong with the command line before any file is read.
void check_options(Program& program) {
  program.solver.set_from_options();
  refuse_unknown_solver_options();
  if (is_set("-output")) check_output(PETSC_COMM_WORLD, program.text("-output"));
  if (!program.solver.options.summary.empty())
    check_writable(PETSC_COMM_WORLD, program.solver.options.summary);
}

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

Summary summarise(const SubproblemResult& result, const Options& options, Reason shortfall) {
  Summary summary;
  summary.converged = result.converged;
  summary.reason = !result.converged                         ? shortfall
                   : result.kind == SubproblemCase::interior ? Reason::interior
                                                             : Reason::boundary;
  summary.message = result.converged
                        ? text("This is the global minimiser; the case is ", name(result.kind), ".")
                        : sentence(shortfall);
  summary.method = "fixed";
  summary.steps = 1;
  summary.rho = options.rho;
  summary.lambda = result.multiplier;
  summary.misfit = result.value;
  summary.residual = result.residual;
  if (result.converged) summary.duality_gap = result.duality_gap;
  Counts& counts = summary.counts;
  counts.hessian = counts.products = result.products;
  counts.eigensolves = result.eigensolves;
  counts.restarts = result.restarts;
  counts.subproblems = 1;
  counts.nonconvex_subproblems = result.nonconvex;
  counts.hard_cases = result.kind == SubproblemCase::hard;
  summary.history.push_back({1, 0, result.squared_norm, result.multiplier, result.value, result.residual,
                             std::sqrt(result.squared_norm), true, result.nonconvex, std::nullopt, counts});
  return summary;
}

int trs_command(Program& program) {
  const double start_time = MPI_Wtime();
  Options& options = program.solver.options;
  SubproblemOptions settings;
  options.rtol = settings.rtol;
  check_options(program);
  require(options.rho.has_value(), "ivanov trs needs the squared radius, -ivanov_rho R");
  require(options.checkpoint.empty() && options.resume.empty() && !options.certify && !options.lcurve,
          "ivanov trs solves one subproblem: checkpoints, -ivanov_certify and -ivanov_lcurve belong to "
          "ivanov solve");
  Files files(program);
  const Ref<Mat> hessian = files.matrix("hessian");
  const Ref<Vec> x = domain_vector(hessian);
  require(size(range_vector(hessian)) == size(x), files.shown("hessian"), " is not square");
  require_symmetric(hessian, "the Hessian in " + files.path("hessian"));
  const Ref<Vec> gradient =
      files.vector("gradient", x, text(files.shown("hessian"), " has ", size(x), " rows"));

  Reason shortfall = Reason::stalled;
  settings.type = options.trs_type;
  settings.rtol = options.rtol;
  settings.cache_size = options.cache_size;
  settings.monitor = options.monitor;
  settings.interrupt = [&] {
    if (options.max_time && MPI_Wtime() - start_time > *options.max_time) shortfall = Reason::time_limit;
    if (program.solver.interrupt()) shortfall = Reason::interrupted;
    return shortfall != Reason::stalled;
  };
  const SubproblemResult result =
      solve_subproblem(hessian, gradient, *options.rho, x, settings, files.metric(x, "the gradient"));
  int worst = static_cast<int>(shortfall);
  MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);

  Summary summary = summarise(result, options, static_cast<Reason>(worst));
  summary.seconds = MPI_Wtime() - start_time;
  summary.shape = {size(x)};
  summary.labels = program.solver.labels;
  summary.labels["case"] = name(result.kind);
  print(PETSC_COMM_WORLD,
        text(reason_line(summary), std::setprecision(12), "  value    ", result.value, "\n  lambda   ",
             result.multiplier, "\n  x^T M x  ", result.squared_norm, std::setprecision(2), "\n  gap      ",
             result.duality_gap, "\n  cost     ", result.products, " products, ", result.check_products,
             " of them for the hard-case check\n"));
  std::vector<std::function<void()>> writes;
  if (is_set("-output")) writes.emplace_back([&] { write_vector(program.text("-output"), x); });
  if (!options.summary.empty())
    writes.emplace_back([&] { write_summary(PETSC_COMM_WORLD, options.summary, summary); });
  write_all(writes);
  return result.converged ? 0 : 1;
}

}  // namespace

int command_line(int argc, char** argv) {
  const std::string command = argc > 1 ? argv[1] : "";
  return Program::main(argc, argv, help, [&](Program& program) {
    if (command == "solve") return solve_command(program);
    if (command == "trs") return trs_command(program);
    require(command == "--version", command.empty() ? "no command" : "unknown command " + command,
            ": use solve or trs; see ivanov --help");
    is_set("--version");
    print(PETSC_COMM_WORLD, "ivanov " IVANOV_VERSION "\n");
    return 0;
  });
}

}  // namespace ivanov
