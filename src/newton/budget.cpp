#include "newton/budget.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/memory.hpp"

namespace ivanov {
namespace {

/// The bytes of all subspaces that can be alive at once, for each vector of their capacity.
double cache_bytes(const Level& finest, bool preconditioned) {
  const auto unknowns = static_cast<double>(size(finest.layout));
  const auto data = static_cast<double>(finest.problem.data ? size(finest.problem.data) : 0);
  // That of the steps, that of a search for curvature or a probe of the spectrum, and what a box needs.
  const double with_images = 3 * (unknowns + data);
  const int plain = (preconditioned ? 1 : 0) + (finest.evaluator.gradient_only() ? 1 : 0);
  return sizeof(double) * (with_images + plain * unknowns);
}

/// Shares the bytes of each rank among the models' trajectories, by their sizes. Returns how many they take.
double allow_sweeps(const std::vector<std::shared_ptr<Level>>& levels, double bytes) {
  const auto states = [](const Recycler::Profile& of) { return of.unknowns * of.sources * of.steps; };
  double all = 0;
  for (const auto& level : levels) {
    if (level->problem.model.recycler) all += states(level->problem.model.recycler->profile());
  }
  double taken = 0;
  for (const auto& level : levels) {
    Recycler* model = level->problem.model.recycler.get();
    if (!model || model->profile().steps == 0) continue;
    const double share = bytes * states(model->profile()) / all;
    model->allow(share);
    taken += std::min(share, model->profile().bytes);
  }
  return taken;
}

}  // namespace

double spare_bytes(const Options& options, MPI_Comm comm) {
  constexpr double share = 0.25;
  return share * (options.memory ? 1e6 * *options.memory : available_memory(comm));
}

Capacities share_memory(const std::vector<std::shared_ptr<Level>>& levels, const Options& options,
                        const std::string& prefix) {
  MPI_Comm comm = comm_of(levels.back()->layout.get());
  const double ranks = ranks_in(comm);
  const auto fitting = [&](double bytes, double each) {
    return each > 0 ? static_cast<int>(std::clamp<double>(bytes / each, 0, options.cache_size)) : 0;
  };
  double basis_bytes = 0;
  double solver_bytes = 0;
  for (const auto& level : levels) {
    basis_bytes += level->recycling.bytes_a_vector();
    // A box has a second solver, for its faces.
    solver_bytes += ranks * level->ball.metric.bytes() * (level->ball.box ? 2 : 1);
  }
  if (!options.memory)
    return {options.cache_size,
            basis_bytes > 0 ? fitting(ranks * spare_bytes(options, comm), basis_bytes) : 0};
  const double each = cache_bytes(*levels.back(), levels.size() > 1 && options.coarse_hessian);
  const double least = smallest_cache * each;
  require(1e6 * ranks * *options.memory >= least, "-", prefix, "ivanov_memory ", *options.memory,
          ": the smallest caches need ", std::ceil(least / ranks / 1e6), " MB a rank");
  double budget = 1e6 * ranks * *options.memory - solver_bytes;
  const double unwanted = budget - options.cache_size * (each + basis_bytes);
  budget -=
      ranks * allow_sweeps(levels, std::max({0.0, unwanted, std::min(budget / 2, budget - least)}) / ranks);
  const int recycled = fitting(std::min(budget / 2, budget - least), basis_bytes);
  return {std::max(smallest_cache, fitting(budget - recycled * basis_bytes, each)), recycled};
}

}  // namespace ivanov
