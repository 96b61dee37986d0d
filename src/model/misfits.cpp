#include "model/misfits.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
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
/// larger. For a count of zero it is y, whose minimiser would lie at the edge of its domain. So there it goes
/// on below zero as a steep parabola.
struct Poisson {
  /// The parabola is least at minus this many counts.
  static constexpr double dip = 0.01;

  static double value(double y, double d) {
    if (d == 0) return y >= 0 ? y : y + y * y / (2 * dip);
    if (!(y > 0)) return infinity;
    return y - d - d * (y > d / 2 ? std::log1p((y - d) / d) : std::log(y / d));
  }
  static double slope(double y, double d) { return d == 0 ? 1 + std::min(y, 0.0) / dip : 1 - d / y; }
  static double curvature(double y, double d, bool safe, double /*typical*/) {
    if (d == 0) return safe || y < 0 ? 1 / std::max(y, dip) : 0;
    return (safe ? std::max(d, y) : d) / (y * y);
  }
  static double mean() { return 0.5; }
  /// Over counts with the mean y.
  static double mean_at(double y) {
    if (y > 20) return mean() + (1 + 1 / y) / (12 * y);
    double sum = 0;
    double chance = std::exp(-y);
    for (int count = 0; y > 0 && count < 3 * y + 20; chance *= y / ++count) sum += chance * value(y, count);
    return sum;
  }
};

struct Huber {
  /// Of the safe curvature, beyond the threshold. A direction that only such data see then still has a step.
  static constexpr double trace = 1e-8;

  double threshold;
  double value(double y, double d) const {
    const double error = std::abs(y - d);
    return error <= threshold ? error * error / 2 : threshold * (error - threshold / 2);
  }
  double slope(double y, double d) const { return std::clamp(y - d, -threshold, threshold); }
  double curvature(double y, double d, bool safe, double /*typical*/) const {
    const double error = std::abs(y - d);
    return error <= threshold ? 1 : (safe ? 1 : trace) * threshold / error;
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

template <class Term, class Base = TermMisfit>
class Sum : public Base {
 public:
  Sum(const Data& data, Term term)
      : term_(term),
        data_(data.values),
        sigma_(data.sigma),
        given_weights_(data.weights),
        weights_(data.weights),
        terms_(data.terms) {}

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
    return agreed(comm_of(data_.get()), terms_ * term_.mean());
  }

  bool quadratic() const override { return std::is_same_v<Term, Squares>; }

  Ref<Vec> terms(Vec y) override {
    return each_term(
        y, [this](PetscInt, double prediction, double datum) { return term_.value(prediction, datum); });
  }
  Ref<Vec> expected_terms(Vec y) override {
    return each_term(y, [mean = term_.mean()](PetscInt, double prediction, double) {
      return std::is_same_v<Term, Poisson> ? Poisson::mean_at(prediction) : mean;
    });
  }
  Ref<Vec> safe_curvatures(Vec y) const override {
    Ref<Vec> diagonal = unset_like(y);
    apply(y, ones_like(y), diagonal, true);
    return diagonal;
  }
  void set_factors(Vec factors) override {
    factors_ = factors;
    weights_ = given_weights_ ? masked(given_weights_, factors) : factors_;
  }

 protected:
  template <class Value>
  Ref<Vec> each_term(Vec y, Value value) const {
    Ref<Vec> result = duplicate(y);
    {
      const WriteView entries(result);
      for_each(y, [&](PetscInt i, double weight, double /*scale*/, double prediction, double datum) {
        entries[i] = weight == 0 ? 0 : weight * value(i, prediction, datum);
      });
    }
    return factors_ ? entrywise(std::divides<>(), result, factors_) : result;
  }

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
  Ref<Vec> given_weights_;
  Ref<Vec> factors_;
  Ref<Vec> weights_;
  double terms_;
  double typical_ = 0;
};

class PoissonSum : public Sum<Poisson> {
 public:
  using Sum::Sum;

  std::string objection(Vec y) override {
    const Ref<Vec> impossible =
        in_natural_order(entrywise([](double term) { return term == infinity; }, terms(y)));
    PetscInt first = 0;
    double any = 0;
    check(VecMax(impossible, &first, &any));
    if (any == 0) return "";
    return text("The model predicts no counts for ", sum(impossible),
                " of the data that hold some. The first is datum ", first + 1, ", counted from 1.");
  }
};

/// An outlier's term is taken as a difference from the reference, which no size of it can drown in rounding.
class HuberSum : public Sum<Huber> {
 public:
  using Sum::Sum;

