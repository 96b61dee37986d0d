// `ivanov trs`: one subproblem from files.
#include <cmath>
#include <iomanip>
#include <optional>
#include <string>

#include "cli/commands.hpp"
#include "cli/frame.hpp"
#include "cli/metric.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "record/reasons.hpp"
#include "record/report.hpp"
#include "solver/description.hpp"

namespace ivanov {
namespace {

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

}  // namespace

int trs_command(Program& program) {
  const double start_time = MPI_Wtime();
  Options& options = program.solver.options;
  SubproblemOptions settings;
  options.rtol = settings.rtol;
  Inputs inputs(program.solver.labels);
  Frame frame(program);
  frame.check(true, Inputs::options_of({"-hessian", "-gradient", "-metric"}));
  require(options.rho.has_value(), "ivanov trs needs the squared radius, -ivanov_rho R");
  require(options.checkpoint.empty() && options.resume.empty() && !options.certify && !options.lcurve &&
              !options.estimate_noise,
          "ivanov trs solves one subproblem: checkpoints, -ivanov_certify, -ivanov_estimate_noise and "
          "-ivanov_lcurve belong to "
          "ivanov solve");
  inputs.require_files({"-hessian", "-gradient"}, {"-metric"});
  const Ref<Mat> hessian = inputs.symmetric_matrix("-hessian", "the Hessian in " + inputs.path("-hessian"));
  const Ref<Vec> x = domain_vector(hessian);
  Side unknowns{x, text(inputs.shown("-hessian"), " has ", size(x), " rows")};
  const Ref<Vec> gradient = inputs.vector("-gradient", unknowns);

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
      solve_subproblem(hessian, gradient, *options.rho, x, settings, read_metric(inputs, unknowns));
  int worst = static_cast<int>(shortfall);
  MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD);

  Summary summary = summarise(result, options, static_cast<Reason>(worst));
  summary.seconds = MPI_Wtime() - start_time;
  summary.shape = {size(x)};
  summary.labels = program.solver.labels;
  describe_layouts(unknowns.layout, {}, summary);
  summary.labels["case"] = name(result.kind);
  print(PETSC_COMM_WORLD,
        text(reason_line(summary), std::setprecision(12), "  value    ", result.value, "\n  lambda   ",
             result.multiplier, "\n  x^T M x  ", result.squared_norm, std::setprecision(2), "\n  gap      ",
             result.duality_gap, "\n  cost     ", result.products, " products, ", result.check_products,
             " of them for the hard-case check\n"));
  if (const std::string path = program.text("-output"); !path.empty())
    frame.add(path, [&, path] { write_array(path, x, unknowns.layout); });
  if (!options.summary.empty())
    frame.add(options.summary, [&] { write_summary(PETSC_COMM_WORLD, options.summary, summary); });
  frame.write();
  return result.converged ? 0 : 1;
}

}  // namespace ivanov
