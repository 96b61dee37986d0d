#include "solver/notices.hpp"

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "petsc/text.hpp"
#include "radius/rule.hpp"
#include "record/report.hpp"

namespace ivanov {
namespace {

/// A good preconditioner takes tens of iterations. From this many on, the metric outweighs most models.
constexpr PetscInt slow_metric = 300;
/// A level has lost the gain of the one below if it starts this many times higher,
constexpr double jump_ratio = 10;
/// or gives back this share of the first misfit.
constexpr double jump_share = 0.03;

/// Whether x has moved on at the noise level towards a smaller norm, in steps that do not shrink.
bool drifts(const Run& run, const std::vector<Step>& history) {
  if (run.steps() <= patience + 2 || !run.goal.has_window()) return false;
  const auto first = history.end() - patience - 2;
  const Window window = run.window();
  const auto near = [&](const Step& step) {
    return window.distance(step.misfit) <= window.upper - window.lower;
  };
  const auto length = [](auto from) { return from[0].step_length + from[1].step_length; };
  return std::all_of(first, history.end(), near) && history.back().rho < first->rho &&
         length(history.end() - 2) > length(first + 2) / 2;
}

}  // namespace

void Notices::add(const std::string& topic, const std::string& sentence) {
  if (!topics_.insert(topic).second) return;
  print_notice(comm_, sentence);
  sentences_ += " " + sentence;
}

void Notices::watch_step(const Run& run, const std::vector<Step>& history) {
  InnerProduct& metric = run.level.ball.metric;
  if (metric.most_iterations() >= slow_metric) {
    add("metric", text("Warning: a solve with the metric took ", metric.most_iterations(),
                       " iterations. Give it a solver: a KSP in Metric::solver or TaoIvanovSetMetric, or for "
                       "an assembled "
                       "matrix a preconditioner, such as -",
                       prefix_, "ivanov_metric_pc_type gamg."));
  }
  const Evaluator& evaluator = run.level.evaluator;
  if (evaluator.misfit() && !run.level.problem.model.linear && !run.level.ball.regulariser &&
      drifts(run, history) && metric.diagonal()) {
    add("drift",
        text("Warning: the misfit has been at the noise level since step ", run.steps() - patience - 1,
             ", but x keeps moving to lower its norm. The likely cause is a metric with no derivatives, in "
             "which spikes explain a nonlinear model's data more cheaply than a smooth x. An H1 metric takes "
             "far fewer steps."));
  }
}

void Notices::watch_jump(int level, double misfit, double change, double first_misfit, double noise) {
  const bool small = change <= jump_ratio * std::abs(misfit) && change <= jump_share * std::abs(first_misfit);
  if (change <= noise || small) return;
  add(text("jump ", level), text("Warning: the misfit jumps by ", change, " between levels ", level, " and ",
                                 level + 1, ", from ", misfit,
                                 ", so much of the coarser level's work is lost. Either it is too coarse, or "
                                 "the interpolation does not "
                                 "keep the function, as when it ignores hanging nodes."));
}

}  // namespace ivanov
