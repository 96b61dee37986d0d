#include "model/misfits.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>

#include "model/correlated.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

// A term is a function of the prediction y and the datum d, both divided by sigma. `mean` is its
// expected value under the noise, and `typical` is the size of y - d at the latest evaluation.

struct Squares {
  static double value(double y, double d) { return (y - d) * (y - d) / 2; }
  static double slope(double y, double d) { return y - d; }
  static double curvature(double /*y*/, double /*d*/, bool /*safe*/, double /*typical*/) { return 1; }
  static double mean() { return 0.5; }
};

/// The Kullback-Leibler divergence y - d + d log(d / y). Its safe curvature is Fisher's, where that is
/// larger.
struct Poisson {
  static double value(double y, double d) {
    if (!(y > 0)) return infinity;
    if (d == 0) return y;
    return y - d - d * (y > d / 2 ? std::log1p((y - d) / d) : std::log(y / d));
  }
  static double slope(double y, double d) { return 1 - d / y; }
  static double curvature(double y, double d, bool safe, double /*typical*/) {
    return (safe ? std::max(d, y) : d) / (y * y);
  }
  static double mean() { return 0.5; }
};

struct Huber {
  double threshold;
  double value(double y, double d) const {
    const double error = std::abs(y - d);
    return error <= threshold ? error * error / 2 : threshold * (error - threshold / 2);
  }
  double slope(double y, double d) const { return std::clamp(y - d, -threshold, threshold); }
  double curvature(double y, double d, bool safe, double /*typical*/) const {
    const double error = std::abs(y - d);
    return error <= threshold ? 1 : safe ? threshold / error : 0;
  }
  double mean() const {
    const double tails = std::erfc(threshold / std::sqrt(2.0));
    const double density = std::exp(-threshold * threshold / 2) / std::sqrt(2 * M_PI);
    return (1 - tails) / 2 + threshold * density - threshold * threshold * tails / 2;
  }
};

/// |y - d|^p / p. For p < 2 the curvature is infinite at a perfect fit, so it is capped there.
struct Power {
  double p;
  double value(double y, double d) const { return std::pow(std::abs(y - d), p) / p; }
  double slope(double y, double d) const { return std::copysign(std::pow(std::abs(y - d), p - 1), y - d); }
  double curvature(double y, double d, bool safe, double typical) const {
    const double error = std::max({std::abs(y - d), (safe ? 1e-4 : 1e-8) * typical, 1e-100});
    return (safe ? std::max(p - 1, 1.0) : p - 1) * std::pow(error, p - 2);
  }
  double mean() const { return std::pow(2.0, p / 2) * std::tgamma((p + 1) / 2) / std::sqrt(M_PI) / p; }
};

template <class Term>
class Sum : public Misfit {
 public:
  Sum(const Data& data, Term term)
      : term_(term), data_(data.values), sigma_(data.sigma), weights_(data.weights), terms_(data.terms) {}

  double value(Vec y) override {
    double sums[2] = {0, 0};
    for_each(y, [&](PetscInt, double weight, double /*scale*/, double prediction, double datum) {
      sums[0] += weight * term_.value(prediction, datum);
      sums[1] += std::abs(prediction - datum);
    });
    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, comm_of(y));
    typical_ = sums[1] / static_cast<double>(size(y));
    return sums[0];
  }

  void gradient(Vec y, Vec out) override {
    const WriteView result(out);
    for_each(y, [&](PetscInt i, double weight, double scale, double prediction, double datum) {
      result[i] = weight * scale * term_.slope(prediction, datum);
    });
  }

  void hessian(Vec y, Vec v, Vec out) override { apply(y, v, out, false); }
  void safe_hessian(Vec y, Vec v, Vec out) override { apply(y, v, out, true); }

  std::optional<double> expected_value() override {
    if (!sigma_ && !std::is_same_v<Term, Poisson>) return std::nullopt;
    return terms_ * term_.mean();
  }

  bool quadratic() const override { return std::is_same_v<Term, Squares>; }

 private:
  template <class Visit>
  void for_each(Vec y, Visit visit) const {
    const ReadView prediction(y);
    const ReadView data(data_);
    const ReadView sigma(sigma_ ? sigma_ : data_);
    const ReadView weights(weights_ ? weights_ : data_);
    const bool scaled = sigma_.get() != nullptr;
    const bool weighted = weights_.get() != nullptr;
    for (PetscInt i = 0; i < data.size(); ++i) {
      const double scale = scaled ? 1 / sigma[i] : 1;
      // Whatever is predicted for a datum that is left out, every term is finite at a perfect fit of one.
      if (weighted && weights[i] == 0) {
        visit(i, 0, 1, 1, 1);
      } else {
        visit(i, weighted ? weights[i] : 1, scale, scale * prediction[i], scale * data[i]);
      }
    }
  }

  void apply(Vec y, Vec v, Vec out, bool safe) const {
    const ReadView direction(v);
    const WriteView result(out);
    for_each(y, [&](PetscInt i, double weight, double scale, double prediction, double datum) {
      result[i] = weight * scale * scale * term_.curvature(prediction, datum, safe, typical_) * direction[i];
    });
  }

  Term term_;
  Ref<Vec> data_;
  Ref<Vec> sigma_;
  Ref<Vec> weights_;
  double terms_;
  double typical_ = 0;
};

}  // namespace

std::shared_ptr<Misfit> make_misfit(const Problem& problem, const Data& data, const Options& options,
                                    const std::string& prefix) {
  if (problem.misfit) {
    require(
        options.misfit == MisfitType::squares && !data.calibrated && !problem.weights &&
            !problem.skip_missing,
        "the problem has a misfit of its own, so -ivanov_misfit, sigma and weights do not apply, nor do a "
        "covariance and skip_missing");
    return problem.misfit;
  }
  if (problem.covariance || problem.precision) {
    require(options.misfit == MisfitType::squares,
            "a covariance or a precision fits only -ivanov_misfit squares");
    return correlated_misfit(problem, data, prefix);
  }
  switch (options.misfit) {
    case MisfitType::poisson:
      require(!problem.sigma, "sigma does not fit -ivanov_misfit poisson: counts carry their own deviations");
      require_entries(data.values, "for -ivanov_misfit poisson, the data", "counts, zero or positive",
                      [](double count) { return count >= 0; });
      return std::make_shared<Sum<Poisson>>(data, Poisson{});
    case MisfitType::huber:
      return std::make_shared<Sum<Huber>>(data, Huber{options.huber_threshold});
    case MisfitType::lp:
      return std::make_shared<Sum<Power>>(data, Power{options.lp_exponent});
    default:
      return std::make_shared<Sum<Squares>>(data, Squares{});
  }
}

Ref<Vec> flat_start(Mat matrix, Vec data) {
  Ref<Vec> x = domain_vector(matrix);
  const Ref<Vec> prediction = duplicate(data);
  check(VecSet(x, 1));
  check(MatMult(matrix, x, prediction));
  const double predicted =
      sum(entrywise([](double fit, double count) { return std::isnan(count) ? 0 : fit; }, prediction, data));
  const double counted = sum(entrywise([](double count) { return std::isnan(count) ? 0 : count; }, data));
  check(VecSet(x, predicted != 0 ? counted / predicted : 0));
  return x;
}

}  // namespace ivanov
