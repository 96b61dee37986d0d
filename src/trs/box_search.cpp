#include "trs/box_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "trs/projected.hpp"

namespace ivanov {
namespace {

/// A search space takes this many directions before it shrinks. It then keeps those whose curvature is above
/// this multiple of the others', as iterations could not make up for them, but at most so many.
constexpr Index new_directions = 14;
constexpr double stiff_ratio = 30;
constexpr Index most_kept = 50;
/// A clamped move stands if it keeps this share of the gain that was promised.
constexpr double kept_share = 0.5;
/// Iterations end once one adds less than this share to the gain of all.
constexpr double least_share = 0.1;
/// A working set is renewed when it misses this share of the residual's square.
constexpr double missed_share = 0.1;
/// The relative error of coordinates in a search space, whose directions are nearly dependent.
constexpr double basis_error = 1e-6;

/// Of the second point's merit. The mean of the two gradients gives it exactly, with no cancellation.
double fall(const BoxPoint& from, const BoxPoint& to) {
  const Ref<Vec> back = displaced(from.step, -1, to.step);
  return (dot(from.merit_gradient(to.choice), back) + dot(to.merit_gradient(to.choice), back)) / 2;
}

// Along a mode with no curvature, rounding error in the gradient would send a move across the ball. Such
// modes get Levenberg and Marquardt's shift, which vanishes with the residual.
void damp_flat_modes(DiagonalForm& form, const Coordinates& curvatures, double residual, double radius) {
  for (Index i = 0; i < curvatures.size(); ++i) {
    if (std::abs(curvatures[i]) <= form.flat && std::abs(form.gradient[i]) <= basis_error * residual)
      form.curvature[i] += residual / radius;
  }
}

}  // namespace

void BoxSearch::reset() {
  caution_ = 0;
  last_move_ = nullptr;
}

void BoxSearch::suggest(Vec direction) {
  space_.follow(whole_.matrix());
  space_.add(space_.entries().part_of(direction));
}

// A new set has the free entries, and those that a gradient as large as the residual would set free. A copy
// of their rows of G pays if it is at most half of a long block.
void BoxSearch::choose_entries(const BoxPoint& point, const Face& face) {
  const auto all = static_cast<double>(size(face.mask));
  const double free = sum(face.mask);
  const WorkingSet& present = space_.entries();
  if (all < Block::tile || (!present.mask() && 2 * free > all)) return;
  const double kept = dot(present.part_of(face.residual), present.part_of(face.direction));
  const auto count = static_cast<double>(size(present.like()));
  const bool serves = kept >= (1 - missed_share) * face.norm * face.norm;
  if (serves && 3 * free > 2 * count) return;

  const double margin = norm(face.residual) / std::sqrt(std::max(free, 1.0));
  Ref<Vec> mask =
      entrywise([=](double is_free, double pull) { return is_free > 0 || std::abs(pull) < margin; },
                face.mask, point.merit_gradient(point.choice));
  const double wanted = sum(mask);
  if (2 * wanted > all) mask = nullptr;
  if ((serves && 3 * wanted > 2 * count) || (!mask && !present.mask())) return;
  const WorkingSet next(whole_.metric(), mask);
  if (last_move_) last_move_ = next.part_of(present.spread(last_move_));
  space_.move_to(next);
}

ModelStep BoxSearch::propose(const BoxPoint& point, const Face& face, const Request& request) {
  space_.follow(whole_.matrix());
  choose_entries(point, face);
  const WorkingSet& entries = space_.entries();
  model_ = whole_.on(space_);
  start_ = point.step;
  point_ = point.part(entries);
  face_ = {entries.part_of(face.mask), nullptr, entries.part_of(face.direction), face.norm};
  extend(request);
  return proposal_.choice;
}

/// Adds the face's direction to the search space, and solves on it.
void BoxSearch::extend(const Request& request) {
  const bool full = space_.directions().count() >= kept_ + new_directions + model_.matrix().free;
  if (full || !last_move_) {
    if (full) {
      const ModelStep& choice = point_.choice;
      const double stiff = stiff_ratio * (choice.multiplier + choice.damping + model_.floor());
      kept_ = space_.shrink(kept_directions, most_kept, stiff, model_.highest());
    }
    space_.restrict_to(face_.mask);
    model_.add_essentials(space_, point_, face_.mask);
    last_move_ ? space_.add(masked(last_move_, face_.mask)) : void(last_move_ = duplicate(face_.mask));
  }
  space_.add(face_.direction);
  proposal_ = project(point_, face_.mask, request);
  // Directions that reach into held entries may promise the target at a multiplier far too large.
  if (full || !proposal_.choice.on_target || proposal_.choice.multiplier <= 2 * point_.choice.multiplier)
    return;
  space_.restrict_to(face_.mask);
  proposal_ = project(point_, face_.mask, request);
}

BoxSearch::Proposal BoxSearch::project(const BoxPoint& point, Vec mask, Request request, bool bounded) const {
  const double highest = model_.highest();
  const SearchSpace::Modes modes = space_.modes(std::max(highest, point_.choice.multiplier));
  DiagonalForm form = model_.form_on(space_, modes, point, mask, model_.floor() + caution_);
  damp_flat_modes(form, modes.spectrum.values, face_.norm, std::sqrt(request.squared_radius));
  const Coordinates along = request.max_length < infinity ? recentre(form, space_, modes, point, mask)
                                                          : Coordinates::Zero(form.curvature.size()).eval();
  // The held entries alone may fill the ball. A larger multiplier then frees some.
  const Coordinates inside = form.anchor + along;
  if (const double least = form.outside + inside.squaredNorm() / 4; least > request.squared_radius) {
    request.squared_radius = least;
    request.min_multiplier = std::max(request.min_multiplier, 2 * point_.choice.multiplier);
  }
  const ProjectedStep solution = solve_projected(form, request);
  const ModelStep& choice = solution.summary;
  const double free_share = highest / (highest + caution_);
  const Eigen::ArrayXd curvature = form.curvature.array() + choice.multiplier + choice.damping;
  Ref<Vec> move;
  if (bounded && (curvature > 0).all()) {
    // In directions that are orthonormal for the merit's Hessian, the minimiser in the box is the nearest
    // point.
    Matrix basis(modes.free.rows(), curvature.size() + modes.free.cols());
    basis << modes.spectrum.vectors * curvature.rsqrt().matrix().asDiagonal(),
        std::sqrt(free_share) * modes.free;
    Coordinates unbounded(basis.cols());
    unbounded << curvature.sqrt() * (solution.step - along).array(), -std::sqrt(free_share) * form.probe;
    Block directions = space_.directions();
    directions.transform(basis);
    move = directions.expanded(model_.box().nearest_weights(point.step, directions, unbounded));
  } else {
    move = space_.directions().expanded(modes.spectrum.vectors * (solution.step - along) -
                                        free_share * modes.free * form.probe);
  }
  const Coordinates slope = -(form.anchor + solution.step).array() / curvature;
  return {choice, masked(move, mask), modes.spectrum.vectors * slope};
}

// Moves towards the proposal, and returns what the merit gains. Older directions may reach into entries that
// are now held. They are cut back only once a move suffers.
double BoxSearch::advance(const Request& request) {
  const Box& box = model_.box();
  const ModelStep first_choice = proposal_.choice;
  double first_promise = 0;
  for (int attempt = 0; attempt < most_iterations; ++attempt) {
    const Ref<Vec> first_direction = proposal_.direction;
    const double promised = -dot(point_.merit_gradient(proposal_.choice), first_direction) / 2;
    first_promise = std::max(first_promise, promised);
    BoxPoint held = point_;
    BoxPoint best = point_;
    best.choice = proposal_.choice;
    double best_gain = 0;
    Ref<Vec> mask = face_.mask;
    bool bounded = false;
    for (int turn = 0; turn < most_iterations; ++turn) {
      BoxPoint trial = model_.moved(held, box.moved(held.step, 1, proposal_.direction));
      trial.choice = proposal_.choice;
      const double gain = fall(point_, trial);
      if (gain > best_gain) {
        best = trial;
        best_gain = gain;
      }
      if (gain >= kept_share * promised && (turn > 0 || kept_share * gain <= promised)) break;
      const Ref<Vec> smaller = masked(mask, box.unblocked(trial.step, 1, proposal_.direction));
      if (bounded || (turn > 0 && equal(smaller, mask))) break;
      bounded = turn == 0 && sum(mask) - sum(smaller) <= static_cast<double>(space_.directions().count());
      const auto stopped = [](double before, double after, double was_free, double is_free) {
        return was_free > is_free ? after : before;
      };
      if (!bounded) held = model_.moved(held, entrywise(stopped, held.step, trial.step, mask, smaller));
      space_.restrict_to(mask = bounded ? mask : smaller);
      proposal_ = project(held, mask, request, bounded);
    }
    const double length =
        best_gain > 0 ? 0 : std::sqrt(model_.metric().squared_norm(space_.entries().spread(first_direction)));
    if (length == 0 || promised <= std::max(model_.rounding() * length, std::sqrt(epsilon) * first_promise)) {
      const double negligible =
          std::max(best.choice.multiplier, model_.floor()) / 4 + epsilon * model_.highest();
      // Caution that has not helped would only hold back the next request.
      caution_ = best_gain > 0 && caution_ > negligible ? caution_ / 4 : 0;
      last_move_ = displaced(best.step, -1, point_.step);
      point_ = best;
      return best_gain;
    }
    caution_ = std::max(4 * caution_, 2 * promised / (length * length));
    space_.add(face_.direction);
    proposal_ = project(point_, face_.mask, request);
  }
  // Another multiplier may free other entries.
  point_.choice = first_choice;
  caution_ = 0;
  return 0;
}

long BoxSearch::minimise(const Request& request, long iterations, double tolerance, double stake) {
  double total = 0;
  long taken = 0;
  while (true) {
    const double gain = advance(request);
    total += gain;
    // A gain counts while it is above the share of the curvature that the model only guesses.
    const double shift = std::max(choice().multiplier + choice().damping, 1e-300);
    const double doubt = std::min(least_share, model_.floor() / shift);
    if (++taken >= iterations || !(gain > std::max(doubt, std::sqrt(epsilon)) * std::min(total, stake)))
      break;
    face_ = model_.face(point_);
    if (face_.norm <= tolerance) {
      ++taken;
      break;
    }
    extend(request);
  }
  land(request.squared_radius);
  return taken;
}

/// Mends what clamping has done to the norm of a point that belongs on the sphere.
void BoxSearch::land(double squared_radius) {
  if (!point_.choice.on_sphere || proposal_.tangent.size() != space_.directions().count()) return;
  const Box& box = model_.box();
  const Ref<Vec> tangent = masked(space_.directions().expanded(proposal_.tangent), box.inside(point_.step));
  // The least change of lambda that puts x just inside the sphere.
  const double excess = point_.squared_norm - squared_radius * (1 - 1e-12);
  const double slope = dot(point_.normal, tangent);
  const double root = std::sqrt(slope * slope - excess * dot(tangent, space_.entries().normal(tangent)));
  const double change = -excess / (slope + std::copysign(root, slope));
  if (!(std::abs(change) < point_.choice.multiplier / 2)) return;
  BoxPoint landed = model_.moved(point_, box.moved(point_.step, change, tangent));
  landed.choice.multiplier += change;
  // Along the path, the merit for the new multiplier falls. The tangent is that of the last face, and if it
  // is far from the present one's, it would undo the iterations.
  if (fall(point_, landed) >= 0) point_ = landed;
}

BoxPoint BoxSearch::solve(const BoxPoint& point, const Request& request, double stake) {
  propose(point, whole_.face(point), request);
  minimise(request, most_iterations, 0, stake);
  BoxPoint end = space_.entries().mask() ? whole_.moved(point, step()) : point_;
  end.choice = choice();
  return end;
}

Ref<Vec> nearest_point(const Ball& ball) {
  const Ref<Vec> zero = duplicate(ball.metric.like());
  const LowRank none(zero);
  BoxModel model(ball);
  model.set_matrix(none, 0, 1);
  const Ref<Vec> start = ball.clamped(zero);
  BoxPoint point = model.pose(start, zero);
  BoxSearch search(model);
  const Request request = request_at(point.choice.multiplier = 1);
  const double tolerance = 1e-10 * std::sqrt(ball.metric.squared_norm(start));
  for (int iteration = 0; iteration < BoxSearch::most_iterations * BoxSearch::most_iterations; ++iteration) {
    const Face face = model.face(point);
    if (face.norm <= tolerance) break;
    search.propose(point, face, request);
    search.minimise(request, 1);
    if (equal(search.step(), point.step)) break;
    point = model.moved(point, search.step(), zero);
  }
  return ball.moved(start, 1, point.step);
}

}  // namespace ivanov