  double value(Vec y) override { return reference_ ? total(terms(y)) : Sum::value(y); }
  Ref<Vec> terms(Vec y) override {
    if (!reference_) return Sum::terms(y);
    const ReadView reference(reference_);
    const double mean = term_.mean();
    return each_term(y, [&](PetscInt i, double prediction, double datum) {
      if (std::isnan(reference[i])) return term_.value(prediction, datum);
      const double slope = term_.slope(prediction, datum);
      if (slope == term_.slope(reference[i], datum)) return mean + slope * (prediction - reference[i]);
      return mean + term_.value(prediction, datum) - term_.value(reference[i], datum);
    });
  }
  double discount(Vec y, Vec flags) override {
    const Ref<Vec> scaled =
        sigma_ ? entrywise([](double fit, double sigma) { return 1 / sigma * fit; }, y, sigma_) : Ref<Vec>(y);
    reference_ = entrywise([](double fit, double flag) { return flag > 0 ? fit : NAN; }, scaled, flags);
    return total(displaced(Sum::terms(y), -1, terms(y)));
  }

 private:
  double total(Vec terms) const { return sum(factors_ ? masked(terms, factors_) : Ref<Vec>(terms)); }

  Ref<Vec> reference_;  ///< The scaled prediction of each outlier, and NaN for the other data.
};

/// |y - d|^p / p for p < 2.
class SharpPower : public Sum<Power, SharpMisfit> {
 public:
  using Sum::Sum;

  void step_to(Vec y) override {
    if (last_ && equal(y, last_)) return;
    Ref<Vec> secants = duplicate(y);
    const double p = term_.p;
    {
      const WriteView next(secants);
      const ReadView last(last_ ? last_.get() : y);
      const ReadView used(secants_ ? secants_.get() : y);
      const bool reweighted = reweighted_ || !secants_;
      const double least = 4 * epsilon;
      for_each(y, [&](PetscInt i, double weight, double scale, double prediction, double datum) {
        if (weight == 0) return;
        const double before = scale * last[i];
        const double curvature = reweighted ? term_.curvature(before, datum, true, last_typical_) : used[i];
        const double slope = last_ ? term_.slope(before, datum) + curvature * (prediction - before) : 0;
        const double error = prediction - datum;
        // The predicted slope is trusted no further out than the errors that there are.
        const double size = std::min(std::pow(std::abs(slope), 1 / (p - 1)), std::abs(error) + typical_);
        const double other = std::copysign(size, slope);
        const double resolution = least * (std::abs(datum) + typical_) + 1e-100;
        next[i] = std::abs(error - other) > std::max(1e-6 * size, resolution)
                      ? (term_.slope(error, 0) - term_.slope(other, 0)) / (error - other)
                      : (p - 1) * std::pow(std::max(size, resolution), p - 2);
      });
    }
    secants_ = secants;
    last_ = copy_of(y);
    last_typical_ = typical_;
  }
  void forget() override { last_ = secants_ = nullptr; }

  double duality_gap(Vec y, Vec z) override {
    const Power conjugate{term_.p / (term_.p - 1)};
    const ReadView duals(z);
    double gap = 0;
    for_each(y, [&](PetscInt i, double weight, double scale, double prediction, double datum) {
      if (weight == 0) return;
      const double slope = duals[i] / (weight * scale);
      gap += weight *
             (term_.value(prediction, datum) + conjugate.value(slope, 0) - slope * (prediction - datum));
    });
    MPI_Allreduce(MPI_IN_PLACE, &gap, 1, MPI_DOUBLE, MPI_SUM, comm_of(y));
    return gap;
  }

  void hessian(Vec y, Vec v, Vec out) override {
    reweighted_ = false;
    if (!secants_) return Sum::hessian(y, v, out);
    const ReadView direction(v);
    const ReadView secants(secants_);
    const WriteView result(out);
    for_each(y, [&](PetscInt i, double weight, double scale, double, double) {
      result[i] = weight * scale * scale * secants[i] * direction[i];
    });
  }
  void safe_hessian(Vec y, Vec v, Vec out) override {
    reweighted_ = true;
    Sum::safe_hessian(y, v, out);
  }

 private:
  Ref<Vec> last_;
  Ref<Vec> secants_;
  double last_typical_ = 0;
  bool reweighted_ = false;  ///< Whether the last step took the safe curvature.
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
      return std::make_shared<PoissonSum>(data, Poisson{});
    case MisfitType::huber:
      return std::make_shared<HuberSum>(data, Huber{options.huber_threshold});
    case MisfitType::lp:
      if (options.lp_exponent < 2) return std::make_shared<SharpPower>(data, Power{options.lp_exponent});
      return std::make_shared<Sum<Power>>(data, Power{options.lp_exponent});
    default:
      return std::make_shared<Sum<Squares>>(data, Squares{});
  }
}

}  // namespace ivanov
