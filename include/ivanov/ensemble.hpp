// Sources over groups of ranks. See docs/ensembles.md.
#pragma once

#include <memory>

#include "ivanov/core.hpp"

namespace ivanov {

/// Splits ranks into groups of consecutive ones. Make the same mesh and the same problem, with all of its
/// sources, on each group's communicator. A PDE there solves for the group's share of the sources, and every
/// group gets the whole answer. Whatever is collective on that communicator, all groups must then call.
class IVANOV_API Ensemble {
 public:
  /// Collective.
  Ensemble(MPI_Comm comm, int groups);

  /// That of this rank's group. Its duplicates and PETSc's objects on it may outlive the Ensemble.
  MPI_Comm comm() const { return *comm_; }
  /// From 0. The first group alone prints and writes files.
  int group() const { return group_; }
  int groups() const { return groups_; }

 private:
  std::shared_ptr<MPI_Comm> comm_;
  int group_ = 0;
  int groups_;
};

}  // namespace ivanov
