// The noise guard: it keeps a run from reaching its window by fitting noise, and finds a window where none is
// stated or none can be reached.
#pragma once

#include <optional>

#include "radius/estimate.hpp"

namespace ivanov {

/// What the data say about the stated window.
enum class Stance {
  stated,        ///< Nothing against it.
  narrowed,      ///< Its lower part is reached by fitting noise, so the run aims higher within it.
  estimated,     ///< The window has moved to the level that the data show.
  doubted,       ///< They show far more noise, but it can be reached, and stands.
  unreachable,   ///< It cannot be reached. The window has moved, if that gives a better x.
  undetermined,  ///< None is stated, and the data do not show their noise.
};

class Guard {
 public:
  /// `spent` is the most parameters that a coarser level spent.
  Guard(Run& run, double spent);

  /// Hears of each step.
  void note(const Outcome& outcome);
  /// Whether the current point is one to review before the run goes on.
  bool due() const;
  /// Whether the window could yet move, if the run converged where it is.
  bool undecided() const;
  /// Whether it could at some other point.
  bool open() const { return active_ && !final_; }
  /// Looks at the data from the current point, and may move the window. `stuck` says that the rule has ended
  /// above the window.
  void review(bool stuck);
  /// Forgets all, as the stated window has moved or the run has reached another valley.
  void reset();
  /// Forgets all, and takes the stated window as it is.
  void stand_down();

  /// Hears that the model has failed. Returns whether that only ends a try for a window that the data doubt.
  bool excuses_failure();
  /// Aims between the least misfit and the top of the stated window. False if the window has moved before.
  bool narrow(double floor);
  /// Keeps the window as it stands.
  void conclude() { final_ = true; }

  Stance stance() const { return stance_; }
  /// The noise level that the data show, if the guard has had cause to find it.
  std::optional<double> shown() const { return shown_ > 0 ? std::optional(shown_) : std::nullopt; }
  /// The least misfit that the model promises, if it is above the stated window.
  std::optional<double> floor() const { return floor_ > 0 ? std::optional(floor_) : std::nullopt; }
  /// Whether only a multiplier at which x has lost half of its digits reaches the stated window.
  bool beyond_rounding() const { return beyond_rounding_; }
  /// The most parameters that a fit has spent.
  double spent() const { return spent_; }
  double data_count() const { return data_count_; }

  void transfer(Memo& state);

 private:
  bool overspends(double spent, double misfit, double multiplier, double squared_norm) const;
  bool suspicious() const;
  bool slowing() const;
  bool arrived() const;
  bool exhausted() const;
  bool plausible(double level) const;
  double least_trusted() const;
  double visible_target() const;
  void look_on_the_way(Scan& scan);
  void weigh_window(Scan& scan, const ModelStep& step);
  void give_up(Scan& scan);
  void follow_estimate(Scan& scan);
  void find_floor(Scan& scan, bool stuck);
  void adopt(double level, const Path& path);
  void aim(Stance stance, std::optional<Window> window, bool final);

  Run& run_;
  bool active_;  ///< Whether the data are asked at all.
  double data_count_ = 0;
  Stance stance_ = Stance::stated;
  bool final_ = false;
  bool abandoned_ = false;  ///< Whether the run has tried for the stated window, and failed.
  bool beyond_rounding_ = false;
  Ref<Vec> doubted_at_;  ///< The offset from which the run set out for a window that the data doubt.
  int moves_ = 0;
  int crawls_ = 0;
  double shown_ = 0;
  double floor_ = 0;
  double refuted_ = 0;  ///< A level whose own fit has shown far more noise.
  double spent_;
  double last_gain_ = 1;                   ///< Of the last step, relative to the misfit.
  double reviewed_multiplier_ = infinity;  ///< That of the last step before the last review.
  int reviewed_step_ = -1;
};

}  // namespace ivanov
