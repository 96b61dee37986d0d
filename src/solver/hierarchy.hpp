// The problems of a hierarchy, and the way from each to the next.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "newton/level.hpp"
#include "radius/window.hpp"

namespace ivanov {

/// The levels of `problems`, of which the finest is laid out like `x`, and the interpolations onto each.
class Hierarchy {
 public:
  Hierarchy(const std::vector<Problem>& problems, const Options& options, Vec x, const std::string& prefix,
            const Poll& poll);

  int size() const { return static_cast<int>(levels_.size()); }
  Level& operator[](int level) const { return *levels_[level]; }
  Level& finest() const { return *levels_.back(); }
  const std::vector<std::shared_ptr<Level>>& all() const { return levels_; }
  /// The stated noise level, if there is one.
  std::optional<double> delta(int level) const { return deltas_[level]; }
  /// Whether the next level fits the same data, so that the two misfits differ only by the meshes.
  bool shares_data(int level) const { return shares_data_[level]; }
  std::vector<Ref<Vec>> layouts() const;
  /// From `level` to the next.
  Mat interpolation(int level) const { return interpolations_[level]; }
  /// Carries x from `level` to the next.
  Ref<Vec> refine(int level, Vec x) const;
  /// M^-1 B, where B = M P M_c^-1 A_c M_c^-1 P^T M lifts the Gauss-Newton Hessian A_c of a coarser level,
  /// at its solution, by the interpolation P. It takes no solve on `level`. Empty if no level can serve.
  Product coarse_hessian(int level) const;

 private:
  /// Whether the coarse level's solution has about the same norm on the fine one.
  bool norms_agree(int coarse, int fine) const;

  std::vector<std::shared_ptr<Level>> levels_;
  std::vector<std::optional<double>> deltas_;
  std::vector<Ref<Mat>> interpolations_;
  std::vector<bool> shares_data_;
};

}  // namespace ivanov
