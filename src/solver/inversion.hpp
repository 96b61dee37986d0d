// One call of Solver::solve: from the start or a checkpoint, over the levels, to the summary.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ivanov/solver.hpp"
#include "record/json.hpp"
#include "solver/stage.hpp"

namespace ivanov {

class Inversion {
 public:
  Inversion(const Solver& solver, const std::vector<Problem>& problems, Vec x);

  /// `guess` may be null. Sets x, and `prediction` if there was a good point.
  Summary solve(Vec guess, Ref<Vec>& prediction);
  /// After `solve`, which returned the summary. They go on from what the run has cached.
  std::shared_ptr<Laplace> error_bars(const Summary& summary);

 private:
  Ending check_levels(Vec guess);
  /// Reads the checkpoint, and returns the offset that it holds.
  Ref<Vec> resume(Memo& state);
  Ending solve_levels(Vec guess);
  /// Enters how the stage ended in the summary.
  void enter(const Stage& stage, const Ending& ending);
  /// What the next level starts from. Nothing if there is no need to go on.
  std::optional<Heritage> bequeath(const Stage& stage, const Ending& ending);
  void save(Stage& stage);
  void after_step(Stage& stage);
  void notice(const std::string& sentence);
  void watch_metric();
  void watch_jump(double misfit, double change);
  void tally();
  void conclude(const Ending& ending);
  Level& level() const { return levels_[index_]; }

  const Solver& solver_;
  const Options options_;
  Vec x_;
  MPI_Comm comm_;
  double start_time_;
  Poll poll_;
  Hierarchy levels_;
  int index_ = 0;  ///< The level at work.
  Fingerprint fingerprint_;
  Summary summary_;
  bool regularised_ = false;
  std::unique_ptr<FactoredSketch> sketch_;  ///< What the last stage knew of the Jacobian at x.
  std::vector<std::string> notices_;
  bool metric_noticed_ = false;
  bool checkpoint_noticed_ = false;
  Summary earlier_;  ///< The times that a checkpoint carried over.
};

}  // namespace ivanov
