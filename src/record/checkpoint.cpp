#include "record/checkpoint.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "io/checkpoint_file.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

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

void save_checkpoint(const std::string& path, const SavedState& state, Vec offset) {
  write_checkpoint(path, rank_in(comm_of(offset)) == 0 ? to_json(state) : "", offset);
}

SavedState load_checkpoint(const std::string& path, const std::vector<Ref<Vec>>& layouts,
                           const Fingerprint& expected, Ref<Vec>& offset) {
  SavedState state;
  offset = read_checkpoint(comm_of(layouts.back().get()), path, [&](const std::string& json) {
    from_json(json, path, state);
    std::vector<std::string> differences;
    for (const auto& [what, numbers] : expected) {
      const auto saved = state.fingerprint.find(what);
      if (saved != state.fingerprint.end() && !alike(numbers, saved->second)) differences.push_back(what);
    }
    int level = 0;
    state.progress("level", level);
    if (static_cast<std::size_t>(level) >= layouts.size() || state.summary.levels.size() != layouts.size()) {
      differences.emplace_back("levels");
    }
    require(differences.empty(), "the checkpoint ", path, " is from another problem: it differs in its ",
            join(differences, ", "));
    return duplicate(layouts[level]);
  });
  return state;
}

Summary saved_summary(MPI_Comm comm, const std::string& path) {
  SavedState state;
  read_checkpoint(comm, path, [&](const std::string& json) {
    from_json(json, path, state);
    return Ref<Vec>();
  });
  return state.summary;
}

void require_same_model(const std::string& path, double saved_misfit, std::optional<double> misfit,
                        double noise) {
  require(misfit && std::abs(*misfit - saved_misfit) <= 1e-2 * std::abs(saved_misfit) + noise,
          "the checkpoint ", path, " is from another problem: its point had misfit ", saved_misfit,
          ", and this model ", misfit ? text("gives ", *misfit) : "refuses it");
}

}  // namespace ivanov
