#include "pde/uniform_grid.hpp"

#include <array>
#include <cmath>
#include <functional>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

UniformGrid::UniformGrid(DM dm) {
  require(dm && has_type(dm, DMDA), "the grid must be a DMDA");
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(dm, &info));
  require(info.dof == 1, "the grid has ", info.dof, " unknowns a node: must have 1");
  require(
      info.bx != DM_BOUNDARY_PERIODIC && info.by != DM_BOUNDARY_PERIODIC && info.bz != DM_BOUNDARY_PERIODIC,
      "the grid must have no periodic side");
  dimensions = static_cast<int>(info.dim);
  stencil_width = info.sw;
  nodes = {info.mx, info.my, info.mz};
  first = {info.xs, info.ys, info.zs};
  owned = {info.xm, info.ym, info.zm};

  Vec coordinates = nullptr;
  std::array<double, 3> corner = {1, 1, 1};
  check(DMGetCoordinates(dm, &coordinates));
  if (coordinates) check(DMGetBoundingBox(dm, origin.data(), corner.data()));
  for (int axis = 0; axis < dimensions; ++axis) {
    require(nodes[axis] >= 2, "the grid must have at least 2 nodes a side");
    spacing[axis] = (corner[axis] - origin[axis]) / static_cast<double>(nodes[axis] - 1);
  }
}

void UniformGrid::require_even(DM dm) const {
  constexpr double slack = 1e-6;  // Coordinates may have been stored in single precision.
  Vec coordinates = nullptr;
  check(DMGetCoordinates(dm, &coordinates));
  if (!coordinates) return;
  collectively(comm_of(dm), [&] {
    const ReadView entries(coordinates);
    require(entries.size() == dimensions * local_size(),
            "the grid must have one coordinate for each of its dimensions");
    const double* entry = entries.begin();
    for_each_node([&](const Node& node) {
      for (int axis = 0; axis < dimensions; ++axis, ++entry) {
        const double even = origin[axis] + spacing[axis] * static_cast<double>(node[axis]);
        require(std::abs(*entry - even) <= slack * (spacing[axis] + std::abs(even)),
                "the grid's coordinates are uneven: node ", node[axis], " of axis ", axis, " lies at ",
                *entry, " and not at ", even,
                ". These helpers need a uniform grid: give your own metric and observation matrices");
      }
    });
  });
}

void UniformGrid::for_each_node(const std::function<void(const Node&)>& visit) const {
  for (PetscInt k = first[2]; k < first[2] + owned[2]; ++k) {
    for (PetscInt j = first[1]; j < first[1] + owned[1]; ++j) {
      for (PetscInt i = first[0]; i < first[0] + owned[0]; ++i) visit({i, j, k});
    }
  }
}

PetscInt UniformGrid::local_index(const Node& node) const {
  PetscInt index = 0;
  for (int axis = 2; axis >= 0; --axis) {
    const PetscInt offset = node[axis] - first[axis];
    if (offset < 0 || offset >= owned[axis]) return -1;
    index = index * owned[axis] + offset;
  }
  return index;
}

double UniformGrid::weight(const Node& node, int axis) const {
  if (axis >= dimensions) return 1;
  return node[axis] == 0 || node[axis] == nodes[axis] - 1 ? spacing[axis] / 2 : spacing[axis];
}

}  // namespace ivanov
