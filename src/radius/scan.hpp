// Looking along the path of the model that is linearised at the current point, without moving.
#pragma once

#include <vector>

#include "radius/run.hpp"
#include "subspace/path.hpp"

namespace ivanov {

/// A model's change is a difference of two misfits. It can tell a target down to this share of the present
/// one.
constexpr double least_visible_share = 1e-8;
/// A linearisation is trusted to lower the misfit to this share.
constexpr double least_kept = 0.05;
/// A multiplier below this share of the highest curvature is lost in rounding.
constexpr double least_ratio = 1e-25;

/// The data that count, less one for each direction that is fitted whatever the multiplier.
double free_data(const Level& level);

class Scan {
 public:
  explicit Scan(Run& run);

  /// The step to this misfit or, if there is none, to the least.
  ModelStep towards(double misfit, bool thorough = false);
  /// The step to this multiplier, or with zero to the highest curvature. The path then holds there.
  ModelStep at(double multiplier, long max_products = products_of_a_proof / 2);
  /// Makes the path hold from this multiplier upwards. Returns the least multiplier at which it does, which
  /// is larger if the products ran out, or if in a box the data clearly object to going on.
  double cover(double multiplier, bool without_products = false);
  /// Whether the last step had to heed a box.
  bool in_box() const { return model_.subproblem.in_box(); }

  /// From the curvatures in the subspace, which undercount the parameters spent.
  const Path& path() const { return path_; }
  /// The modes that the subspace lacks, from this multiplier upwards, by one random probe of the whole
  /// spectrum.
  std::vector<Mode> probe(double multiplier, unsigned seed);

 private:
  ModelStep solve(Request request, double rtol, long max_products);

  Run& run_;
  LocalModel& model_;
  Path path_;
};

}  // namespace ivanov
