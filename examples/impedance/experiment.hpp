// Difference imaging in the tank: from measurements or made-up data to a problem, and from x to a picture.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <string>

#include "electrodes.hpp"

namespace impedance {

constexpr PetscInt pixels = 256;
constexpr double correlation_length = 0.02;

struct Survey {
  Patterns currents;
  Patterns readings;
};

/// Every rank reads the whole of these small matrices. Their columns must add up to zero.
inline Patterns read_patterns(const std::string& name) {
  const Ref<Mat> matrix = ivanov::read_matrix(PETSC_COMM_WORLD, name);
  PetscInt rows = 0;
  PetscInt columns = 0;
  check(MatGetSize(matrix, &rows, &columns));
  if (rows != electrodes) throw ivanov::InputError(name + " must have a row for each of the 32 electrodes");
  Patterns patterns(columns);
  Ref<Vec> column;
  check(MatCreateVecs(matrix, nullptr, column.out()));
  for (PetscInt j = 0; j < columns; ++j) {
    PetscScalar sum = 0;
    double size = 0;
    check(MatGetColumnVector(matrix, column, j));
    check(VecSum(column, &sum));
    check(VecNorm(column, NORM_1, &size));
    if (std::abs(sum) > 1e-6 * size)
      throw ivanov::InputError(name + ": column " + std::to_string(j + 1) + " does not add up to zero");
    const ReadView own(column);
    std::copy(own.begin(), own.end(), patterns[j].begin() + own.first());
    MPI_Allreduce(MPI_IN_PLACE, patterns[j].data(), electrodes, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  }
  return patterns;
}

inline Survey read_survey(const std::string& path) {
  return {read_patterns(path + ":/Injref"), read_patterns(path + ":/Mpat")};
}

/// Currents between every other electrode at several distances, and voltages between neighbours.
inline Survey made_up_survey() {
  constexpr double current = 1.5;
  Survey survey{Patterns(76), Patterns(electrodes - 1)};
  for (std::size_t source = 0; source < survey.currents.size(); ++source) {
    survey.currents[source][2 * source % electrodes] = current;
    survey.currents[source][2 * (source + 1 + source / 16) % electrodes] = -current;
  }
  for (PetscInt l = 0; l + 1 < electrodes; ++l) {
    survey.readings[l][l] = 1;
    survey.readings[l][l + 1] = -1;
  }
  return survey;
}

/// A conductive and a resistive rod.
inline double made_up_truth(const Point& at) {
  const auto rod = [&](double x, double y, double radius) {
    return (1 - std::tanh((std::hypot(at[0] - x, at[1] - y) - radius) / 0.005)) / 2;
  };
  return 1.5 * rod(-0.045, 0.03, 0.025) - 1.5 * rod(0.04, -0.04, 0.028);
}

/// The readings at x.
inline Ref<Vec> predict(const ivanov::Pde& pde, const ivanov::Model& model, Vec x) {
  Ref<Vec> readings = ivanov::data_vector(pde);
  if (!model.evaluate(x, readings)) throw ivanov::Error("a state solve failed: check the -state_ options");
  return readings;
}

/// The change that the rods make, on a mesh of its own, with noise.
inline Ref<Vec> made_up_change(MPI_Comm comm, const Survey& survey, PetscInt edges, double sigma,
                               std::uint64_t seed) {
  const auto disc = tank_mesh(comm, edges);
  const ivanov::Pde pde = equation(disc, survey.currents, survey.readings);
  const ivanov::Model model = ivanov::pde_model(pde);
  Ref<Vec> change = ivanov::data_vector(pde);
  ivanov::fill_normal(change, seed);
  check(VecAXPBYPCZ(change, 1, -1, sigma, predict(pde, model, disc->sample(made_up_truth)),
                    predict(pde, model, ivanov::duplicate(disc->layout()))));
  return change;
}

/// The model is some percent off even for water alone, so it is fitted to the change that the objects make.
inline ivanov::Problem difference_problem(const Disc& disc, const ivanov::Pde& pde, Vec change,
                                          double sigma) {
  ivanov::Problem problem;
  problem.model = ivanov::pde_model(pde);
  problem.data = predict(pde, problem.model, ivanov::duplicate(disc.layout()));
  check(VecAXPY(problem.data, 1, change));
  problem.sigma = ivanov::duplicate(problem.data);
  check(VecSet(problem.sigma, sigma));
  problem.metric = h1_metric(disc, correlation_length);
  return problem;
}

/// x at the centres of the pixels of the disc's square, top row first, and zero outside the mesh.
inline Ref<Vec> image_of(const Disc& disc, Vec x) {
  Ref<Vec> image = ivanov::make_vector(PetscObjectComm(reinterpret_cast<PetscObject>(x)), pixels * pixels);
  const double width = 2 * disc.radius() / pixels;
  const auto centre = [&](PetscInt index) {
    return (static_cast<double>(index) + 0.5) * width - disc.radius();
  };
  const Gathered gathered(disc, x);
  const ReadView values(gathered.from(x));
  for (const Triangle& triangle : disc.triangles()) {
    std::array<PetscInt, 2> first{}, last{};
    for (int axis = 0; axis < 2; ++axis) {
      const auto& at = triangle.corners;
      const auto [least, most] = std::minmax({at[0][axis], at[1][axis], at[2][axis]});
      first[axis] = static_cast<PetscInt>((least + disc.radius()) / width);
      last[axis] = std::min(pixels - 1, static_cast<PetscInt>((most + disc.radius()) / width));
    }
    for (PetscInt row = first[1]; row <= last[1]; ++row) {
      for (PetscInt column = first[0]; column <= last[0]; ++column) {
        double value = 0;
        bool inside = true;
        for (int i = 0; i < 3; ++i) {
          const double weight = triangle.hat(i, {centre(column), centre(row)});
          inside = inside && weight > -1e-9;
          value += weight * values[triangle.local[i]];
        }
        if (inside) check(VecSetValue(image, (pixels - 1 - row) * pixels + column, value, INSERT_VALUES));
      }
    }
  }
  check(VecAssemblyBegin(image));
  check(VecAssemblyEnd(image));
  return image;
}

inline ivanov::SimplexMesh mesh_of(const Disc& disc) {
  ivanov::SimplexMesh mesh;
  for (int axis = 0; axis < 2; ++axis)
    mesh.coordinates.push_back(disc.sample([=](const Point& at) { return at[axis]; }));
  for (const Triangle& triangle : disc.triangles())
    mesh.cells.insert(mesh.cells.end(), triangle.nodes.begin(), triangle.nodes.end());
  return mesh;
}

}  // namespace impedance
