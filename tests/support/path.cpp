#include "support/path.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

extern "C" void dgesvd_(const char* left_job, const char* right_job, const int* rows, const int* columns,
                        double* matrix, const int* stride, double* values, double* left,
                        const int* left_stride, double* right, const int* right_stride, double* work,
                        const int* work_size, int* info, std::size_t, std::size_t);

namespace support {

Svd::Svd(const Dense& matrix) {
  const int rows = static_cast<int>(matrix.size());
  const int columns = static_cast<int>(matrix[0].size());
  const int order = std::min(rows, columns);
  Values entries;
  for (const Values& column : transposed(matrix)) entries.insert(entries.end(), column.begin(), column.end());
  const int work_size = 64 * (rows + columns);
  Values u(entries.size());
  Values v(entries.size());
  Values work(work_size);
  values.resize(order);
  int info = 0;
  dgesvd_("S", "S", &rows, &columns, entries.data(), &rows, values.data(), u.data(), &rows, v.data(), &order,
          work.data(), &work_size, &info, 1, 1);
  EXPECT_EQ(info, 0);
  left = table(order, rows, [&](double k, double i) { return u[std::lround(i + k * rows)]; });
  right = table(order, columns, [&](double k, double j) { return v[std::lround(k + j * order)]; });
}

Dense orthonormal_rows(std::size_t rows, std::size_t columns, unsigned seed) {
  const Values entries = normal(rows * columns, seed);
  const auto width = static_cast<double>(columns);
  return Svd(table(rows, columns, [&](double i, double j) { return entries[std::lround(i * width + j)]; }))
      .right;
}

Path::Path(const Svd& svd, const Values& data, std::size_t rank)
    : svd_(svd), weights_(times(svd.left, data)), count_(static_cast<double>(data.size())) {
  weights_.resize(std::min(rank, weights_.size()));
  Values rest = data;
  for (std::size_t k = 0; k < weights_.size(); ++k) {
    for (std::size_t i = 0; i < rest.size(); ++i) rest[i] -= weights_[k] * svd.left[k][i];
  }
  outside_ = dot(rest, rest) / 2;
}

Values Path::point(double multiplier) const {
  Values x(svd_.right[0].size());
  for (std::size_t k = 0; k < weights_.size(); ++k) {
    const double along = weights_[k] * svd_.values[k] / (std::pow(svd_.values[k], 2) + multiplier);
    for (std::size_t j = 0; j < x.size(); ++j) x[j] += along * svd_.right[k][j];
  }
  return x;
}

double Path::misfit(double multiplier) const {
  double sum = outside_;
  for (std::size_t k = 0; k < weights_.size(); ++k)
    sum += std::pow(weights_[k] * multiplier / (std::pow(svd_.values[k], 2) + multiplier), 2) / 2;
  return sum;
}

double Path::squared_norm(double multiplier) const {
  double sum = 0;
  for (std::size_t k = 0; k < weights_.size(); ++k)
    sum += std::pow(weights_[k] * svd_.values[k] / (std::pow(svd_.values[k], 2) + multiplier), 2);
  return sum;
}

double Path::first_multiplier(const std::function<bool(double)>& enough) const {
  double low = 1e-40 * std::pow(svd_.values[0], 2);
  double high = 1e60 * low;
  if (enough(low)) return 0;
  for (int i = 0; i < 50; ++i) {
    const double middle = std::sqrt(low) * std::sqrt(high);
    (enough(middle) ? high : low) = middle;
  }
  return high;
}

double Path::multiplier_for_radius(double squared_radius) const {
  return first_multiplier([&](double multiplier) { return squared_norm(multiplier) <= squared_radius; });
}

double Path::multiplier_for_misfit(double target) const {
  return first_multiplier([&](double multiplier) { return misfit(multiplier) >= target; });
}

double Path::cost(double multiplier) const {
  double sum = count_ * std::log(2 * misfit(multiplier) + multiplier * squared_norm(multiplier));
  for (std::size_t k = 0; k < weights_.size(); ++k)
    sum += std::log1p(std::pow(svd_.values[k], 2) / multiplier);
  return sum;
}

double Path::shown(double multiplier) const {
  double spent = 0;
  for (std::size_t k = 0; k < weights_.size(); ++k)
    spent += 1 / (1 + multiplier / std::pow(svd_.values[k], 2));
  return count_ * misfit(multiplier) / (count_ - spent);
}

double Path::likeliest(double least) const {
  const double first = std::max(least, 1e-24 * std::pow(svd_.values[0], 2));
  double best = first;
  for (int i = 1; i < 600; ++i) {
    const double multiplier = first * std::pow(10, i / 20.0);
    if (cost(multiplier) < cost(best)) best = multiplier;
  }
  return best;
}

}  // namespace support
