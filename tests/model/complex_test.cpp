// Complex data from C++, against the stacked real problem.
#include <cmath>
#include <cstddef>

#include "support/support.hpp"

namespace {
using namespace support;

constexpr double sigma = 0.05;

/// Damped Fourier coefficients. Each is a pair of rows.
struct Spectrum {
  Dense stacked = table(24, 9, [](double row, double column) {
    const double frequency = std::floor(row / 2);
    return std::exp(-frequency / 6) * std::cos(frequency * column / 7 - std::fmod(row, 2) * M_PI / 2);
  });
  Values data = times(stacked, Values{1, 2, 3, 3, 2, 1, 0, 0, 1});
  Ref<Vec> x = vec(Values(9));

  Spectrum() {
    const Values noise = normal(data.size(), 3);
    for (std::size_t i = 0; i < data.size(); ++i) data[i] += std::copysign(sigma, noise[i]);
  }
  void expect_tikhonov(const Problem& problem) const {
    const Summary summary = solve(problem, x, "-ivanov_rtol 1e-8 -ivanov_check_derivatives");
    EXPECT_TRUE(in_window(summary) && summary.complex_data);
    EXPECT_LT(distance(gathered(x), tikhonov(stacked, data, sigma * sigma * summary.lambda.value())), 1e-5);
  }
};

Problem problem_of(Mat matrix, Vec data, DataType type) {
  Problem problem;
  problem.model = linear_model(matrix);
  problem.data = data;
  problem.data_type = type;
  problem.sigma = duplicate(data);
  check(VecSet(problem.sigma, sigma));
  return problem;
}

TEST(Complex, PairsOnAnyPetsc) {
  const Spectrum spectrum;
  spectrum.expect_tikhonov(problem_of(mat(spectrum.stacked), vec(spectrum.data), DataType::pairs));
}

TEST(Complex, APairIsNeverSplit) {
  const Problem odd = problem_of(mat({{1}, {2}, {3}}), vec({1, 2, 3}), DataType::pairs);
  EXPECT_TRUE(throws([&] { solve(odd, vec({0}), ""); }, "pair"));
}

#ifdef PETSC_USE_COMPLEX
TEST(Complex, TheScalarsOfAComplexPetsc) {
  const Spectrum spectrum;
  Dense parts[2];
  Values values[2];
  for (std::size_t i = 0; i < spectrum.data.size(); ++i) {
    parts[i % 2].push_back(spectrum.stacked[i]);
    values[i % 2].push_back(spectrum.data[i]);
  }
  const Ref<Mat> matrix = mat(parts[0]);
  const Ref<Vec> data = vec(values[0]);
  check(MatAXPY(matrix, PETSC_i, mat(parts[1]), DIFFERENT_NONZERO_PATTERN));
  check(VecAXPY(data, PETSC_i, vec(values[1])));
  Problem problem = problem_of(matrix, data, DataType::detect);
  spectrum.expect_tikhonov(problem);

  problem.prior = duplicate(spectrum.x);
  check(VecSet(problem.prior, PETSC_i));
  EXPECT_TRUE(throws([&] { solve(problem, spectrum.x, ""); }, "make it two fields"));
}
#else
TEST(Complex, ARealPetscAsksForPairs) {
  const Spectrum spectrum;
  const Problem problem = problem_of(mat(spectrum.stacked), vec(spectrum.data), DataType::complex);
  EXPECT_TRUE(throws([&] { solve(problem, spectrum.x, ""); }, "give the data as pairs"));
}
#endif

}  // namespace
