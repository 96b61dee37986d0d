#include "ivanov/program.hpp"

#include <slepcsys.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <functional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "cli/frame.hpp"
#include "cli/inputs.hpp"
#include "model/real_form.hpp"
#include "petsc/complex.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/memory.hpp"
#include "record/report.hpp"
#include "solver/description.hpp"
#include "solver/options.hpp"

namespace ivanov {
namespace {

/// A signal handler can reach nothing but a global. Only Program::main installs one.
volatile std::sig_atomic_t signalled = 0;

class StopSignals {
 public:
  StopSignals() {
    signalled = 0;
    for (std::size_t i = 0; i < std::size(signals); ++i) {
      struct sigaction action = {};
      action.sa_flags = SA_RESTART;
      action.sa_handler = [](int) { signalled = 1; };
      if (signals[i] == SIGINT) action.sa_flags |= SA_RESETHAND;  // A second Ctrl-C ends the run at once.
      // A file-size limit should fail the write, not end the run.
      if (signals[i] == SIGXFSZ) action.sa_handler = [](int) {};
      if (signals[i] == SIGPIPE) action.sa_handler = SIG_DFL;  // PETSc would report a crash under `| head`.
      sigaction(signals[i], &action, &before_[i]);
    }
  }
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;
  ~StopSignals() {
    for (std::size_t i = 0; i < std::size(signals); ++i) sigaction(signals[i], &before_[i], nullptr);
  }

