#include "time/steps.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <tuple>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {

Steps::Steps(const Transient& pde) : times_(pde.times), history_(static_cast<int>(pde.matrices.size()) - 1) {
  require(count() >= 1, "the times must hold the initial time and the end of at least one step");
  for (int step = 1; step <= count(); ++step) {
    require(std::isfinite(times_[step] - times_[step - 1]) && times_[step] > times_[step - 1],
            "the times must be finite and rise, but step ", step, " leads from ", times_[step - 1], " to ",
            times_[step]);
  }
  const auto rounding = [&](int step) {
    return 4 * epsilon * std::max(std::abs(times_.front()), std::abs(times_[step]));
  };
  resolution_ = rounding(count());
  lengths_.resize(times_.size());
  kinds_.resize(times_.size());
  std::set<double> lengths;
  std::map<std::tuple<int, double, double>, int> known;
  for (int step = 1; step <= count(); ++step) {
    const double length = times_[step] - times_[step - 1];
    const double slack = std::min(rounding(step), length / 2);
    const auto near = lengths.lower_bound(length - slack);
    lengths_[step] = near != lengths.end() && *near <= length + slack ? *near : *lengths.insert(length).first;
    const bool shared = pde.linear && pde.time_invariant;
    const std::tuple key(shared ? 0 : step, lengths_[step], history_ == 2 ? lengths_[step - 1] : 0);
    const auto [entry, is_new] = known.emplace(key, kinds());
    kinds_[step] = entry->second;
    if (is_new) firsts_.push_back(step);
  }
  lengths_[0] = lengths_[1];
}

StepPoint Steps::point(int step, int source, const Window& states, Vec x) const {
  const auto state = [&](int lag) { return lag > history_ ? nullptr : states[lag][source].get(); };
  return {source, step, times_[step], lengths_[step], lengths_[step - 1], state(0), state(1), state(2), x};
}

}  // namespace ivanov
