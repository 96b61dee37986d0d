// Which steps each reading is interpolated from, and its place in the data.
#pragma once

#include <vector>

#include "time/steps.hpp"

namespace ivanov {

/// Holds a vector like the data. Each rank has the readings of its own sensors.
class Readings {
 public:
  /// Refuses a reading outside the time span.
  Readings(const Transient& pde, const Steps& steps);

  Vec data() const { return data_; }
  /// Whether some rank reads the state after this step. Step 0 is the initial state.
  bool reads(int step) const { return read_[step]; }
  /// No step after this one matters. It is at least 1.
  int last_step() const;

  /// Sets a source's data to zero.
  void clear(int source);
  /// Adds a step's share of the data, from what this rank's sensors read there.
  void add(int step, int source, const double* sensed);
  /// The transpose: this rank's part of a vector like the sensors', which holds until the next call.
  const double* spread(int step, int source);

  // The same with the observation, from and to a state. Collective.
  void read(int step, int source, Vec state);
  void add_transpose(int step, int source, Vec out);

 private:
  struct Share {
    PetscInt sensor;
    PetscInt datum;  ///< That of source 0.
    double weight;
  };

  Ref<Mat> observation_;
  int sources_;
  std::vector<std::vector<Share>> shares_;  ///< For each step.
  std::vector<bool> read_;
  Ref<Vec> sensed_;
  std::vector<double> spread_;
  Ref<Vec> data_;
};

}  // namespace ivanov
