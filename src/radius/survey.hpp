// Looking along the path of the model that is linearised at the current point, without moving.
#pragma once

#include <optional>
#include <vector>

#include "radius/likelihood.hpp"
#include "radius/run.hpp"

namespace ivanov {

/// A model's change is a difference of two misfits. It can tell a target down to this share of the present
/// one.
constexpr double least_visible_share = 1e-8;

/// The data that count, less one for each direction that is fitted whatever the multiplier.
double free_data(const Level& level);

class Survey {
 public:
  explicit Survey(Run& run);

  /// The step to this misfit or, if there is none, to the least.
  ModelStep towards(double misfit, bool thorough = false);
  /// The step to this multiplier, or with zero to the highest curvature.
  ModelStep at(double multiplier);
  /// Makes the cache hold the path from this multiplier upwards. Returns the least multiplier that it holds,
  /// which is larger if the products ran out.
  double cover(double multiplier, bool cached_only = false);

  /// From the curvatures in the cache, which undercount the parameters spent.
  Likelihood likelihood(double data_count, const std::vector<Mode>& further = {});
  /// The modes that the cache lacks, from this multiplier upwards, by one random probe of the whole spectrum.
  std::vector<Mode> probe(double multiplier, unsigned seed);

 private:
  double cover_box(double multiplier, bool cached_only);
  ModelStep at(double multiplier, long max_products);
  ModelStep solve(Request request, double rtol, long max_products);

  Run& run_;
  LocalModel& model_;
  BoxedEngine* boxed_;               ///< The model's engine, if there is a box.
  std::optional<BoxedTrace> trace_;  ///< Its path, since the last solve.
};

}  // namespace ivanov
