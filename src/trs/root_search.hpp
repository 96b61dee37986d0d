// The root search of Rendl and Wolkowicz on psi(t) = sqrt(2) - 1 / y0(t), for a ball of radius one.
#pragma once

#include <optional>
#include <vector>

#include "ivanov/subproblem.hpp"
#include "trs/pencil.hpp"

namespace ivanov {

/// x = left_weight z_left + right_weight z_right
struct Candidate {
  double left_weight = 0;
  double right_weight = 0;
  double multiplier = 0;
  double squared_norm = 0;
  double residual = infinity;
  SubproblemCase kind = SubproblemCase::interior;
};

/// Keeps an eigenpair on each side of the root. In the hard case psi jumps instead of crossing zero, and
/// a combination of the two is the solution.
class RootSearch {
 public:
  /// `border_norm` is |a|. The multiplier is at least `floor`.
  RootSearch(InnerProduct& metric, double border_norm, double floor)
      : metric_(metric), border_norm_(border_norm), floor_(floor) {}

  void add(Eigenpair pair);
  const Eigenpair* latest() const;
  /// The feasible point with the smallest residual that the eigenpairs give.
  Candidate best() const;
  void form(const Candidate& candidate, Vec x) const;
  /// The next t, or nothing if the bracket cannot shrink any more.
  std::optional<double> next();

 private:
  Candidate single(const Eigenpair& pair, bool left) const;
  Candidate combination() const;
  double interpolate() const;
  double intersect_tangents() const;

  struct Sample {
    double t;
    double psi;
  };
  InnerProduct& metric_;
  double border_norm_;
  double floor_;
  std::optional<Eigenpair> left_;
  std::optional<Eigenpair> right_;
  bool latest_is_left_ = false;
  double overlap_ = 0;  ///< z_left^T M z_right
  std::vector<Sample> samples_;
  std::vector<double> widths_;
};

}  // namespace ivanov
