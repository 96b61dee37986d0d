#include "time/trajectory.hpp"

#include <algorithm>
#include <map>
#include <utility>

namespace ivanov {
namespace {

/// How far to go before the next checkpoint, to reverse `count` positions with so many checkpoints. With r
/// repetitions of each step, c checkpoints reach binomial(c + r, r) positions.
int stride(int count, int checkpoints) {
  double reach = 1;
  double with_one_less = 1;
  for (int r = 1; reach * (checkpoints + r) / r < count; ++r) {
    reach = reach * (checkpoints + r) / r;
    with_one_less = with_one_less * (checkpoints - 1 + r) / r;
  }
  return static_cast<int>(std::min(reach, count - with_one_less));
}

}  // namespace

Trajectory::Trajectory(int steps, int history, Advance advance)
    : steps_(steps),
      history_(history),
      advance_(std::move(advance)),
      last_((steps + history - 1) / history) {}

int Trajectory::step_at(int position) const { return std::max(0, steps_ - (last_ - position) * history_); }

void Trajectory::allow(double states) {
  const auto room = static_cast<int>(std::clamp<double>(states / history_, 0, last_));
  // The places of the checkpoints suit one room only.
  if (std::exchange(room_, room) != room && !kept_.empty()) kept_.resize(1);
}

void Trajectory::start(const States& initial) {
  kept_ = {{0, {initial, history_ == 2 ? initial : States(), States()}}};
}

/// Leaves that position as the last checkpoint, for which there need be no room.
bool Trajectory::reach(int position, const Visit& visit) {
  while (kept_.back().position > position) kept_.pop_back();
  while (kept_.back().position < position) {
    const int from = kept_.back().position;
    const int free = std::max(0, room_ + 1 - static_cast<int>(kept_.size()));
    const int to = from + stride(position - from + 1, free + 1);
    Window states = kept_.back().states;
    for (int step = step_at(from) + 1; step <= step_at(to); ++step) {
      states = shifted(states, history_);
      if (!advance_(step, states) || (visit && !visit(step, states))) return false;
    }
    states[history_].clear();
    kept_.push_back({to, std::move(states)});
  }
  return true;
}

bool Trajectory::forward(const Visit& visit) {
  if (static_cast<int>(kept_.size()) <= last_) {
    kept_.resize(1);
    return reach(last_, visit);
  }
  Window states = kept_[0].states;
  for (int position = 1; position <= last_; ++position) {
    for (int step = step_at(position - 1) + 1; step <= step_at(position); ++step) {
      states = shifted(states, history_);
      states[0] = kept_[position].states[step_at(position) - step];
      if (!visit(step, states)) return false;
    }
  }
  return true;
}

bool Trajectory::backward(const Visit& visit) {
  const bool whole = keeps_all();
  if (whole && !reach(last_, {})) return false;
  std::map<int, States> recent;
  int position = last_;
  for (int step = steps_; step >= 1; --step) {
    for (; recent.count(std::max(0, step - history_)) == 0; --position) {
      if (!whole && !reach(position, {})) return false;
      const Window& states = (whole ? kept_[position] : kept_.back()).states;
      for (int lag = 0; lag < history_; ++lag) recent[std::max(0, step_at(position) - lag)] = states[lag];
    }
    Window states;
    for (int lag = 0; lag <= history_; ++lag) states[lag] = recent.at(std::max(0, step - lag));
    if (!visit(step, states)) return false;
    recent.erase(step);
  }
  return true;
}

}  // namespace ivanov
