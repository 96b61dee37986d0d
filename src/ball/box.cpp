#include "ball/box.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"

namespace ivanov {
namespace {

/// PETSc's infinity is a finite number, and so is the largest double.
Ref<Vec> side_of(Vec given, const std::string& name, Vec like, double none) {
  if (!given) return entrywise([=](double) { return none; }, like);
  require_same_layout(given, name, like, "x");
  Ref<Vec> side = entrywise(
      [](double, double bound) { return std::abs(bound) >= PETSC_INFINITY ? bound * infinity : bound; }, like,
      given);
  collectively(comm_of(like), [&] {
    const ReadView bounds(side);
    for (PetscInt i = 0; i < bounds.size(); ++i) {
      require(std::isfinite(bounds[i]) || bounds[i] == none, name, " of entry ", bounds.first() + i + 1,
              " is ", bounds[i], ", which no x can meet");
    }
  });
  return side;
}

}  // namespace

Box Box::relative_to(Vec origin) const {
  const auto less = [](double bound, double from) { return bound - from; };
  return {entrywise(less, lower, origin), entrywise(less, upper, origin)};
}

Ref<Vec> Box::clamped(Vec point) const {
  return entrywise([](double x, double low, double high) { return std::clamp(x, low, high); }, point, lower,
                   upper);
}

Ref<Vec> Box::moved(Vec origin, double length, Vec direction) const {
  return entrywise(
      [=](double x, double v, double low, double high) {
        const double step = length * v;
        return step <= low - x ? low : step >= high - x ? high : std::clamp(x + step, low, high);
      },
      origin, direction, lower, upper);
}

// The dual method of Goldfarb and Idnani. It takes in the worst broken bound, and lets go of those whose
// multipliers that would make negative. Unlike a primal method, it does not cycle where many bounds meet.
Coordinates Box::nearest_weights(Vec origin, const Block& directions, Coordinates weights) const {
  constexpr int most_turns = 200;  // Rounding alone could keep it going.
  const double slack = 64 * epsilon * norm(directions.expanded(weights));
  Matrix normals(weights.size(), 0);
  Coordinates multipliers;
  for (int turn = 0; turn < most_turns; ++turn) {
    const Ref<Vec> excess = entrywise(
        [](double x, double v, double low, double high) { return v - std::clamp(v, low - x, high - x); },
        origin, directions.expanded(weights), lower, upper);
    PetscInt worst = 0;
    double broken = 0;
    check(VecMax(entrywise([](double by) { return std::abs(by); }, excess), &worst, &broken));
    if (!(broken > slack)) break;
    const Ref<Vec> unit = duplicate(origin);
    add_to_entry(unit, worst, 1);
    Coordinates normal = directions.dots(unit);
    // It stops just beyond the bound, so that clamping puts the entry exactly there.
    broken = (broken - slack / 2) / normal.norm();
    normal *= std::copysign(1 / normal.norm(), -dot(unit, excess));
    for (double own = 0;;) {
      const Coordinates shares = Lu(cross(normals, normals)).solve(normals.transpose() * normal);
      const Coordinates way = normal - normals * shares;
      double length = way.squaredNorm() > 64 * epsilon ? broken / way.squaredNorm() : infinity;
      Index released = -1;
      for (Index j = 0; j < shares.size(); ++j) {
        if (shares[j] > 0 && multipliers[j] < length * shares[j])
          length = multipliers[released = j] / shares[j];
      }
      if (!(length < infinity)) return weights;
      weights += length * way;
      multipliers -= length * shares;
      broken -= length * way.squaredNorm();
      own += length;
      const Index last = normals.cols() - 1;
      if (released < 0) {
        append(normals, normal);
        (multipliers = resized(multipliers, last + 2))[last + 1] = own;
        break;
      }
      normals.col(released) = normals.col(last);
      multipliers[released] = multipliers[last];
      normals = resized(normals, normals.rows(), last);
      multipliers = resized(multipliers, last);
    }
  }
  return weights;
}

Ref<Vec> Box::inside(Vec point) const {
  return entrywise([](double x, double low, double high) { return x > low && x < high; }, point, lower,
                   upper);
}

Ref<Vec> Box::unblocked(Vec point, double sign, Vec direction) const {
  return entrywise(
      [=](double x, double v, double low, double high) {
        return low < high && !(x <= low && sign * v < 0) && !(x >= high && sign * v > 0);
      },
      point, direction, lower, upper);
}

Ref<Vec> Box::inward(Vec point, double length, Vec direction) const {
  return entrywise(
      [=](double x, double v, double low, double high) {
        const double ahead = std::clamp(v, (low - x) / length, (high - x) / length);
        const double behind = std::clamp(-v, (low - x) / length, (high - x) / length);
        return std::abs(ahead) >= std::abs(behind) ? ahead : behind;
      },
      point, direction, lower, upper);
}

std::optional<Box> box_of(const Problem& problem, Vec like) {
  if (!problem.lower && !problem.upper) return std::nullopt;
  Box box{side_of(problem.lower, "the lower bound", like, -infinity),
          side_of(problem.upper, "the upper bound", like, infinity)};
  const unsigned bounded = agree_on_flags(comm_of(like), [&] {
    const ReadView lower(box.lower);
    const ReadView upper(box.upper);
    bool finite = false;
    for (PetscInt i = 0; i < lower.size(); ++i) {
      require(lower[i] <= upper[i], "the lower bound of entry ", lower.first() + i + 1, " is ", lower[i],
              ", above its upper bound ", upper[i]);
      finite = finite || std::isfinite(lower[i]) || std::isfinite(upper[i]);
    }
    return finite ? 1U : 0U;
  });
  return bounded ? std::optional(box) : std::nullopt;
}

}  // namespace ivanov
