// The geometry of a uniform DMDA, padded to three dimensions.
#pragma once

#include <array>
#include <functional>

#include "ivanov/grid.hpp"

namespace ivanov {

using Node = std::array<PetscInt, 3>;

struct UniformGrid {
  /// Refuses a DM that is not a DMDA with one unknown a node and no periodic side. Collective.
  explicit UniformGrid(DM dm);

  /// Refuses coordinates that are not evenly spaced along the axes. Collective.
  void require_even(DM dm) const;
  /// Calls visit(node) for this rank's nodes, in the order of a vector's entries.
  void for_each_node(const std::function<void(const Node&)>& visit) const;
  /// The node's place among this rank's entries, or -1 if another rank owns it.
  PetscInt local_index(const Node& node) const;
  PetscInt local_size() const { return owned[0] * owned[1] * owned[2]; }
  /// The node's weight in the trapezoidal rule along one axis, and along all.
  double weight(const Node& node, int axis) const;
  double weight(const Node& node) const { return weight(node, 0) * weight(node, 1) * weight(node, 2); }

  int dimensions = 0;
  PetscInt stencil_width = 0;
  Node nodes{};
  Node first{};
  Node owned{};
  std::array<double, 3> origin{};
  std::array<double, 3> spacing{};
};

}  // namespace ivanov
