// One call of Solver::solve: from the start or a checkpoint, over the levels, to the summary.
#pragma once

#include "ivanov/solver.hpp"
#include "solver/json.hpp"
#include "solver/run.hpp"

namespace ivanov {

class Inversion {
 public:
  Inversion(const Solver& solver, const std::vector<Problem>& problems, Vec x);

  /// `guess` may be null. Sets x, and `prediction` if there was a good point.
  Summary solve(Vec guess, Ref<Vec>& prediction);

 private:
  /// How a level ended, and where.
  struct Ending {
    Reason reason = Reason::not_run;
    std::string detail;
    Iterate point;
  };

  Ending check_levels(Vec guess);
  Ref<Vec> resume();
  Ref<Vec> feasible(Vec offset);
  Ending solve_levels(Vec guess);
  Ending solve_on_level(Vec offset, bool from_guess, bool resumed);
  /// Moves the solution to the next level. Returns null if there is no need to go on.
  Ref<Vec> advance(const Ending& ending);
  std::optional<double> change_on_next_level(const Iterate& point);
  void estimate_eta(Run& run);
  void after_step(Run& run);
  void tally();
  void conclude(const Ending& ending);
  Level& level() const { return levels_[progress_.level]; }

  const Solver& solver_;
  const Options options_;
  Vec x_;
  MPI_Comm comm_;
  double start_time_;
  Hierarchy levels_;
  Fingerprint fingerprint_;
  Progress progress_;
  Summary summary_;
  Summary earlier_;  ///< The times that a checkpoint carried over.
};

}  // namespace ivanov
