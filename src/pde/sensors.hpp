// The sensors of each source, and the order of their readings in the data.
#pragma once

#include <functional>
#include <map>
#include <vector>

#include "ivanov/pde.hpp"

namespace ivanov {

/// Holds one reading for each sensor of each source. Every member is collective.
class Sensors {
 public:
  explicit Sensors(const Pde& pde);

  /// A vector laid out like the data.
  Vec layout() const { return data_; }
  Mat matrix(int source) const { return matrices_[source]; }
  /// The source's readings, in a vector that holds until the next call.
  Vec readings(int source);
  /// Sets them to what `fill` puts into such a vector.
  void set(int source, const std::function<void(Vec)>& fill);

  /// Sets the source's readings to C u.
  void read(int source, Vec u);
  /// Sets out to C^T times them.
  void spread(int source, Vec out);
  /// Sets the source's readings by the PDE's `sense`, and keeps their derivative D by x.
  void sense(const Pde& pde, const PdePoint& at);
  /// Adds D v to the readings of all sources, and D^T times them to `out`. Nothing without `sense`.
  void add_change(Vec v);
  void add_transpose(Vec out);
  void store(Vec data);
  /// Null stands for zeros.
  void load(Vec data);

 private:
  PetscScalar* held(int source) { return held_.data() + starts_[source]; }
  void exchange(bool to_data);

  std::vector<Ref<Mat>> matrices_;
  std::vector<Ref<Vec>> ranges_;
  std::map<int, Ref<Mat>> derivatives_;
  std::vector<PetscInt> starts_ = {0};
  std::vector<PetscScalar> held_;  ///< Source after source.
  Ref<Vec> staged_;
  Ref<Vec> data_;
  Ref<VecScatter> scatter_;
};

}  // namespace ivanov