 private:
  static constexpr int signals[] = {SIGINT, SIGTERM, SIGUSR1, SIGXFSZ, SIGPIPE};
  struct sigaction before_[std::size(signals)] = {};
};

/// Prints the error once. If other ranks do not arrive with it, they are stuck in a collective call.
void report_failure(MPI_Comm comm, const char* message) {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(comm, &request);
  int all_here = 0;
  for (const double start = MPI_Wtime(); !all_here && MPI_Wtime() - start < 20;) {
    MPI_Test(&request, &all_here, MPI_STATUS_IGNORE);
    if (!all_here) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  if (!all_here || rank_in(comm) == 0) std::fprintf(stderr, "error: %s\n", message);
  if (!all_here) MPI_Abort(comm, 2);
}

int run_body(int argc, char** argv, const char* help, const std::function<int(Program&)>& body) {
  const StopSignals signals;
  const QuietErrors quiet;
  MPI_Comm errors = MPI_COMM_NULL;
  MPI_Comm_dup(PETSC_COMM_WORLD, &errors);
  int status = 0;
  try {
    Program program;
    Frame(program).start(argc, argv, help);
    program.solver.options.monitor = true;
    program.solver.interrupt = [] { return signalled != 0; };
    if (help_wanted() || is_set("--help")) {
      print(PETSC_COMM_WORLD, text(help_wanted() ? "\n" : "", help, "\nIvanov options:\n",
                                   list_options(program.solver.options, "", true)));
    } else {
      reserve_blas_buffer(PETSC_COMM_WORLD);
      for (const char* option : {"-ball", "-ivanov_ball"}) {
        if (const auto ball = find_choice(option, ball_names()))
          program.solver.options.ball = static_cast<BallType>(*ball);
      }
      status = body(program);
      warn_of_unread_options();
    }
  } catch (const std::exception& error) {
    report_failure(errors, dynamic_cast<const std::bad_alloc*>(&error) ? "out of memory" : error.what());
    status = 2;
  }
  MPI_Comm_free(&errors);
  return status;
}

}  // namespace

int Program::main(int argc, char** argv, const char* help, const std::function<int(Program&)>& body) {
  const bool ours = !PetscInitializeCalled;
  if (ours && SlepcInitialize(&argc, &argv, nullptr, nullptr)) return 2;
  const int status = run_body(argc, argv, help, body);
  return ours && SlepcFinalize() ? 2 : status;
}

long Program::integer(const std::string& option, long fallback, long least) const {
  const long value = find_integer(option).value_or(fallback);
  require(value >= least, option, " ", value, ": must be at least ", least);
  return value;
}

double Program::real(const std::string& option, double fallback, double least) const {
  const double value = find_real(option).value_or(fallback);
  require(value >= least, option, " ", value, ": must be at least ", least);
  return value;
}

std::string Program::text(const std::string& option, const std::string& fallback) const {
  return find_text(option).value_or(fallback);
}

Ref<Vec> Program::read_vector(const std::string& option, const ReadOptions& options) {
  return Inputs(solver.labels).vector(option, options);
}

Ref<Mat> Program::read_matrix(const std::string& option, const ReadOptions& options) {
  return Inputs(solver.labels).matrix(option, options);
}

void Program::add_output(const std::string& option, const std::string& path, std::function<void()> write) {
  outputs_.push_back({option, path, std::move(write)});
}

void Program::check_command_line() { Frame(*this).check(true); }

int Program::solve(const Problem& problem, Vec x, bool from_guess) {
  return run(problem, x,
             [&] { return from_guess ? solver.solve_from(problem, x) : solver.solve(problem, x); });
}

int Program::solve(const std::vector<Problem>& levels, Vec x) {
  require(!levels.empty(), "the hierarchy has no levels");
  return run(levels.back(), x, [&] { return solver.solve(levels, x); });
}

int Program::run(const Problem& finest, Vec x, const std::function<Summary()>& solve) {
  MPI_Comm comm = PETSC_COMM_WORLD;
  Frame frame(*this);
  frame.check(false);
  const auto output = [&](const char* option, const char* label, bool possible, const ArrayLayout& layout,
                          const std::function<Ref<Vec>()>& vector) {
    const std::string path = text(option);
    if (path.empty()) return;
    require(possible, option, ": this problem has no ", label);
    frame.add(path, [=] {
      if (const Ref<Vec> values = vector()) write_array(path, values, layout, label);
    });
  };
  const Problem real = real_form(finest);
  const auto of_each_datum = [](const Problem& problem, const Ref<Vec>& parts) {
    return problem.data_type == DataType::pairs ? greater_parts(parts) : parts;
  };
  const auto deviations = [&] {
    return of_each_datum(real, data_deviations(real, solver.options, summary, solver.prediction()));
  };
  const ArrayLayout as_data{data_layout.sizes, data_layout.order, finest.data_type == DataType::pairs};
  output("-output", "solution", true, solution_layout, [&] { return x; });
  output("-output_fit", "fit", finest.data, as_data, [&] { return solver.prediction(); });
  output("-output_data", "data", finest.data, as_data, [&] { return finest.data; });
  output("-output_truth", "truth", finest.truth, solution_layout, [&] { return finest.truth; });
  output("-output_prior", "prior", true, solution_layout,
         [&] { return finest.prior ? finest.prior : duplicate(x); });
  output("-output_sigma", "sigma", has_deviations(finest, solver.options), data_layout, deviations);
  output("-output_outliers", "outliers",
         finest.data && !finest.misfit && !finest.covariance && !finest.precision &&
             (solver.options.misfit == MisfitType::squares || solver.options.misfit == MisfitType::huber),
         data_layout, [&] { return of_each_datum(finest, solver.outliers()); });
  // A run that did not converge has said why it has none, and keeps its own exit status.
  for (const auto& [label, member] :
       {std::pair("deviation", &Posterior::deviation), {"error", &Posterior::error}}) {
    const std::string option = std::string("-output_") + label;
    if (text(option).empty()) continue;
    solver.options.error_bars = true;
    output(option.c_str(), label, true, solution_layout, [&, member = member]() -> Ref<Vec> {
      if (!summary.converged && !summary.error_bar_counts) return nullptr;
      Posterior posterior = solver.posterior();
      posterior.set_interrupt(solver.interrupt);
      Ref<Vec> bars = (posterior.*member)();
      summary.error_bar_counts = posterior.counts();
      return bars;
    });
  }
  // The summary is written here, so that a failure to write it cannot lose the solution.
  const std::string summary_path = std::exchange(solver.options.summary, "");
  if (!summary_path.empty()) frame.add(summary_path, [&] { write_summary(comm, summary_path, summary); });

  summary = solve();
  solver.options.summary = summary_path;
  describe_layouts(solution_layout, data_layout, summary);
  if (!solver.options.view) print(comm, result_lines(summary));
  frame.write();
  return summary.converged ? 0 : 1;
}

}  // namespace ivanov
