// Photon counts of a blurred image exp(x). The blur is a Gaussian, applied along each axis in turn.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <ivanov/ivanov.hpp>

namespace deblur {

using ivanov::check;
using ivanov::ReadView;
using ivanov::Ref;
using ivanov::WriteView;

constexpr int radius = 4;  // Of the blur, in pixels.

/// Calls visit(index in a global vector, column, row) for this rank's pixels.
template <class Visit>
void for_each_pixel(const DMDALocalInfo& info, Visit visit) {
  for (PetscInt j = 0; j < info.ym; ++j) {
    for (PetscInt i = 0; i < info.xm; ++i) visit(j * info.xm + i, info.xs + i, info.ys + j);
  }
}

/// A symmetric operator: light that leaves the image is lost.
inline ivanov::Product blur(DM image) {
  std::array<double, radius + 1> kernel{};
  double total = 0;
  for (int d = -radius; d <= radius; ++d) total += kernel[std::abs(d)] = std::exp(-d * d / (2 * 1.5 * 1.5));
  DMDALocalInfo info;
  Ref<Vec> ghosted;
  check(DMDAGetLocalInfo(image, &info));
  check(DMCreateLocalVector(image, ghosted.out()));
  return [=, grid = Ref<DM>(image)](Vec in, Vec out) {
    for (const bool across : {true, false}) {
      check(DMGlobalToLocal(grid, across ? in : out, INSERT_VALUES, ghosted));
      const ReadView from(ghosted);
      const WriteView to(out);
      for_each_pixel(info, [&](PetscInt own, PetscInt i, PetscInt j) {
        const PetscInt centre = (j - info.gys) * info.gxm + i - info.gxs;
        const PetscInt place = across ? i : j;
        double sum = 0;
        for (PetscInt d = std::max<PetscInt>(-radius, -place); d <= radius && place + d < info.mx; ++d) {
          sum += kernel[std::abs(d)] * from[centre + d * (across ? 1 : info.gxm)];
        }
        to[own] = sum / total;
      });
    }
  };
}

/// F(x) = blur(exp(x))
inline ivanov::Model model(DM image) {
  Ref<Vec> light;
  check(DMCreateGlobalVector(image, light.out()));
  const Ref<Vec> work = ivanov::duplicate(light);
  const ivanov::Product blurred = blur(image);
  ivanov::Model model;
  model.evaluate = [=](Vec x, Vec y) {
    check(VecCopy(x, light));
    check(VecExp(light));
    blurred(light, y);
    return true;
  };
  model.product = [=](Vec, Vec v, Vec out) {
    check(VecPointwiseMult(work, light, v));
    blurred(work, out);
  };
  model.transpose = [=](Vec, Vec w, Vec out) {
    blurred(w, out);
    check(VecPointwiseMult(out, light, out));
  };
  model.second_order = [transpose = model.transpose](Vec x, Vec v, Vec w, Vec out) {
    transpose(x, w, out);
    check(VecPointwiseMult(out, v, out));
  };
  return model;
}

/// The Poisson count at the same quantile as a standard normal number.
inline double count(double mean, double normal) {
  if (mean > 500) return std::round(std::pow(std::sqrt(mean) + normal / 2, 2));
  double left = std::erfc(-normal / std::sqrt(2.0)) / 2;
  int photons = 0;
  for (double chance = std::exp(-mean); left > chance && chance > 0; chance *= mean / ++photons)
    left -= chance;
  return photons;
}

struct Settings {
  PetscInt pixels = 64;  ///< A side.
  double photons = 20;   ///< The mean count of a pixel.
  std::uint64_t seed = 1;
};

/// Two bright spots and a ring on a dim background. The prior is the flat image of the same brightness.
inline ivanov::Problem make(MPI_Comm comm, const Settings& settings) {
  ivanov::Problem problem;
  check(DMDACreate2d(comm, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, settings.pixels,
                     settings.pixels, PETSC_DECIDE, PETSC_DECIDE, 1, radius, nullptr, nullptr,
                     problem.dm.out()));
  check(DMSetUp(problem.dm));
  check(DMCreateGlobalVector(problem.dm, problem.truth.out()));
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(problem.dm, &info));
  const auto side = static_cast<double>(settings.pixels);
  {
    const WriteView light(problem.truth);
    for_each_pixel(info, [&](PetscInt own, PetscInt i, PetscInt j) {
      const auto from = [&](double x, double y) {
        return std::hypot(static_cast<double>(i) / side - x, static_cast<double>(j) / side - y);
      };
      const auto glow = [](double distance, double width) {
        return std::exp(-std::pow(distance / width, 2));
      };
      light[own] = 1 + 30 * glow(from(0.25, 0.3), 0.08) + 12 * glow(from(0.25, 0.75), 0.1) +
                   8 * glow(from(0.68, 0.55) - 0.18, 0.05);
    });
  }
  PetscScalar total = 0;
  check(VecSum(problem.truth, &total));
  check(VecScale(problem.truth, settings.photons * side * side / total));
  check(VecLog(problem.truth));

  problem.model = model(problem.dm);
  problem.metric = ivanov::h1_metric(problem.dm, 0.1);
  problem.prior = ivanov::duplicate(problem.truth);
  check(VecSet(problem.prior, std::log(settings.photons)));
  problem.data = ivanov::duplicate(problem.truth);
  problem.model.evaluate(problem.truth, problem.data);
  const Ref<Vec> random = ivanov::duplicate(problem.data);
  ivanov::fill_normal(random, settings.seed);
  const ReadView normal(random);
  const WriteView counts(problem.data);
  for (PetscInt i = 0; i < counts.size(); ++i) counts[i] = count(counts[i], normal[i]);
  return problem;
}

}  // namespace deblur
