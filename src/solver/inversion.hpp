// One call of Solver::solve: from the start or a checkpoint, over the levels, to the summary.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "ivanov/solver.hpp"
#include "record/json.hpp"
#include "solver/notices.hpp"
#include "solver/stage.hpp"

namespace ivanov {

class Inversion {
 public:
  /// `shared` is the subspace that an earlier run has kept, or null.
  Inversion(const Solver& solver, const std::vector<Problem>& problems, Vec x,
            std::shared_ptr<Subspace> shared);

  /// `guess` may be null. Sets x, and `prediction` if there was a good point.
  Summary solve(Vec guess, Ref<Vec>& prediction);
  /// After `solve`, which returned the summary. They go on from the subspace of the run.
  std::shared_ptr<Laplace> error_bars(const Summary& summary);
  Vec outliers() const { return outliers_; }
  Level& finest() const { return levels_.finest(); }
  /// Counts the work and the time of a run that came before as its own.
  void carry(const Summary& pilot);
  /// That of the finest level, if another data set could use it.
  std::shared_ptr<Subspace> lasting_subspace() const;

 private:
  Ending check_levels(Vec guess);
  /// Reads the checkpoint, and returns the offset that it holds.
  Ref<Vec> resume(Memo& state);
  Ending solve_levels(Vec guess);
  /// Enters how the stage ended in the summary.
  void enter(const Stage& stage, const Ending& ending);
  void describe_data(Stage& stage, Ending& ending);
  /// What the next level starts from. Nothing if there is no need to go on.
  std::optional<Heritage> bequeath(const Stage& stage, const Ending& ending);
  void save(Stage& stage);
  void make_subspace(int capacity);
  void after_step(Stage& stage);
  void show_progress(const Run& run, const ModelStep& candidate);
  void watch_sharing();
  void tally();
  void conclude(const Ending& ending);
  Level& level() const { return levels_[index_]; }

  const Solver& solver_;
  const Options options_;
  Vec x_;
  MPI_Comm comm_;
  double start_time_;
  double pilot_seconds_ = 0;
  Poll poll_;
  Hierarchy levels_;
  int index_ = 0;  ///< The level at work.
  Fingerprint fingerprint_;
  Summary summary_;
  bool regularised_ = false;
  Ref<Vec> outliers_;
  std::shared_ptr<Subspace> shared_;
  long shown_products_ = 0;  ///< Their count at the last line of the monitor.
  Notices notices_;
  Summary earlier_;  ///< The times that a checkpoint carried over.
};

}  // namespace ivanov
