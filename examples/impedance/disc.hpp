// Linear elements on a triangulated disc. Its nodes lie on rings, and are numbered from the centre outwards,
// so each rank makes only its own triangles, and the numbers do not depend on the ranks.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <ivanov/ivanov.hpp>
#include <vector>

namespace impedance {

using ivanov::check;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;
using Point = std::array<double, 2>;

struct Triangle {
  std::array<PetscInt, 3> nodes;
  std::array<PetscInt, 3> local;  ///< The same nodes in `Disc::touched`.
  std::array<Point, 3> corners;
  std::array<Point, 3> gradients;  ///< Of the three hat functions.
  double area;

  /// The integral of grad phi_i . grad phi_j.
  double stiffness(int i, int j) const {
    return area * (gradients[i][0] * gradients[j][0] + gradients[i][1] * gradients[j][1]);
  }
  double hat(int i, const Point& at) const {
    return 1 + gradients[i][0] * (at[0] - corners[i][0]) + gradients[i][1] * (at[1] - corners[i][1]);
  }
};

class Disc {
 public:
  /// Each ring's first node is at `first_angle`, and the others follow anticlockwise.
  Disc(MPI_Comm comm, double radius, PetscInt boundary_nodes, double first_angle)
      : radius_(radius), first_angle_(first_angle) {
    const PetscInt rings = boundary_nodes / 6;  // That makes the triangles nearly equilateral.
    for (PetscInt ring = 1; ring <= rings; ++ring)
      starts_.push_back(starts_.back() + boundary_nodes * ring / rings);
    layout_ = ivanov::make_vector(comm, nodes());
    check(VecGetOwnershipRange(layout_, &first_, &end_));
    for (PetscInt ring = 1; ring <= rings; ++ring) {
      if (starts_[ring] < end_ && starts_[ring + 1] > first_) stitch(ring);
    }
    for (const Triangle& triangle : triangles_)
      touched_.insert(touched_.end(), triangle.nodes.begin(), triangle.nodes.end());
    std::sort(touched_.begin(), touched_.end());
    touched_.erase(std::unique(touched_.begin(), touched_.end()), touched_.end());
    for (Triangle& triangle : triangles_) {
      for (int i = 0; i < 3; ++i) {
        const auto place = std::lower_bound(touched_.begin(), touched_.end(), triangle.nodes[i]);
        triangle.local[i] = static_cast<PetscInt>(place - touched_.begin());
      }
    }
  }

  double radius() const { return radius_; }
  PetscInt nodes() const { return starts_.back(); }
  PetscInt first_boundary_node() const { return starts_[starts_.size() - 2]; }
  bool owns(PetscInt node) const { return node >= first_ && node < end_; }
  /// A vector with an entry for each node.
  Vec layout() const { return layout_; }
  /// This rank's, and their nodes.
  const std::vector<Triangle>& triangles() const { return triangles_; }
  const std::vector<PetscInt>& touched() const { return touched_; }

  Point place(PetscInt node) const {
    const auto ring = std::upper_bound(starts_.begin(), starts_.end(), node) - starts_.begin() - 1;
    const double distance = radius_ * static_cast<double>(ring) / static_cast<double>(starts_.size() - 2);
    const double angle = first_angle_ + 2 * M_PI * static_cast<double>(node - starts_[ring]) /
                                            static_cast<double>(starts_[ring + 1] - starts_[ring]);
    return {distance * std::cos(angle), distance * std::sin(angle)};
  }

  Ref<Vec> sample(const std::function<double(const Point&)>& field) const {
    Ref<Vec> values = ivanov::duplicate(layout_);
    const WriteView out(values);
    for (PetscInt i = 0; i < out.size(); ++i) out[i] = field(place(first_ + i));
    return values;
  }

 private:
  /// Walks around between a ring and the one inside it, and always takes the shorter diagonal.
  void stitch(PetscInt ring) {
    const PetscInt inner = starts_[ring] - starts_[ring - 1];
    const PetscInt outer = starts_[ring + 1] - starts_[ring];
    const auto inside = [&](PetscInt i) { return starts_[ring - 1] + i % inner; };
    const auto outside = [&](PetscInt j) { return starts_[ring] + j % outer; };
    for (PetscInt i = ring == 1 ? 1 : 0, j = 0; i < inner || j < outer;) {
      const bool outwards = i == inner || (j < outer && (2 * j + 1) * inner < (2 * i + 1) * outer);
      if (owns(outside(j))) add({outside(j), outwards ? outside(j + 1) : inside(i + 1), inside(i)});
      ++(outwards ? j : i);
    }
  }

