#include "solver/budget.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "petsc/errors.hpp"
#include "petsc/memory.hpp"
#include "trs/engine.hpp"

namespace ivanov {
namespace {

/// The recycled spaces get at most this share of the budget,
constexpr double recycled_share = 0.5;
/// and without one, this share of the machine's memory.
constexpr double unasked_share = 0.25;

/// The bytes of all caches that can be alive at once, for each vector of their capacity.
double cache_bytes(const Hierarchy& levels, const Options& options) {
  const Level& finest = levels.finest();
  const auto unknowns = static_cast<double>(size(finest.layout));
  const auto data = static_cast<double>(finest.problem.data ? size(finest.problem.data) : 0);
  // That of the steps, and that of a search for curvature or a probe of the spectrum.
  const double with_images = 2 * (unknowns + data);
  const bool preconditioned = levels.size() > 1 && options.coarse_hessian;
  const int plain = (preconditioned ? 1 : 0) + (finest.evaluator.gradient_only() ? 1 : 0);
  // A restart holds a cache twice, but only one at a time.
  return sizeof(double) * (with_images + plain * unknowns + (unknowns + data));
}

}  // namespace

Capacities share_memory(const Hierarchy& levels, const Options& options, const std::string& prefix) {
  MPI_Comm comm = comm_of(levels.finest().layout.get());
  const double ranks = ranks_in(comm);
  const auto fitting = [&](double bytes, double each) {
    return static_cast<int>(std::clamp<double>(bytes / each, 0, options.cache_size));
  };
  double space_bytes = 0;
  for (int i = 0; i < levels.size(); ++i) space_bytes += levels[i].recycling.bytes_a_vector();
  if (!options.memory) {
    return {options.cache_size,
            space_bytes > 0 ? fitting(unasked_share * ranks * available_memory(comm), space_bytes) : 0};
  }
  const double budget = 1e6 * ranks * *options.memory;
  const double each = cache_bytes(levels, options);
  const double least = smallest_cache * each;
  require(budget >= least, "-", prefix, "ivanov_memory ", *options.memory, ": the smallest caches need ",
          std::ceil(least / ranks / 1e6), " MB a rank");
  const int recycled =
      space_bytes > 0 ? fitting(std::min(recycled_share * budget, budget - least), space_bytes) : 0;
  return {std::max(smallest_cache, fitting(budget - recycled * space_bytes, each)), recycled};
}

}  // namespace ivanov
