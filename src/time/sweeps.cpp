#include "time/sweeps.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

namespace ivanov {
namespace {

/// Krylov solvers stagnate below this.
constexpr double tightest_accuracy = 1e-13;

Stepper::Solve through(Spans* spans) {
  if (!spans) return {};
  return
      [spans](Operator& solver, int kind, const Batch& batch) { return spans->solve(solver, kind, batch); };
}

}  // namespace

Sweeps::Sweeps(Transient given)
    : pde(std::move(given)),
      steps(pde),
      readings(pde, steps),
      stepper(pde, steps, record),
      trajectory(readings.last_step(), steps.history(), [this](int step, Window& states) {
        return stepper.advance(step, states, state_accuracy_, state_solve_);
      }) {}

void Sweeps::call(const std::function<void()>& work) const { collectively(comm_of(stepper.like()), work); }

/// The errors of the steps add up.
double Sweeps::for_a_step(double accuracy) const {
  return std::max(accuracy / readings.last_step(), std::min(accuracy, tightest_accuracy));
}

States Sweeps::zeros() const {
  States states(pde.sources);
  for (Ref<Vec>& state : states) state = duplicate(stepper.like());
  return states;
}

Vec Sweeps::term(Vec like) {
  if (!term_) term_ = duplicate(like);
  return term_;
}

bool Sweeps::needs_states() const { return !pde.linear || (pde.parameter_product && !pde.linear_in_x); }

bool Sweeps::evaluate(Vec x, double accuracy, Spans* spans) {
  record.failure.clear();
  stepper.move_to(x);
  if (!pde.linear) stepper.forget();
  trajectory.start(initial_ = stepper.initial_states());
  for (int source = 0; source < pde.sources; ++source) {
    readings.clear(source);
    readings.read(0, source, initial_[source]);
  }
  state_accuracy_ = for_a_step(accuracy);
  state_solve_ = through(spans);
  bool solved = false;
  DeferredError error;
  error.guard([&] {
    solved = trajectory.forward([&](int step, const Window& states) {
      for (int source = 0; source < pde.sources; ++source) readings.read(step, source, states[0][source]);
      return true;
    });
  });
  state_solve_ = {};
  error.rethrow();
  return solved;
}

bool Sweeps::march(Vec x, double accuracy, const Trajectory::Visit& visit) {
  record.failure.clear();
  stepper.move_to(x);
  Window states;
  states[0] = states[1] = stepper.initial_states();
  for (int step = 1; step <= steps.count(); ++step) {
    states = shifted(states, steps.history());
    const bool solved = stepper.advance(step, states, for_a_step(accuracy));
    if (!visit(step, states) || !solved) return false;
  }
  return true;
}

bool Sweeps::in_order(bool backward, const std::function<bool(int)>& visit) {
  const auto enter = [&](int step, const Window& states) {
    stepper.enter(step, states);
    return visit(step);
  };
  if (needs_states()) return backward ? trajectory.backward(enter) : trajectory.forward(enter);
  const int last = readings.last_step();
  for (int count = 1; count <= last; ++count) {
    if (!enter(backward ? last + 1 - count : count, {initial_, initial_, initial_})) return false;
  }
  return true;
}

Ref<Vec> Sweeps::initial_tangent(int source, Vec v) {
  Ref<Vec> tangent = duplicate(stepper.like());
  if (pde.initial_product) call([&] { pde.initial_product(source, stepper.x(), v, tangent); });
  readings.clear(source);
  readings.read(0, source, tangent);
  return tangent;
}

void Sweeps::forcing(const StepPoint& at, Vec v, Vec out) {
  if (!pde.parameter_product) return check(VecZeroEntries(out));
  call([&] { pde.parameter_product(at, v, out); });
}

void Sweeps::add_gradient(const StepPoint& at, Vec p, Vec out) {
  if (!pde.parameter_transpose) return;
  call([&] { pde.parameter_transpose(at, p, term(out)); });
  check(VecAXPY(out, 1, term_));
}

void Sweeps::add_initial_gradient(int source, Vec g, Vec out) {
  if (!pde.initial_transpose) return;
  readings.add_transpose(0, source, g);
  call([&] { pde.initial_transpose(source, stepper.x(), g, term(out)); });
  check(VecAXPY(out, 1, term_));
}

bool Sweeps::tangent(Vec v, const std::vector<int>& sources, double accuracy, Spans* spans) {
  const int history = steps.history();
  Window tangents;
  States sides;
  for (const int source : sources) {
    const Ref<Vec> initial = initial_tangent(source, v);
    for (int lag = 0; lag <= history; ++lag) tangents[lag].push_back(copy_of(initial));
    sides.push_back(duplicate(initial));
  }
  return in_order(false, [&](int step) {
    std::rotate(tangents.begin(), tangents.begin() + history, tangents.begin() + history + 1);
    for (std::size_t j = 0; j < sources.size(); ++j) {
      forcing(stepper.at(sources[j]), v, sides[j]);
      for (int lag = 1; lag <= history; ++lag)
        check(MatMultAdd(stepper.jacobian(sources[j], lag), tangents[lag][j], sides[j], sides[j]));
      check(VecScale(sides[j], -1));
    }
    const Batch batch{sources,
                      {sides.begin(), sides.end()},
                      {tangents[0].begin(), tangents[0].end()},
                      Batch::Purpose::product,
                      false,
                      for_a_step(accuracy)};
    if (!stepper.solve(batch, through(spans))) return false;
    for (std::size_t j = 0; j < sources.size(); ++j) readings.read(step, sources[j], tangents[0][j]);
    return true;
  });
}

bool Sweeps::adjoint(Vec out, double accuracy, Spans* spans) {
  const int history = steps.history();
  std::vector<int> sources(pde.sources);
  std::iota(sources.begin(), sources.end(), 0);
  Window loads;  // g_k, g_(k-1) and g_(k-2), so far.
  for (int lag = 0; lag <= history; ++lag) loads[lag] = zeros();
  const States adjoints = zeros();
  check(VecZeroEntries(out));
  const bool solved = in_order(true, [&](int step) {
    for (const int source : sources) {
      readings.add_transpose(step, source, loads[0][source]);
      check(VecScale(loads[0][source], -1));
    }
    const Batch batch{sources,
                      {loads[0].begin(), loads[0].end()},
                      {adjoints.begin(), adjoints.end()},
                      Batch::Purpose::product,
                      true,
                      for_a_step(accuracy)};
    if (!stepper.solve(batch, through(spans))) return false;
    for (const int source : sources) {
      add_gradient(stepper.at(source), adjoints[source], out);
      for (int lag = 1; lag <= history; ++lag) {
        Vec load = loads[std::min(lag, step)][source];
        check(MatMultTransposeAdd(stepper.jacobian(source, lag), adjoints[source], load, load));
      }
      check(VecZeroEntries(loads[0][source]));
    }
    std::rotate(loads.begin(), loads.begin() + 1, loads.begin() + history + 1);
    return true;
  });
  for (int source = 0; solved && source < pde.sources; ++source)
    add_initial_gradient(source, loads[0][source], out);
  return solved;
}

}  // namespace ivanov
