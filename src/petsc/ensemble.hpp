// The groups of ranks of an Ensemble, which a group's communicator and all its duplicates know of.
//
// Each group runs the whole solver on the same numbers. They meet at every callback, so that an error or a
// request to stop in one reaches all.
#pragma once

#include <functional>
#include <memory>

#include "ivanov/core.hpp"

namespace ivanov {

struct Team {
  int group = 0;
  int groups = 1;
  std::shared_ptr<MPI_Comm> all;
  std::shared_ptr<MPI_Comm> across;  ///< Joins the ranks that hold the same rows. Their ranks are the groups.
  double memory = 0;                 ///< Of each rank, when the groups were made.
  bool failed = false;               ///< Whether all groups have thrown at their last meeting.
};

/// Null unless the communicator is that of one of several groups.
Team* team_of(MPI_Comm comm);
IVANOV_API bool in_first_group(MPI_Comm comm);

enum class Meeting { callback, model, solution, step, end };

/// As agree_on_flags for flags below 2^16, but over all groups. Groups that come to different meetings throw.
unsigned agree_in_ensemble(MPI_Comm comm, Meeting meeting, const std::function<unsigned()>& work);
/// Runs `work`. If it throws in any group, even between meetings, all throw.
void in_all_groups(MPI_Comm comm, const std::function<void()>& work);
/// For a result whose last bits may differ from run to run, as those of a parallel direct solve do.
void take_from_first_group(Vec vector);

}  // namespace ivanov
