// Looking along the path of the model that is linearised at the current point, without moving.
#pragma once

#include <functional>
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

/// One probe's deviation is about the root of twice what it finds. Where that matters, so many are averaged.
constexpr unsigned most_probes = 4;

/// The data that count, less one for each direction that is fitted whatever the multiplier.
double free_data(const Level& level);

class Scan {
 public:
  enum class Purpose {
    verdict,   ///< Exact products.
    steering,  ///< Recycled or preconditioned ones, where the level has them.
    probing,   ///< The same, for a scan that takes probes.
    deep,      ///< The same, but with recycled products made exact where they can be.
  };

  Scan(Run& run, Purpose purpose);
  /// With this Hessian of the model at the current point.
  Scan(Run& run, const Hessian& hessian);

  /// The step to this misfit or, if there is none, to the least.
  ModelStep towards(double misfit, bool thorough = false);
  /// The step to this multiplier, or with zero to the highest curvature. The path then holds there.
  ModelStep at(double multiplier, long max_products = products_of_a_proof / 2);
  /// The same, but as accurately as a step of the run would. Returns whether so many products were enough.
  bool affords(double multiplier, long max_products);
  /// Makes the path hold from this multiplier upwards. Returns the least multiplier at which it does, which
  /// is larger if the products ran out, or if in a box the data clearly object to going on.
  double cover(double multiplier, bool without_products = false);
  /// Lowers the multiplier from `start` until the path holds down to `reach` times what `choose` finds on it,
  /// and returns that. `choose` also gets the least multiplier that it may find.
  double descend(double start, double reach, const std::function<double(const Path&, double)>& choose);
  /// The multiplier of the greatest marginal likelihood, from a start near it. A variance of zero is unknown.
  double likeliest(double start, double variance);
  /// The change of x in the last step.
  Ref<Vec> step() { return model_.step(); }
  /// Whether the model is linear, so that the path is the true one.
  bool exact() const { return run_.level.evaluator.quadratic(); }
  /// Whether the last step had to heed a box.
  bool in_box() const { return model_.subproblem.in_box(); }

  /// From the curvatures in the subspace, which undercount the parameters spent.
  const Path& path() const { return path_; }
  /// The modes that the subspace lacks, from this multiplier upwards, by one random probe of the whole
  /// spectrum.
  std::vector<Mode> probe(double multiplier, unsigned seed);
  /// The terms of such a probe for gamma, one for each datum.
  Ref<Vec> leverages(double multiplier, unsigned seed);

 private:
  using Solved = std::function<void(Subproblem&, const ModelStep&, Vec)>;

  explicit Scan(Run& run);
  /// A full basis may then have lost the gradient. Returns false if that error, along x, exceeds the misfit.
  bool enrich_basis(Purpose purpose);
  ModelStep solve(Request request, double rtol, long max_products);
  ModelStep extend_path(double multiplier, double rtol, long max_products);
  double step_rtol() const;
  /// W z, for random data z.
  Ref<Vec> noise(unsigned seed) const;
  /// Solves for random data z on a copy of the subspace, and hands over that solution and W z.
  void solve_for_noise(double multiplier, unsigned seed, const Solved& use);

  Run& run_;
  LocalModel& model_;
  Path path_;
};

}  // namespace ivanov