  void add(const std::array<PetscInt, 3>& nodes) {
    Triangle& triangle = triangles_.emplace_back();
    triangle.nodes = nodes;
    auto& at = triangle.corners = {place(nodes[0]), place(nodes[1]), place(nodes[2])};
    const double twice =
        (at[1][0] - at[0][0]) * (at[2][1] - at[0][1]) - (at[2][0] - at[0][0]) * (at[1][1] - at[0][1]);
    triangle.area = twice / 2;
    for (int i = 0; i < 3; ++i) {
      const Point& next = at[(i + 1) % 3];
      const Point& last = at[(i + 2) % 3];
      triangle.gradients[i] = {(next[1] - last[1]) / twice, (last[0] - next[0]) / twice};
    }
  }

  double radius_;
  double first_angle_;
  std::vector<PetscInt> starts_ = {0, 1};  ///< Each ring's first node. Ring 0 is the centre.
  Ref<Vec> layout_;
  PetscInt first_ = 0;
  PetscInt end_ = 0;
  std::vector<Triangle> triangles_;
  std::vector<PetscInt> touched_;
};

/// A matrix on vectors like `layout`, with the pattern of the entries that `fill` adds.
inline Ref<Mat> assembled(Vec layout, const std::function<void(Mat)>& fill) {
  const PetscInt rows = ReadView(layout).size();
  const auto made = [&](MatType type) {
    Ref<Mat> matrix;
    check(MatCreate(PetscObjectComm(reinterpret_cast<PetscObject>(layout)), matrix.out()));
    check(MatSetSizes(matrix, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
    check(MatSetType(matrix, type));
    return matrix;
  };
  const Ref<Mat> pattern = made(MATPREALLOCATOR);
  check(MatSetUp(pattern));
  fill(pattern);
  ivanov::assemble(pattern);
  Ref<Mat> matrix = made(MATAIJ);
  check(MatPreallocatorPreallocate(pattern, PETSC_TRUE, matrix));
  fill(matrix);
  ivanov::assemble(matrix);
  return matrix;
}

/// Adds entry(triangle, i, j) for each pair of corners.
template <class Entry>
void add_elements(const Disc& disc, Mat matrix, Entry entry) {
  for (const Triangle& triangle : disc.triangles()) {
    std::array<PetscScalar, 9> block{};
    for (int k = 0; k < 9; ++k) block[k] = entry(triangle, k / 3, k % 3);
    check(MatSetValues(matrix, 3, triangle.nodes.data(), 3, triangle.nodes.data(), block.data(), ADD_VALUES));
  }
}

/// A sparse direct solve: the mesh is small, and each matrix serves many right-hand sides.
inline void use_direct_solver(KSP solver) {
  PC preconditioner = nullptr;
  int ranks = 1;
  MPI_Comm_size(PetscObjectComm(reinterpret_cast<PetscObject>(solver)), &ranks);
  check(KSPSetType(solver, KSPPREONLY));
  check(KSPGetPC(solver, &preconditioner));
  check(PCSetType(preconditioner, ranks == 1 ? PCLU : PCREDUNDANT));
}

/// |x|^2 = int x^2 + length^2 |grad x|^2.
inline ivanov::Metric h1_metric(const Disc& disc, double length) {
  ivanov::Metric metric;
  metric.matrix = assembled(disc.layout(), [&](Mat matrix) {
    add_elements(disc, matrix, [&](const Triangle& triangle, int i, int j) {
      return triangle.area / (i == j ? 6 : 12) + length * length * triangle.stiffness(i, j);
    });
  });
  check(KSPCreate(PetscObjectComm(reinterpret_cast<PetscObject>(disc.layout())), metric.solver.out()));
  use_direct_solver(metric.solver);
  return metric;
}

/// The gradient on each triangle, and its area.
inline ivanov::Differences gradient(const Disc& disc) {
  MPI_Comm comm = PetscObjectComm(reinterpret_cast<PetscObject>(disc.layout()));
  const auto count = static_cast<PetscInt>(disc.triangles().size());
  ivanov::Differences differences;
  check(VecCreateMPI(comm, count, PETSC_DETERMINE, differences.weights.out()));
  const WriteView areas(differences.weights);
  for (int axis = 0; axis < 2; ++axis) {
    Ref<Mat>& matrix = differences.components.emplace_back();
    check(MatCreateAIJ(comm, count, ReadView(disc.layout()).size(), PETSC_DETERMINE, PETSC_DETERMINE, 3,
                       nullptr, 3, nullptr, matrix.out()));
    for (PetscInt e = 0; e < count; ++e) {
      const Triangle& triangle = disc.triangles()[e];
      areas[e] = triangle.area;
      for (int i = 0; i < 3; ++i)
        check(MatSetValue(matrix, areas.first() + e, triangle.nodes[i], triangle.gradients[i][axis],
                          INSERT_VALUES));
    }
    ivanov::assemble(matrix);
  }
  return differences;
}

}  // namespace impedance
