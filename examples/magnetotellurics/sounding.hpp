// The magnetotelluric response of a layered earth. x is log10 resistivity, from the top down.
// The data are log10 apparent resistivity and phase in degrees, in turn for each period.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <ivanov/ivanov.hpp>
#include <vector>

namespace magnetotellurics {

using Complex = std::complex<double>;
using ivanov::check;
using ivanov::Ref;

/// A sounding has few numbers, so each rank keeps a copy.
inline std::vector<double> everywhere(Vec vector) {
  Ref<VecScatter> scatter;
  Ref<Vec> all;
  check(VecScatterCreateToAll(vector, scatter.out(), all.out()));
  check(VecScatterBegin(scatter, vector, all, INSERT_VALUES, SCATTER_FORWARD));
  check(VecScatterEnd(scatter, vector, all, INSERT_VALUES, SCATTER_FORWARD));
  const ivanov::ReadView values(all);
  return {values.begin(), values.end()};
}

inline Ref<Vec> distributed(MPI_Comm comm, const std::vector<double>& values) {
  Ref<Vec> vector = ivanov::make_vector(comm, static_cast<PetscInt>(values.size()));
  const ivanov::WriteView own(vector);
  std::copy_n(values.begin() + own.first(), own.size(), own.begin());
  return vector;
}

/// The logarithm of Z / sqrt(omega mu) at the surface, and in `slopes` its derivative by each x.
inline Complex log_impedance(double period, const std::vector<double>& thickness,
                             const std::vector<double>& x, std::vector<Complex>& slopes) {
  const double omega_mu = 2 * M_PI / period * 4e-7 * M_PI;
  const double half_ln10 = std::log(10.0) / 2;
  slopes.assign(x.size(), 0);
  Complex below;
  for (std::size_t j = x.size(); j-- > 0;) {
    const double resistivity = std::pow(10.0, x[j]);
    const Complex z = std::sqrt(Complex(0, omega_mu * resistivity));
    if (j + 1 == x.size()) {
      below = z;
      slopes[j] = half_ln10 * z;
      continue;
    }
    const Complex phase = z * thickness[j] / resistivity;
    const Complex t = std::tanh(phase);
    const Complex denominator = z + below * t;
    const Complex above = z * (below + z * t) / denominator;
    const Complex by_z = (below + 2.0 * z * t - above) / denominator;
    const Complex by_t = (z * z - above * below) / denominator;
    for (std::size_t k = j + 1; k < x.size(); ++k) slopes[k] *= (z - above * t) / denominator;
    slopes[j] = half_ln10 * (by_z * z - by_t * (1.0 - t * t) * phase);
    below = above;
  }
  for (Complex& slope : slopes) slope /= below;
  return std::log(below / std::sqrt(omega_mu));
}

/// Each evaluation also fills the small dense Jacobian. There are no second derivatives.
inline ivanov::Model model(MPI_Comm comm, const std::vector<double>& periods,
                           const std::vector<double>& thickness) {
  Ref<Mat> jacobian;
  check(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, static_cast<PetscInt>(2 * periods.size()),
                       static_cast<PetscInt>(thickness.size()), nullptr, jacobian.out()));
  ivanov::Model model;
  model.evaluate = [=](Vec point, Vec prediction) {
    const std::vector<double> x = everywhere(point);
    const ivanov::WriteView y(prediction);
    std::vector<Complex> slopes;
    for (PetscInt i = 0; i < y.size(); ++i) {
      const PetscInt row = y.first() + i;
      const auto datum = [&](Complex value) {
        return row % 2 ? value.imag() * 180 / M_PI : value.real() * 2 / std::log(10.0);
      };
      y[i] = datum(log_impedance(periods[row / 2], thickness, x, slopes));
      for (std::size_t j = 0; j < x.size(); ++j)
        check(MatSetValue(jacobian, row, static_cast<PetscInt>(j), datum(slopes[j]), INSERT_VALUES));
    }
    ivanov::assemble(jacobian);
    return true;
  };
  model.jacobian = [=](Vec) { return jacobian.get(); };
  return model;
}

}  // namespace magnetotellurics
