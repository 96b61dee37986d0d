// What a run carries from step to step besides x. A checkpoint holds exactly this, x and the summary.
#pragma once

#include <string>

namespace ivanov {

/// Zero stands for "not known yet" throughout.
struct Progress {
  int level = 0;
  int step = 0;                 ///< On this level.
  std::string method;           ///< fixed, coupled, nested or lcurve.
  double multiplier = 0;        ///< That of the last subproblem.
  double least_multiplier = 0;  ///< The least that the next coupled step may take.
  double max_length = 0;        ///< The longest step that the model is trusted for at a fixed radius.
  double gradient_scale = 0;    ///< The first gradient, or the first model's at the centre if larger.
  bool near_target = false;     ///< Whether the next step should use exact curvature.

  // The nested search: the present squared radius, and those known to be too small and too large.
  double radius = 0;
  double radius_low = 0;
  double radius_high = 0;

  double eta = 0;            ///< This level's discretisation error, which shifts the window.
  bool eta_pending = false;  ///< Whether the coarsest level has yet to estimate it.
  double corner = 0;         ///< The multiplier at the L-curve's corner, once the trace has ended.
};

}  // namespace ivanov
