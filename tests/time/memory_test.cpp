// Sweeps in time with little memory, and with a recycled basis.
#include <algorithm>
#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include "heat/experiment.hpp"
#include "model/recycler.hpp"
#include "support/support.hpp"
#include "time/trajectory.hpp"

namespace {
using namespace support;

/// Each state is its step's number, in a vector that tells when it is freed.
class Counted {
 public:
  Counted(int steps, int history, int room)
      : trajectory(steps, history, [this](int step, Window& states) {
          EXPECT_EQ(number(states[1]), step - 1);
          states[0] = state(step);
          ++advances;
          return true;
        }) {
    trajectory.allow(room);
    trajectory.start(state(0));
  }

  static int number(const States& states) { return static_cast<int>(ReadView(states[0])[0]); }

  Trajectory trajectory;
  long advances = 0;
  long most_alive = 0;

 private:
  States state(int step) {
    const auto unused = [](const Ref<Vec>& each) {
      PetscInt holders = 0;
      check(PetscObjectGetReference(reinterpret_cast<PetscObject>(each.get()), &holders));
      return holders == 1;
    };
    alive_.erase(std::remove_if(alive_.begin(), alive_.end(), unused), alive_.end());
    alive_.push_back(make_vector(PETSC_COMM_SELF, 1));
    check(VecSet(alive_.back(), step));
    most_alive = std::max(most_alive, static_cast<long>(alive_.size()));
    return {alive_.back()};
  }

  std::vector<Ref<Vec>> alive_;
};

/// Returns how many steps it took.
long sweep(Counted& counted, bool backward, int steps, int history) {
  int expected = backward ? steps : 1;
  const long before = counted.advances;
  const auto visit = [&](int step, const Window& states) {
    EXPECT_EQ(step, expected);
    for (int lag = 0; lag <= history; ++lag) EXPECT_EQ(Counted::number(states[lag]), std::max(0, step - lag));
    expected += backward ? -1 : 1;
    return true;
  };
  EXPECT_TRUE(backward ? counted.trajectory.backward(visit) : counted.trajectory.forward(visit));
  EXPECT_EQ(expected, backward ? 0 : steps + 1);
  return counted.advances - before;
}

TEST(Trajectory, VisitsEachStepWithinItsRoom) {
  for (const int history : {1, 2}) {
    for (const int steps : {1, 2, 3, 8, 21}) {
      for (const int room : {0, 1, 2, 5, 20, 22}) {
        Counted counted(steps, history, room);
        long advances = 0;
        for (const bool backward : {false, true, true, false, false, true})
          advances += sweep(counted, backward, steps, history);
        EXPECT_LE(counted.most_alive, room + 3 * (history + 1));
        EXPECT_TRUE(room <= steps || advances == steps);
      }
    }
  }
}

TEST(Trajectory, TakesAnotherRoomBetweenSweeps) {
  Counted counted(30, 1, 3);
  for (const int room : {31, 5, 31}) {
    sweep(counted, false, 30, 1);
    counted.trajectory.allow(room);
    EXPECT_LE(sweep(counted, true, 30, 1), 3 * 30);
  }
}

TEST(Trajectory, TakesTheLeastStepsThatGriewankAndWaltherGive) {
  // Their count for n states, c checkpoints and r repetitions is r n - binomial(c + r, c + 1).
  Counted few(9, 1, 2);
  EXPECT_EQ(sweep(few, true, 9, 1), 2 * 10 - 5);
  Counted many(1000, 1, 49);
  EXPECT_EQ(sweep(many, true, 1000, 1), 2 * 1001 - 52);
}

TEST(Transient, AProductWithATwentiethOfTheStatesTakesThreeTimesTheStepsAtMost) {
  if (ranks() > 1) GTEST_SKIP() << "the counts do not depend on the ranks";
  const heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, {4, 1000});
  const Problem& problem = experiment.problem;
  const Model& model = problem.model;
  const auto products = [&](double most_solves) {
    const Ref<Vec> y = duplicate(problem.data);
    const Ref<Vec> x = duplicate(problem.truth);
    EXPECT_TRUE(model.evaluate(x, y));
    EXPECT_TRUE(model.evaluate(problem.truth, y));
    for (const bool transpose : {false, true, true}) {
      check(VecScale(y, 2));
      const long before = model.solves();
      Mat jacobian = model.jacobian(problem.truth);
      check(transpose ? MatMultTranspose(jacobian, y, x) : MatMult(jacobian, problem.truth, y));
      EXPECT_LE(model.solves() - before, most_solves);
      EXPECT_EQ(model.solves() - before > 1000, most_solves > 1000);
    }
    return gathered(x);
  };
  const Values with_all = products(1000);
  model.recycler->allow(model.recycler->profile().bytes * 50 / 1135);
  EXPECT_LT(distance(products(3000), with_all), 1e-9 * std::sqrt(dot(with_all, with_all)));
}

TEST(Transient, ARunInLittleMemoryGivesTheSameAnswer) {
  const heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, {6, 16});
  const Ref<Vec> x = duplicate(experiment.problem.truth);
  const std::string options = "-ivanov_recycle false -ivanov_cache_size 16 -ivanov_rho 0.05";
  const Summary plenty = solve(experiment.problem, x, options);
  const Values expected = gathered(x);
  const Summary little =
      solve(experiment.problem, x, options + " -ivanov_memory " + std::to_string(0.2 / ranks()));
  EXPECT_TRUE(plenty.converged && little.converged);
  EXPECT_LT(distance(gathered(x), expected), 5e-3 * std::sqrt(dot(expected, expected)));
  EXPECT_GT(little.counts.pde_solves, plenty.counts.pde_solves);
}

TEST(Transient, RecyclingSavesSolvesAndKeepsTheAnswer) {
  const heat::Experiment experiment = heat::make(PETSC_COMM_WORLD, {10, 24});
  const Ref<Vec> x = duplicate(experiment.problem.truth);
  const Summary exact = solve(experiment.problem, x, "-ivanov_rho 0.1 -ivanov_recycle false");
  const Values expected = gathered(x);
  const Summary recycled = solve(experiment.problem, x, "-ivanov_rho 0.1");
  EXPECT_TRUE(exact.converged && recycled.converged);
  EXPECT_LT(distance(gathered(x), expected), 1e-2 * std::sqrt(dot(expected, expected)));
  EXPECT_LT(3 * recycled.counts.pde_solves, exact.counts.pde_solves);
  EXPECT_LE(exact.counts.factorisations, exact.counts.forward);
}

}  // namespace
