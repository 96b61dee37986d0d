// VTK's XML formats for a structured grid and for a mesh, with their arrays appended as raw bytes.
//
// PETSc's own viewer fails on rank 0 alone when the disk is full, and does not check that the file closes.
#include <petscdmda.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "io/binary.hpp"
#include "io/files.hpp"
#include "io/output.hpp"
#include "petsc/ensemble.hpp"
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

class Arrays {
 public:
  enum class Type { real, integer, byte };

  /// Returns the array's element.
  std::string add(const std::string& name, Vec values, PetscInt components, Type type = Type::real) {
    const Array& array = arrays_.emplace_back(Array{values, type, type == Type::byte ? 1 : 8});
    const char* types[] = {"Float64", "Int64", "UInt8"};
    return text(R"(<DataArray type=")", types[static_cast<int>(type)], R"(" Name=")", escaped(name),
                R"(" NumberOfComponents=")", components, R"(" format="appended" offset=")",
                std::exchange(offset_, offset_ + 8 + array.width * Index{size(values)}), "\"/>\n");
  }

  void write(const std::string& path, const std::string& kind, const std::string& attributes,
             const std::string& piece) const {
    MPI_Comm comm = comm_of(arrays_[0].values.get());
    if (!in_first_group(comm)) return;
    std::optional<AtomicFile> file;
    on_root(comm, [&] {
      file.emplace(path).write(text("<?xml version=\"1.0\"?>\n<VTKFile type=\"", kind,
                                    R"(" version="1.0" byte_order="LittleEndian" header_type="UInt64">)",
                                    "\n<", kind, attributes, ">\n", piece, "</", kind,
                                    ">\n<AppendedData encoding=\"raw\">\n_"));
    });
    for (const Array& array : arrays_) {
      for_each_block(array.values, [&, length = Index{size(array.values)}](Index first,
                                                                           const std::vector<double>& block) {
        std::string bytes;
        if (first == 0) append_bytes(bytes, array.width * length, 8, false);
        for (const double value : block)
          append_bytes(bytes, array.type == Type::real ? bits_of(value) : static_cast<std::uint64_t>(value),
                       array.width, false);
        file->write(bytes);
      });
    }
    on_root(comm, [&] {
      file->write("\n</AppendedData>\n</VTKFile>\n");
      file->commit();
    });
  }

 private:
  struct Array {
    Ref<Vec> values;
    Type type;
    int width;
  };
  std::vector<Array> arrays_;
  Index offset_ = 0;
};

/// A vector of `count` entries on this rank, made from their local and global indices.
Ref<Vec> tabulated(MPI_Comm comm, std::size_t count, const std::function<double(PetscInt, PetscInt)>& entry) {
  Ref<Vec> vector = make_local_vector(comm, static_cast<PetscInt>(count));
  const WriteView out(vector);
  for (PetscInt i = 0; i < out.size(); ++i) out[i] = entry(i, out.first() + i);
  return vector;
}

}  // namespace

void write_paraview(const std::string& path, const std::vector<std::pair<std::string, Vec>>& fields) {
  const QuietErrors quiet;
  require(extension(path) == ".vts", "cannot write ", path, ": a ParaView file of a grid must end in .vts");
  DM grid = fields.empty() || !fields[0].second ? nullptr : grid_of(fields[0].second);
  require(grid, "cannot write ", path, ": its fields must be global vectors of a DMDA");
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(grid, &info));

  Arrays arrays;
  const std::string extent = text("\"0 ", info.mx - 1, " 0 ", info.my - 1, " 0 ", info.mz - 1, "\"");
  std::string piece = text("<Piece Extent=", extent, ">\n<Points>\n",
                           arrays.add("Position", points_of(grid, info), 3), "</Points>\n<PointData>\n");
  for (const auto& [name, field] : fields) {
    require(field && grid_of(field) && grid_shape(field) == grid_shape(fields[0].second), "cannot write ",
            path, ": ", name, " is not on the grid of ", fields[0].first);
    piece += arrays.add(name, field, info.dof);
  }
  arrays.write(path, "StructuredGrid", " WholeExtent=" + extent, piece + "</PointData>\n</Piece>\n");
}

void write_paraview(const std::string& path, const SimplexMesh& mesh,
                    const std::vector<std::pair<std::string, Vec>>& fields) {
  const QuietErrors quiet;
  require(extension(path) == ".vtu", "cannot write ", path, ": a ParaView file of a mesh must end in .vtu");
  const std::size_t corners = mesh.coordinates.size() + 1;
  require(corners >= 2 && corners <= 4 && mesh.coordinates[0], "cannot write ", path,
          ": a mesh has one to three coordinates");
  Vec nodes = mesh.coordinates[0];
  MPI_Comm comm = comm_of(nodes);
  const auto nodal = [&](Vec values, const std::string& name) {
    require(values, "cannot write ", path, ": ", name, " is null");
    require_same_layout(values, name, nodes, "the mesh's first coordinate");
    return values;
  };
  const auto is_node = [count = size(nodes)](PetscInt node) { return node >= 0 && node < count; };
  collectively(comm, [&] {
    require(mesh.cells.size() % corners == 0 && std::all_of(mesh.cells.begin(), mesh.cells.end(), is_node),
            "cannot write ", path, ": each cell needs the numbers of ", corners, " of the mesh's nodes");
  });
  const Ref<Vec> points = make_local_vector(comm, 3 * local_size(nodes));
  for (std::size_t axis = 0; axis + 1 < corners; ++axis) {
    const ReadView in(nodal(mesh.coordinates[axis], "a coordinate"));
    const WriteView out(points);
    for (PetscInt node = 0; node < in.size(); ++node) out[3 * node + static_cast<PetscInt>(axis)] = in[node];
  }

  using Type = Arrays::Type;
  constexpr double vtk_cell_types[] = {3, 5, 10};
  const std::size_t cells = mesh.cells.size() / corners;
  const Ref<Vec> ends = tabulated(
      comm, cells, [&](PetscInt, PetscInt cell) { return static_cast<double>((cell + 1) * corners); });
  Arrays arrays;
  std::string piece = text("<Piece NumberOfPoints=\"", size(nodes), "\" NumberOfCells=\"", size(ends),
                           "\">\n<Points>\n", arrays.add("Position", points, 3), "</Points>\n<Cells>\n");
  piece += arrays.add("connectivity",
                      tabulated(comm, mesh.cells.size(),
                                [&](PetscInt i, PetscInt) { return static_cast<double>(mesh.cells[i]); }),
                      1, Type::integer);
  piece += arrays.add("offsets", ends, 1, Type::integer);
  piece += arrays.add("types",
                      tabulated(comm, cells, [&](PetscInt, PetscInt) { return vtk_cell_types[corners - 2]; }),
                      1, Type::byte);
  piece += "</Cells>\n<PointData>\n";
  for (const auto& [name, field] : fields) piece += arrays.add(name, nodal(field, name), 1);
  arrays.write(path, "UnstructuredGrid", "", piece + "</PointData>\n</Piece>\n");
}

}  // namespace ivanov
