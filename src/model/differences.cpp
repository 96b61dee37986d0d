#include "model/differences.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The root of the rounding error balances it against the truncation error.
constexpr double relative_step = 1.5e-8;
/// A change of F below this share of F is mostly rounding error: the entry's own size was no guide to the
/// step.
constexpr double least_change = 1e-11;

class Columns {
 public:
  Columns(std::function<bool(Vec, Vec)> evaluate, Vec domain, Vec range, std::optional<Box> box)
      : evaluate_(std::move(evaluate)),
        box_(std::move(box)),
        value_(duplicate(range)),
        moved_(duplicate(domain)) {
    for (PetscInt j = 0; j < size(domain); ++j) columns_.push_back(duplicate(range));
  }

  bool evaluate(Vec x, Vec y) {
    const bool accepted = evaluate_(x, y);
    check(VecCopy(y, value_));
    return accepted;
  }

  void move_to(Vec x) {
    const std::vector<double> entries = all_entries(x);
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      const double size = std::abs(entries[j]);
      if (size > 0 && difference(x, j, relative_step * size) > least_change * norm(value_)) continue;
      if (size < 1) difference(x, j, relative_step);
    }
  }

  void apply(Vec v, Vec out) const {
    const std::vector<double> weights = all_entries(v);
    check(VecZeroEntries(out));
    for (std::size_t j = 0; j < columns_.size(); ++j) check(VecAXPY(out, weights[j], columns_[j]));
  }

  void apply_transpose(Vec w, Vec out) const {
    std::vector<Vec> columns(columns_.begin(), columns_.end());
    std::vector<PetscScalar> sums(columns.size());
    check(VecMDot(w, static_cast<PetscInt>(columns.size()), columns.data(), sums.data()));
    const WriteScalars result(out);
    std::copy_n(sums.begin() + result.first(), result.size(), result.begin());
  }

 private:
  static std::vector<double> all_entries(Vec vector) {
    std::vector<double> entries(size(vector));
    const ReadView own(vector);
    std::copy(own.begin(), own.end(), entries.begin() + own.first());
    MPI_Allreduce(MPI_IN_PLACE, entries.data(), static_cast<int>(entries.size()), MPI_DOUBLE, MPI_SUM,
                  comm_of(vector));
    return entries;
  }

  /// Fills column j, from the other side if the model or a bound refuses this one. Returns how far F moved.
  double difference(Vec x, std::size_t j, double length) {
    Vec column = columns_[j];
    for (double step : {length, -length}) {
      check(VecZeroEntries(moved_));
      add_to_entry(moved_, static_cast<PetscInt>(j), step);
      if (box_) moved_ = box_->inward(x, 1, moved_);
      if ((step = sum(moved_)) == 0) return check(VecZeroEntries(column)), infinity;
      moved_ = box_ ? box_->moved(x, 1, moved_) : displaced(x, 1, moved_);
      update_ghosts(moved_);
      if (agree_on_flags(comm_of(x), [&] { return evaluate_(moved_, column) ? 0U : 1U; })) continue;
      check(VecAXPY(column, -1, value_));
      const double change = norm(column);
      check(VecScale(column, 1 / step));
      if (std::isfinite(change)) return change;
    }
    check(VecSet(column, infinity));
    return infinity;
  }

  std::function<bool(Vec, Vec)> evaluate_;
  std::optional<Box> box_;
  Ref<Vec> value_;
  Ref<Vec> moved_;
  std::vector<Ref<Vec>> columns_;
};

}  // namespace

Model differenced_model(const std::function<bool(Vec, Vec)>& evaluate, Vec domain, Vec range,
                        const std::optional<Box>& box) {
  const auto columns = std::make_shared<Columns>(evaluate, domain, range, box);
  const Ref<Mat> shell = shell_matrix(
      range, domain, [columns](Vec v, Vec out) { columns->apply(v, out); },
      [columns](Vec w, Vec out) { columns->apply_transpose(w, out); });
  Model model;
  model.evaluate = [columns](Vec x, Vec y) { return columns->evaluate(x, y); };
  model.jacobian = [columns, shell](Vec x) {
    columns->move_to(x);
    return shell.get();
  };
  return model;
}

}  // namespace ivanov
