#include "pde/sensors.hpp"

#include <algorithm>
#include <functional>
#include <map>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

Sensors::Sensors(const Pde& pde) : matrices_(pde.observations) {
  const bool shared = matrices_.empty();
  if (shared) matrices_.assign(pde.sources, pde.observation);
  std::map<Mat, Ref<Vec>> ranges;
  std::vector<PetscInt> places;
  PetscInt total = 0;
  for (int source = 0; source < pde.sources; ++source) {
    Ref<Vec>& range = ranges[matrices_[source]];
    if (!range) range = range_vector(matrices_[source]);
    ranges_.push_back(range);
    const ReadView own(range);
    for (PetscInt sensor = own.first(); sensor < own.first() + own.size(); ++sensor)
      places.push_back(shared ? sensor * pde.sources + source : total + sensor);
    starts_.push_back(starts_.back() + own.size());
    total += size(range);
  }
  MPI_Comm comm = comm_of(pde.matrix.get());
  held_.resize(places.size());
  staged_ = make_local_vector(comm, starts_.back());
  data_ = shared ? duplicate(staged_) : make_vector(comm, total);
  Ref<IS> targets;
  check(ISCreateGeneral(comm, starts_.back(), places.data(), PETSC_COPY_VALUES, targets.out()));
  check(VecScatterCreate(staged_, nullptr, data_, targets, scatter_.out()));
}

Vec Sensors::readings(int source) {
  std::copy(held(source), held(source + 1), WriteScalars(ranges_[source]).begin());
  return ranges_[source];
}

void Sensors::set(int source, const std::function<void(Vec)>& fill) {
  fill(ranges_[source]);
  const ReadScalars values(ranges_[source]);
  std::copy(values.begin(), values.end(), held(source));
}

void Sensors::read(int source, Vec u) {
  set(source, [&](Vec range) { check(MatMult(matrices_[source], u, range)); });
}

void Sensors::spread(int source, Vec out) {
  check(MatMultTranspose(matrices_[source], readings(source), out));
}

void Sensors::sense(const Pde& pde, const PdePoint& at) {
  set(at.source, [&](Vec range) {
    Ref<Mat>& derivative = derivatives_[at.source];
    collectively(comm_of(range), [&] {
      derivative = pde.sense(at, range);
      require(derivative, "pde.sense must return the derivative of the readings by x");
    });
    require_shape(derivative, "what pde.sense returns", range, "the readings", at.x, "x");
  });
}

void Sensors::add_change(Vec v) {
  for (const auto& [source, derivative] : derivatives_) {
    check(MatMult(derivative, v, ranges_[source]));
    const ReadScalars values(ranges_[source]);
    std::transform(values.begin(), values.end(), held(source), held(source), std::plus<>());
  }
}

void Sensors::add_transpose(Vec out) {
  for (const auto& [source, derivative] : derivatives_) {
    const Ref<Vec> term = duplicate(out);
    check(MatMultTranspose(derivative, readings(source), term));
    check(VecAXPY(out, 1, term));
  }
}

void Sensors::exchange(bool to_data) {
  Vec from = to_data ? staged_ : data_;
  Vec to = to_data ? data_ : staged_;
  const ScatterMode mode = to_data ? SCATTER_FORWARD : SCATTER_REVERSE;
  check(VecScatterBegin(scatter_, from, to, INSERT_VALUES, mode));
  check(VecScatterEnd(scatter_, from, to, INSERT_VALUES, mode));
}

void Sensors::store(Vec data) {
  std::copy(held_.begin(), held_.end(), WriteScalars(staged_).begin());
  exchange(true);
  copy_entries(data_, data);
}

void Sensors::load(Vec data) {
  if (!data) return std::fill(held_.begin(), held_.end(), 0.0);
  copy_entries(data, data_);
  exchange(false);
  std::copy_n(ReadScalars(staged_).begin(), held_.size(), held_.begin());
}

}  // namespace ivanov
