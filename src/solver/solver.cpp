// The public Solver: checks before an inversion, and reports after it.
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ball/fields.hpp"
#include "ball/metric_family.hpp"
#include "io/files.hpp"
#include "model/real_form.hpp"
#include "petsc/complex.hpp"
#include "petsc/database.hpp"
#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "petsc/memory.hpp"
#include "petsc/spares.hpp"
#include "posterior/laplace.hpp"
#include "record/report.hpp"
#include "solver/description.hpp"
#include "solver/inversion.hpp"
#include "solver/learning.hpp"
#include "solver/options.hpp"

namespace ivanov {

struct Solver::Shared {
  std::shared_ptr<Subspace> subspace;
};

void Solver::set_from_options(MPI_Comm comm) {
  const QuietErrors quiet;
  if (help_wanted()) print(comm, "Ivanov options:\n" + list_options(options, prefix, true));
  read_options(prefix, options);
}

Summary Solver::solve(const Problem& problem, Vec x) { return run({problem}, x, false); }

Summary Solver::solve_from(const Problem& problem, Vec x) { return run({problem}, x, true); }

Summary Solver::solve(const std::vector<Problem>& levels, Vec x) { return run(levels, x, false); }

const Posterior& Solver::posterior() const {
  require(posterior_.has_value(), "there are no error bars: ",
          why_no_posterior_.empty() ? "set Options::error_bars before the solve" : why_no_posterior_);
  return *posterior_;
}

Summary Solver::run(const std::vector<Problem>& levels, Vec x, bool from_guess) {
  const QuietErrors quiet;
  require(x, "solve needs a vector for x");
  require(!levels.empty(), "the hierarchy has no levels");
  Summary summary;
  in_all_groups(comm_of(x), [&] {
    std::vector<Problem> real(levels.size());
    std::transform(levels.begin(), levels.end(), real.begin(), real_form);
    summary = run_real(real, x, from_guess);
  });
  prediction_ = prediction_for(levels.back(), prediction_);
  outliers_ = flags_for(levels.back(), outliers_);
  return summary;
}

Summary Solver::run_real(const std::vector<Problem>& levels, Vec x, bool from_guess) {
  MPI_Comm comm = comm_of(x);
  const std::shared_ptr<Options> restore(&options,
                                         [given = options.ball](Options* own) { own->ball = given; });
  if (!levels.back().fields.empty()) {
    const BallType ball = ball_of(levels.back().fields);
    require(options.ball == BallType::quadratic || ball != BallType::quadratic, "-", prefix,
            "ivanov_ball does not reach several fields: each has its own kind of ball");
    options.ball = ball;
  }
  validate(options, prefix);
  if (from_guess) require_finite(x, "the starting guess");
  require(!from_guess || !has_imaginary_part(x), "the starting guess is complex, but x is real");
  const std::string start = "-" + prefix + "ivanov_";
  const NamedPath summary_file = {start + "summary", options.summary};
  require_distinct(comm, {summary_file}, {{start + "resume", options.resume}});
  require_distinct(comm, {summary_file, {start + "checkpoint", options.checkpoint}}, {});
  if (!options.summary.empty()) check_writable(comm, options.summary);
  if (!options.checkpoint.empty()) check_writable(comm, options.checkpoint);

  reserve_blas_buffer(comm);
  const Spares spares;
  Event event("IvanovSolve");
  const Event::Scope scope(event);
  prediction_ = nullptr;
  posterior_.reset();
  why_no_posterior_.clear();
  outliers_ = nullptr;
  const std::vector<Axis> axes = axes_of(x, levels.back().axes, "x");
  const Ref<Vec> data = levels.back().data;
  const std::vector<Axis> data_axes =
      axes_of(levels.back().data_type == DataType::pairs ? greater_parts(data) : data,
              levels.back().data_axes, "the data");
  const bool learns = levels.back().metric.family != nullptr;
  Pilot pilot = learns ? learn_metric(*this, levels, x, from_guess) : Pilot();
  Summary summary = pilot.summary;
  std::optional<Inversion> inversion;
  if (!learns || summary.length) {
    std::vector<Problem> problems = levels;
    for (Problem& problem : problems)
      problem.metric = chosen_member(problem.metric, summary.length, summary.smoothness);
    inversion.emplace(*this, problems, x, options.share_subspace && shared_ ? shared_->subspace : nullptr);
    inversion->carry(pilot.summary);
    inversion->finest().recycling.take_over(std::exchange(pilot.basis, nullptr));
    summary = inversion->solve(pilot.guess ? pilot.guess.get() : from_guess ? x : nullptr, prediction_);
    outliers_ = inversion->outliers();
    shared_ =
        options.share_subspace ? std::make_shared<Shared>(Shared{inversion->lasting_subspace()}) : nullptr;
  } else {
    prediction_ = pilot.prediction;
  }
  summary.shape = shape_of(x, axes);
  summary.axes = axes;
  summary.data_axes = data_axes;
  describe_constants(levels.back(), options, summary);
  if (options.error_bars) {
    // Whatever keeps the bars from being had must not lose the solution.
    try {
      require(inversion.has_value(), "the run did not reach a minimiser");
      const std::shared_ptr<Laplace> laplace = inversion->error_bars(summary);
      posterior_ = Posterior(laplace);
      if (!laplace->warning().empty()) summary.message += " " + laplace->warning();
      summary.error_bar_counts = posterior_->counts();
    } catch (const Error& error) {
      why_no_posterior_ = error.what();
      summary.message += text(" There are no error bars: ", why_no_posterior_, ".");
    }
  }

  summary.message = Phrasing::of(summary.message);
  try {
    if (!options.summary.empty()) write_summary(comm, options.summary, summary);
  } catch (const InputError& error) {
    const std::string warning = text("Warning: the summary was not saved: ", error.what(), ".");
    print_notice(comm, warning);
    summary.message += " " + warning;
  }
  if (options.view) {
    print(comm, text("Ivanov solver on ", ranks_in(comm), " ranks, with ", size(x), " unknowns:\n",
                     list_options(options, prefix, false), result_lines(summary)));
  }
  if (options.converged_reason) print(comm, reason_line(summary));
  return summary;
}

}  // namespace ivanov
