#include "time/readings.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// The steps about a time, with their weights.
std::vector<std::pair<int, double>> neighbours(const Steps& steps, double time) {
  const std::vector<double>& times = steps.times();
  const auto after = std::lower_bound(times.begin(), times.end(), time - steps.resolution());
  const auto step = std::min(static_cast<int>(after - times.begin()), steps.count());
  if (step == 0 || times[step] <= time + steps.resolution()) return {{step, 1.0}};
  const double share = (time - times[step - 1]) / (times[step] - times[step - 1]);
  return {{step - 1, 1 - share}, {step, share}};
}

}  // namespace

Readings::Readings(const Transient& pde, const Steps& steps)
    : observation_(pde.observation),
      sources_(pde.sources),
      shares_(steps.times().size()),
      read_(steps.times().size()),
      sensed_(range_vector(pde.observation)),
      spread_(local_size(sensed_)) {
  std::vector<std::vector<double>> lists = pde.reading_times;
  if (lists.empty()) lists.emplace_back(steps.times().begin() + 1, steps.times().end());
  require(lists.size() == 1 || static_cast<PetscInt>(lists.size()) == size(sensed_), "reading_times has ",
          lists.size(), " lists: it needs one, or one for each of the ", size(sensed_), " sensors");
  const double first = steps.times().front();
  const double last = steps.times().back();
  for (std::size_t sensor = 0; sensor < lists.size(); ++sensor) {
    for (const double time : lists[sensor]) {
      require(time >= first - steps.resolution() && time <= last + steps.resolution(), "the reading at time ",
              time, lists.size() > 1 ? text(" of sensor ", sensor) : "",
              " lies outside the time span, which is from ", first, " to ", last);
      for (const auto& [step, weight] : neighbours(steps, time)) read_[step] = true;
    }
  }
  require(std::find(read_.begin(), read_.end(), true) != read_.end(), "reading_times holds no time");
  PetscInt datum = 0;
  const ReadView own(sensed_);
  for (PetscInt sensor = 0; sensor < own.size(); ++sensor) {
    for (const double time : lists[lists.size() == 1 ? 0 : own.first() + sensor]) {
      for (const auto& [step, weight] : neighbours(steps, time))
        shares_[step].push_back({sensor, datum, weight});
      datum += sources_;
    }
  }
  data_ = make_local_vector(comm_of(sensed_.get()), datum);
}

int Readings::last_step() const {
  return std::max(1, static_cast<int>(read_.rend() - std::find(read_.rbegin(), read_.rend(), true)) - 1);
}

void Readings::clear(int source) {
  const WriteView data(data_);
  for (PetscInt datum = source; datum < data.size(); datum += sources_) data[datum] = 0;
}

void Readings::add(int step, int source, const double* sensed) {
  const WriteView data(data_);
  for (const Share& share : shares_[step]) data[share.datum + source] += share.weight * sensed[share.sensor];
}

const double* Readings::spread(int step, int source) {
  const ReadView data(data_);
  std::fill(spread_.begin(), spread_.end(), 0.0);
  for (const Share& share : shares_[step]) spread_[share.sensor] += share.weight * data[share.datum + source];
  return spread_.data();
}

void Readings::read(int step, int source, Vec state) {
  if (!reads(step)) return;
  check(MatMult(observation_, state, sensed_));
  add(step, source, ReadView(sensed_).begin());
}

void Readings::add_transpose(int step, int source, Vec out) {
  if (!reads(step)) return;
  std::copy_n(spread(step, source), spread_.size(), WriteView(sensed_).begin());
  check(MatMultTransposeAdd(observation_, sensed_, out, out));
}

}  // namespace ivanov
