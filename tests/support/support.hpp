// What the tests share: small dense problems, and references that do not use the library.
#pragma once

#include <gtest/gtest.h>

#include <cmath>
#include <functional>
#include <ivanov/ivanov.hpp>
#include <string>
#include <utility>
#include <vector>

namespace support {

using namespace ivanov;
using Values = std::vector<double>;
using Dense = std::vector<Values>;

int rank();
int ranks();
/// How many random problems a test takes: IVANOV_DRAWS, if that is set.
int draws(int usual);
Ref<Vec> vec(const Values& values, MPI_Comm comm = PETSC_COMM_WORLD);
Ref<Mat> mat(const Dense& rows, MPI_Comm comm = PETSC_COMM_WORLD);
/// All entries, on every rank.
Values gathered(Vec vector);
void scatter(const Values& values, Vec vector);

double dot(const Values& first, const Values& second);
double distance(const Values& first, const Values& second);
Values times(const Dense& matrix, const Values& vector);
Dense transposed(const Dense& matrix);
Dense times(const Dense& first, const Dense& second);
Dense diagonal(const Values& entries);
Dense table(std::size_t rows, std::size_t columns, const std::function<double(double i, double j)>& entry);
Values normal(std::size_t size, unsigned seed);

/// Eigenvalues, ascending, and M-orthonormal eigenvectors as rows, by LAPACK. An empty M is the identity.
std::pair<Values, Dense> eigenpairs(const Dense& matrix, const Dense& metric = {});
/// The least value of 1/2 x^T H x + g^T x in the ball, as the greatest value of its dual.
double optimal_value(const Dense& hessian, const Values& gradient, double squared_radius,
                     const Dense& metric = {});
/// argmin 1/2 |A x - y|^2 + lambda/2 |x|^2
Values tikhonov(const Dense& matrix, const Values& data, double multiplier);

/// An ill-posed linear problem: a Gaussian blur of a smooth function, with noise of deviation `sigma`.
struct Blur {
  explicit Blur(double sigma = 1e-2, unsigned seed = 1, MPI_Comm comm = PETSC_COMM_WORLD);
  Dense matrix;
  Values truth;
  Values data;
  Problem problem;
  Ref<Vec> x;
};

/// A small model or objective from functions on whole vectors.
Model small_model(const std::function<Values(const Values&)>& function,
                  const std::function<Dense(const Values&)>& jacobian);
Objective small_objective(const std::function<double(const Values&)>& value,
                          const std::function<Values(const Values&)>& gradient,
                          const std::function<Dense(const Values&)>& hessian);

/// Entries in PETSc's options database, for one scope.
class ScopedOptions {
 public:
  explicit ScopedOptions(const std::string& options);
  ScopedOptions(const ScopedOptions&) = delete;
  ScopedOptions& operator=(const ScopedOptions&) = delete;
  ~ScopedOptions();

 private:
  std::vector<std::string> names_;
};

/// A fresh folder that all ranks share.
class Folder {
 public:
  Folder();
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder();
  std::string operator/(const std::string& name) const { return path_ + "/" + name; }
  /// Returns the new file's path.
  std::string write(const std::string& name, const std::string& content) const;

 private:
  std::string path_;
};

/// Runs with these options, as a command line would give them.
Summary solve(const Problem& problem, Vec x, const std::string& options, bool from_guess = false);
testing::AssertionResult in_window(const Summary& summary);
bool says(const Summary& summary, const std::string& words);
testing::AssertionResult throws(const std::function<void()>& work, const std::string& part_of_message);

}  // namespace support
