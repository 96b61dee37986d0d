#include "solver/checkpoint.hpp"

#include "io/checkpoint_file.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// A norm and a random projection. Unlike a hash, they survive the rounding of another rank count.
std::vector<double> sketch(Vec vector) {
  if (!vector) return {};
  const Ref<Vec> random = duplicate(vector);
  fill_normal(random, 21);
  return {norm(vector), dot(vector, random)};
}

std::vector<double> sketch(InnerProduct& metric, Vec like) {
  if (metric.identity()) return {};
  const Ref<Vec> random = duplicate(like);
  fill_normal(random, 22);
  return {norm(metric.image(random)), metric.squared_norm(random) / norm(random)};
}

bool alike(const std::vector<double>& first, const std::vector<double>& second) {
  if (first.size() != second.size()) return false;
  double largest = 0;
  double difference = 0;
  for (std::size_t i = 0; i < first.size(); ++i) {
    largest = std::max(largest, std::abs(first[i]));
    difference = std::max(difference, std::abs(first[i] - second[i]));
  }
  return difference <= 1e-7 * largest;
}

}  // namespace

Fingerprint fingerprint(const Hierarchy& levels, const Options& options) {
  Level& finest = levels.finest();
  const Problem& problem = finest.problem;
  Fingerprint marks = {{"data", sketch(problem.data)},
                       {"sigma", sketch(problem.sigma)},
                       {"weights", sketch(problem.weights)},
                       {"prior", sketch(problem.prior)},
                       {"metric", sketch(finest.metric, finest.layout)},
                       {"misfit", {static_cast<double>(options.misfit)}},
                       {"radius", {options.rho.value_or(options.lcurve ? -1 : 0)}}};
  for (int level = 0; level < levels.size(); ++level)
    marks["unknowns"].push_back(static_cast<double>(size(levels[level].layout)));
  std::vector<double>& noise = marks["noise level"];
  if (!options.rho && finest.delta) {
    const Window window = make_window(*finest.delta, options, 0);
    noise = {window.lower, window.upper};
  }
  return marks;
}

void save_checkpoint(const std::string& path, const SavedState& state, Vec offset) {
  write_checkpoint(path, rank_in(comm_of(offset)) == 0 ? to_json(state) : "", offset);
}

SavedState load_checkpoint(const std::string& path, const Hierarchy& levels, const Fingerprint& expected,
                           Ref<Vec>& offset) {
  SavedState state;
  offset = read_checkpoint(comm_of(levels.finest().layout.get()), path, [&](const std::string& json) {
    from_json(json, path, state);
    std::vector<std::string> differences;
    for (const auto& [what, numbers] : expected) {
      const auto saved = state.fingerprint.find(what);
      if (saved != state.fingerprint.end() && !alike(numbers, saved->second)) differences.push_back(what);
    }
    const auto count = static_cast<std::size_t>(levels.size());
    if (static_cast<std::size_t>(state.progress.level) >= count || state.summary.levels.size() != count) {
      differences.emplace_back("levels");
    }
    require(differences.empty(), "the checkpoint ", path, " is from another problem: it differs in its ",
            join(differences, ", "));
    return duplicate(levels[state.progress.level].layout);
  });
  return state;
}

void require_same_model(const std::string& path, double saved_misfit, std::optional<double> misfit) {
  require(misfit && std::abs(*misfit - saved_misfit) <= 1e-2 * std::abs(saved_misfit), "the checkpoint ",
          path, " is from another problem: its point had misfit ", saved_misfit, ", and this model ",
          misfit ? text("gives ", *misfit) : "refuses it");
}

}  // namespace ivanov
