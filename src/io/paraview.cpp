// VTK's XML format for a structured grid, with its arrays appended as raw bytes.
//
// PETSc's own viewer fails on rank 0 alone when the disk is full, and does not check that the file closes.
#include <petscdmda.h>

#include "io/binary.hpp"
#include "io/files.hpp"
#include "io/output.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

std::string escaped(const std::string& name) {
  std::string result;
  for (const char c : name)
    result += c == '&' || c == '<' || c == '"' ? text("&#", int{c}, ";") : std::string(1, c);
  return result;
}

/// x, y and z of each node, in natural order.
Ref<Vec> points_of(DM grid, const DMDALocalInfo& info) {
  Ref<DM> triples;
  Ref<Vec> points;
  Vec coordinates = nullptr;
  PetscInt given = 0;
  check(DMDACreateCompatibleDMDA(grid, 3, triples.out()));
  check(DMCreateGlobalVector(triples, points.out()));
  check(DMGetCoordinates(grid, &coordinates));
  check(DMGetCoordinateDim(grid, &given));
  {
    const WriteView out(points);
    const std::array<PetscInt, 3> first = {info.xs, info.ys, info.zs};
    const std::array<PetscInt, 3> owned = {info.xm, info.ym, info.zm};
    const std::array<PetscInt, 3> nodes = {info.mx, info.my, info.mz};
    std::optional<ReadView> in;
    if (coordinates) in.emplace(coordinates);
    for (PetscInt node = 0; 3 * node < out.size(); ++node) {
      for (PetscInt axis = 0, rest = node; axis < std::min<PetscInt>(given, 3); rest /= owned[axis++]) {
        out[3 * node + axis] = in ? (*in)[given * node + axis]
                                  : static_cast<double>(first[axis] + rest % owned[axis]) /
                                        static_cast<double>(std::max<PetscInt>(nodes[axis] - 1, 1));
      }
    }
  }
  return in_natural_order(points);
}

}  // namespace

void write_paraview(const std::string& path, const std::vector<std::pair<std::string, Vec>>& fields) {
  const QuietErrors quiet;
  require(extension(path) == ".vts", "cannot write ", path, ": a ParaView file of a grid must end in .vts");
  DM grid = fields.empty() || !fields[0].second ? nullptr : grid_of(fields[0].second);
  require(grid, "cannot write ", path, ": its fields must be global vectors of a DMDA");
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(grid, &info));

  std::vector<Ref<Vec>> arrays;
  Index offset = 0;
  const auto array = [&](const std::string& name, Vec values, PetscInt components) {
    arrays.emplace_back(values);
    return text(R"(<DataArray type="Float64" Name=")", escaped(name), R"(" NumberOfComponents=")", components,
                R"(" format="appended" offset=")",
                std::exchange(offset, offset + 8 + 8 * Index{size(values)}), "\"/>\n");
  };
  const std::string extent = text("\"0 ", info.mx - 1, " 0 ", info.my - 1, " 0 ", info.mz - 1, "\"");
  std::string head =
      text("<?xml version=\"1.0\"?>\n",
           R"(<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">)",
           "\n<StructuredGrid WholeExtent=", extent, ">\n<Piece Extent=", extent, ">\n<Points>\n",
           array("Position", points_of(grid, info), 3), "</Points>\n<PointData>\n");
  for (const auto& [name, field] : fields) {
    require(field && grid_of(field) && grid_shape(field) == grid_shape(fields[0].second), "cannot write ",
            path, ": ", name, " is not on the grid of ", fields[0].first);
    head += array(name, field, info.dof);
  }
  head += "</PointData>\n</Piece>\n</StructuredGrid>\n<AppendedData encoding=\"raw\">\n_";

  std::optional<AtomicFile> file;
  on_root(comm_of(grid), [&] { file.emplace(path).write(head); });
  for (const Ref<Vec>& values : arrays) {
    for_each_block(values, [&, length = Index{size(values)}](Index first, const std::vector<double>& block) {
      std::string bytes;
      if (first == 0) append_bytes(bytes, 8 * length, 8, false);
      for (const double value : block) append_bytes(bytes, bits_of(value), 8, false);
      file->write(bytes);
    });
  }
  on_root(comm_of(grid), [&] {
    file->write("\n</AppendedData>\n</VTKFile>\n");
    file->commit();
  });
}

}  // namespace ivanov
