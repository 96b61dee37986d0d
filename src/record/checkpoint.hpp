// Saving a run, and making sure that a saved one belongs to the problem at hand.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "record/json.hpp"

namespace ivanov {

void save_checkpoint(const std::string& path, const SavedState& state, Vec offset);

/// Reads the state and the offset from the prior, and refuses a checkpoint of another problem.
/// `layouts` has a vector for each level.
SavedState load_checkpoint(const std::string& path, const std::vector<Ref<Vec>>& layouts,
                           const Fingerprint& expected, Ref<Vec>& offset);

/// Refuses the checkpoint if the model at hand gives another misfit at its point, by more than `noise`.
void require_same_model(const std::string& path, double saved_misfit, std::optional<double> misfit,
                        double noise);
/// Only its summary. Collective.
Summary saved_summary(MPI_Comm comm, const std::string& path);

}  // namespace ivanov
