#include "support/support.hpp"

#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <functional>
#include <numeric>
#include <random>
#include <sstream>
#include <string>
#include <utility>

extern "C" void dsygv_(const int* kind, const char* job, const char* triangle, const int* order,
                       double* matrix, const int* stride, double* metric, const int* metric_stride,
                       double* values, double* work, const int* work_size, int* info, std::size_t,
                       std::size_t);

namespace support {

int rank() {
  int value = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &value);
  return value;
}

int draws(int usual) {
  const char* asked = std::getenv("IVANOV_DRAWS");
  return asked ? std::stoi(asked) : usual;
}

int ranks() {
  int value = 0;
  MPI_Comm_size(PETSC_COMM_WORLD, &value);
  return value;
}

void scatter(const Values& values, Vec vector) {
  const WriteView own(vector);
  std::copy_n(values.begin() + own.first(), own.size(), own.begin());
}

Ref<Vec> vec(const Values& values, MPI_Comm comm) {
  Ref<Vec> vector = make_vector(comm, static_cast<PetscInt>(values.size()));
  scatter(values, vector);
  return vector;
}

Ref<Mat> mat(const Dense& rows, MPI_Comm comm) {
  const auto columns = static_cast<PetscInt>(rows[0].size());
  Ref<Mat> matrix;
  check(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, static_cast<PetscInt>(rows.size()), columns, columns,
                     nullptr, columns, nullptr, matrix.out()));
  PetscInt first = 0;
  PetscInt last = 0;
  check(MatGetOwnershipRange(matrix, &first, &last));
  for (PetscInt i = first; i < last; ++i) {
    for (PetscInt j = 0; j < columns; ++j) {
      if (rows[i][j] != 0) check(MatSetValue(matrix, i, j, rows[i][j], INSERT_VALUES));
    }
  }
  assemble(matrix);
  return matrix;
}

Values gathered(Vec vector) {
  PetscInt size = 0;
  check(VecGetSize(vector, &size));
  Values all(size);
  const ReadView own(vector);
  std::copy(own.begin(), own.end(), all.begin() + own.first());
  MPI_Allreduce(MPI_IN_PLACE, all.data(), static_cast<int>(size), MPI_DOUBLE, MPI_SUM,
                PetscObjectComm(reinterpret_cast<PetscObject>(vector)));
  return all;
}

double dot(const Values& first, const Values& second) {
  return std::inner_product(first.begin(), first.end(), second.begin(), 0.0);
}

double distance(const Values& first, const Values& second) {
  double sum = 0;
  for (std::size_t i = 0; i < first.size(); ++i) sum += std::pow(first[i] - second.at(i), 2);
  return std::sqrt(sum);
}

Values times(const Dense& matrix, const Values& vector) {
  Values result(matrix.size());
  for (std::size_t i = 0; i < matrix.size(); ++i) result[i] = dot(matrix[i], vector);
  return result;
}

Dense table(std::size_t rows, std::size_t columns, const std::function<double(double, double)>& entry) {
  Dense result(rows, Values(columns));
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j)
      result[i][j] = entry(static_cast<double>(i), static_cast<double>(j));
  }
  return result;
}

Dense transposed(const Dense& matrix) {
  return table(matrix[0].size(), matrix.size(),
               [&](double i, double j) { return matrix[std::lround(j)][std::lround(i)]; });
}

Dense times(const Dense& first, const Dense& second) {
  const Dense columns = transposed(second);
  Dense result;
  for (const Values& row : first) result.push_back(times(columns, row));
  return result;
}

Dense diagonal(const Values& entries) {
  return table(entries.size(), entries.size(),
               [&](double i, double j) { return i == j ? entries[std::lround(i)] : 0; });
}

Values normal(std::size_t size, unsigned seed) {
  std::mt19937 engine(seed);
  std::normal_distribution<double> distribution;
  Values values(size);
  for (double& value : values) value = distribution(engine);
  return values;
}

std::pair<Values, Dense> eigenpairs(const Dense& matrix, const Dense& metric) {
  const int order = static_cast<int>(matrix.size());
  Values entries;
  Values weights;
  for (const Values& row : matrix) entries.insert(entries.end(), row.begin(), row.end());
  for (const Values& row : metric.empty() ? diagonal(Values(order, 1)) : metric)
    weights.insert(weights.end(), row.begin(), row.end());
  const int kind = 1;
  const int work_size = 64 * order;
  Values values(order);
  Values work(work_size);
  int info = 0;
  dsygv_(&kind, "V", "U", &order, entries.data(), &order, weights.data(), &order, values.data(), work.data(),
         &work_size, &info, 1, 1);
  EXPECT_EQ(info, 0);
  Dense vectors;
  for (auto row = entries.begin(); row != entries.end(); row += order) vectors.emplace_back(row, row + order);
  return {values, vectors};
}

double optimal_value(const Dense& hessian, const Values& gradient, double squared_radius,
                     const Dense& metric) {
  const auto spectrum = eigenpairs(hessian, metric);
  const Values& values = spectrum.first;
  const Values weights = times(spectrum.second, gradient);
  const long double pole = std::max(0.0, -values[0]);
  const auto sum = [&](long double offset, int power) {
    long double total = 0;
    for (std::size_t i = 0; i < values.size(); ++i)
      total += std::pow(weights[i], 2) / std::pow(values[i] + pole + offset, power);
    return total;
  };
  long double low = 1e-200L;
  long double high = 1e200L;
  for (int i = 0; i < 100; ++i) {
    const long double middle = std::sqrt(low * high);
    (sum(middle, 2) > squared_radius ? low : high) = middle;
  }
  return static_cast<double>(-sum(high, 1) / 2 - (pole + high) * squared_radius / 2);
}

