#include "time/parts.hpp"

#include <algorithm>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "model/taylor.hpp"
#include "pde/parts.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

using Tests = std::vector<DerivativeTest>;

/// Matrices that are promised to be equal may differ by this share.
constexpr double same_matrix = 1e-10;

bool passed(const Tests& tests) {
  return std::all_of(tests.begin(), tests.end(), [](const DerivativeTest& test) { return test.passed; });
}

Tests check_initial_state(const Transient& pde, int source, Vec x, Vec direction, Vec like) {
  const auto result = [](Vec of, const std::function<void(Vec)>& fill) {
    Ref<Vec> out = duplicate(of);
    collectively(comm_of(of), [&] { fill(out); });
    return out;
  };
  const AlongLine along = [&](double h, Vec out) {
    const Ref<Vec> moved = displaced(x, h, direction);
    update_ghosts(moved);
    check(VecCopy(result(like, [&](Vec u) { pde.initial_state(source, moved, u); }), out));
    return true;
  };
  const Ref<Vec> product = result(like, [&](Vec out) {
    if (pde.initial_product) pde.initial_product(source, x, direction, out);
  });
  Tests tests = {taylor_test("transient.initial_product", along, product)};
  if (!pde.initial_transpose) return tests;
  const Ref<Vec> p = random_direction(like, 34);
  tests.push_back(transpose_test("transient.initial_transpose", "adjoint identity", direction, product, p,
                                 result(x, [&](Vec out) { pde.initial_transpose(source, x, p, out); })));
  return tests;
}

/// The step is a steady PDE in each of its states.
Tests check_step(const Transient& pde, const StepPoint& point, int lag, Vec direction) {
  const auto state_of = [lag](StepPoint& at) -> Vec& {
    return lag == 0 ? at.u : lag == 1 ? at.previous : at.earlier;
  };
  const auto with = [&](const PdePoint& given) {
    StepPoint at = point;
    at.source = given.source;
    at.x = given.x;
    state_of(at) = given.u;
    return at;
  };
  Pde steady;
  steady.sources = pde.sources;
  steady.linear = pde.linear;
  steady.symmetric = pde.symmetric && lag == 0;
  steady.matrix = pde.matrices[lag];
  if (!is_assembled(steady.matrix)) steady.sources = 1;
  steady.residual = [&](const PdePoint& at, Vec c) { pde.residual(with(at), c); };
  steady.state_jacobian = [&](const PdePoint& at, Mat matrix) { pde.state_jacobian(with(at), lag, matrix); };
  const auto or_zero = [&](const decltype(pde.parameter_product)& apply) {
    return [&](const PdePoint& at, Vec in, Vec out) {
      apply ? apply(with(at), in, out) : check(VecZeroEntries(out));
    };
  };
  if (lag == 0) {
    steady.parameter_product = or_zero(pde.parameter_product);
    steady.parameter_transpose = or_zero(pde.parameter_transpose);
  }
  StepPoint own = point;
  Tests tests = check_pde(steady, {point.source, state_of(own), point.x}, direction, 0);
  for (DerivativeTest& test : tests) {
    test.callback = "transient" + test.callback.substr(test.callback.find('.'));
    if (test.callback == "transient.state_jacobian") test.callback += text(" (lag ", lag, ")");
    test.measure += text(", in step ", point.step);
  }
  return tests;
}

/// Compares each step's matrices with those of the first step of its kind.
DerivativeTest check_invariance(const Sweeps& sweeps, Vec x) {
  const Transient& pde = sweeps.pde;
  const Ref<Vec> v = random_direction(sweeps.stepper.like(), 35);
  const States any(pde.sources, v);
  std::multimap<int, int> by_kind;
  for (int step = 1; step <= sweeps.steps.count(); ++step) by_kind.emplace(sweeps.steps.kind(step), step);
  double largest = 0;
  for (int lag = 0; lag <= sweeps.steps.history(); ++lag) {
    Ref<Vec> expected;
    for (const auto& entry : by_kind) {
      const int step = entry.second;
      collectively(comm_of(x), [&] {
        pde.state_jacobian(sweeps.steps.point(step, 0, {any, any, any}, x), lag, pde.matrices[lag]);
      });
      const Ref<Vec> image = times(pde.matrices[lag], v);
      if (step == sweeps.steps.first_of(entry.first)) expected = image;
      const double change = norm(displaced(image, -1, expected));
      if (change > 0) largest = std::max(largest, change / std::max(norm(image), norm(expected)));
      if (!(largest <= same_matrix))
        return {"transient.time_invariant", text("change of the matrices, in step ", step), largest, false};
    }
  }
  return {"transient.time_invariant", "change of the matrices", largest, true};
}

}  // namespace

std::vector<DerivativeTest> check_transient(Sweeps& sweeps, Vec x, Vec direction, double accuracy) {
  const Transient& pde = sweeps.pde;
  const int last = sweeps.readings.last_step();
  const std::set<int> chosen = {1, std::min(2, last), (last + 1) / 2, last};
  // A wrong Jacobian can keep a step from being solved. A state near the one before serves the tests.
  std::map<int, Window> windows;
  sweeps.march(x, accuracy, [&](int step, Window states) {
    const bool failed = states[0].empty();
    for (std::size_t source = 0; failed && source < states[1].size(); ++source)
      states[0].push_back(displaced(states[1][source], 0.1, random_direction(states[1][source], 30)));
    if (failed || chosen.count(step) > 0) windows[step] = states;
    return step < last;
  });
  sweeps.stepper.forget();

  Vec at = sweeps.stepper.x();
  Tests tests;
  for (int source = 0; pde.initial_state && source < pde.sources && passed(tests); ++source)
    tests = check_initial_state(pde, source, at, direction, sweeps.stepper.like());
  Tests of_step;
  for (auto each = windows.begin(); each != windows.end() && passed(of_step); ++each) {
    of_step.clear();
    const StepPoint point = sweeps.steps.point(each->first, pde.sources - 1, each->second, at);
    for (int lag = 0; lag <= sweeps.steps.history(); ++lag) {
      const Tests more = check_step(pde, point, lag, direction);
      of_step.insert(of_step.end(), more.begin(), more.end());
    }
  }
  tests.insert(tests.end(), of_step.begin(), of_step.end());
  if (pde.linear && pde.time_invariant) tests.push_back(check_invariance(sweeps, at));
  return tests;
}

}  // namespace ivanov