Values tikhonov(const Dense& matrix, const Values& data, double multiplier) {
  const auto [values, vectors] = eigenpairs(times(transposed(matrix), matrix));
  Values weights = times(vectors, times(transposed(matrix), data));
  for (std::size_t i = 0; i < values.size(); ++i) weights[i] /= values[i] + multiplier;
  return times(transposed(vectors), weights);
}

Blur::Blur(double sigma, unsigned seed, MPI_Comm comm)
    : matrix(table(60, 40,
                   [](double i, double j) { return std::exp(-std::pow((i / 60 - j / 40) / 0.08, 2)) / 4; })),
      truth(table(1, 40, [](double, double j) { return std::sin(j / 6) + j / 40; })[0]),
      data(times(matrix, truth)),
      x(make_vector(comm, 40)) {
  const Values noise = normal(data.size(), seed);
  for (std::size_t i = 0; i < data.size(); ++i)
    data[i] += sigma * noise[i] * std::sqrt(60 / dot(noise, noise));
  problem.model = linear_model(mat(matrix, comm));
  problem.data = vec(data, comm);
  problem.sigma = vec(Values(data.size(), sigma), comm);
  problem.truth = vec(truth, comm);
}

Model small_model(const std::function<Values(const Values&)>& function,
                  const std::function<Dense(const Values&)>& jacobian) {
  Model model;
  model.evaluate = [=](Vec x, Vec y) {
    const Values values = function(gathered(x));
    if (!values.empty()) scatter(values, y);
    return !values.empty();
  };
  model.product = [=](Vec x, Vec v, Vec out) {
    const Dense matrix = jacobian(gathered(x));
    scatter(times(matrix, gathered(v)), out);
  };
  model.transpose = [=](Vec x, Vec w, Vec out) {
    const Dense matrix = transposed(jacobian(gathered(x)));
    scatter(times(matrix, gathered(w)), out);
  };
  return model;
}

Objective small_objective(const std::function<double(const Values&)>& value,
                          const std::function<Values(const Values&)>& gradient,
                          const std::function<Dense(const Values&)>& hessian) {
  Objective objective;
  objective.value = [=](Vec x) { return value(gathered(x)); };
  objective.gradient = [=](Vec x, Vec out) { scatter(gradient(gathered(x)), out); };
  objective.hessian = small_model({}, hessian).product;
  return objective;
}

ScopedOptions::ScopedOptions(const std::string& options) {
  std::istringstream words(options);
  for (std::string word; words >> word;) {
    if (word[0] == '-' && std::isalpha(word[1])) names_.push_back(word);
  }
  check(PetscOptionsInsertString(nullptr, options.c_str()));
}

ScopedOptions::~ScopedOptions() {
  for (const std::string& name : names_) (void)PetscOptionsClearValue(nullptr, name.c_str());
}

Folder::Folder() : path_(testing::TempDir() + "/ivanov-XXXXXX") {
  if (rank() == 0 && !mkdtemp(path_.data())) throw Error("no temporary folder");
  MPI_Bcast(path_.data(), static_cast<int>(path_.size()), MPI_CHAR, 0, PETSC_COMM_WORLD);
}

Folder::~Folder() {
  MPI_Barrier(PETSC_COMM_WORLD);
  if (rank() == 0) std::filesystem::remove_all(path_);
}

std::string Folder::write(const std::string& name, const std::string& content) const {
  MPI_Barrier(PETSC_COMM_WORLD);
  if (rank() == 0) std::ofstream(*this / name, std::ios::binary) << content;
  MPI_Barrier(PETSC_COMM_WORLD);
  return *this / name;
}

Summary solve(const Problem& problem, Vec x, const std::string& options, bool from_guess) {
  const ScopedOptions scoped(options);
  Solver solver;
  solver.set_from_options();
  return from_guess ? solver.solve_from(problem, x) : solver.solve(problem, x);
}

testing::AssertionResult in_window(const Summary& summary) {
  if (summary.converged && summary.misfit > summary.delta && summary.misfit <= *summary.tau * *summary.delta)
    return testing::AssertionSuccess();
  return testing::AssertionFailure() << name(summary.reason) << " at misfit " << summary.misfit.value_or(NAN)
                                     << ", delta " << summary.delta.value_or(NAN);
}

bool says(const Summary& summary, const std::string& words) {
  return summary.message.find(words) != std::string::npos;
}

testing::AssertionResult throws(const std::function<void()>& work, const std::string& part_of_message) {
  try {
    work();
  } catch (const std::exception& error) {
    if (std::string(error.what()).find(part_of_message) != std::string::npos)
      return testing::AssertionSuccess();
    return testing::AssertionFailure()
           << "the message '" << error.what() << "' lacks '" << part_of_message << "'";
  }
  return testing::AssertionFailure() << "nothing was thrown";
}

}  // namespace support
