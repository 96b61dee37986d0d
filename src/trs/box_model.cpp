#include "trs/box_model.hpp"

#include <algorithm>
#include <cmath>

#include "trs/projected.hpp"

namespace ivanov {

Ref<Vec> BoxPoint::merit_gradient(const ModelStep& with) const {
  Ref<Vec> sum = displaced(gradient, with.multiplier, normal);
  if (with.damping > 0) check(VecAXPY(sum, with.damping, step_normal));
  return sum;
}

BoxPoint BoxPoint::part(const WorkingSet& entries) const {
  BoxPoint result = *this;
  for (Ref<Vec>* vector : {&result.step, &result.gradient, &result.normal, &result.step_normal})
    *vector = entries.part_of(*vector);
  return result;
}

BoxPoint BoxModel::pose(Vec anchor, Vec gradient) {
  const Ref<Vec> zero = duplicate(gradient);
  anchor_ = anchor ? Ref<Vec>(anchor) : zero;
  box_ = bounds_->relative_to(anchor_);
  return origin_ = {zero, gradient, entries_.normal(anchor_), zero, 0, metric().ball_squared_norm(anchor_)};
}

void BoxModel::set_matrix(const LowRank& matrix, double floor, double highest, double rounding) {
  matrix_ = &matrix;
  floor_ = floor;
  highest_ = highest > 0 ? highest : 1;
  rounding_ = rounding;
}

BoxModel BoxModel::on(const SearchSpace& space) const {
  BoxModel part = *this;
  const WorkingSet& entries = part.entries_ = space.entries();
  part.box_ = {entries.part_of(box_.lower), entries.part_of(box_.upper)};
  part.anchor_ = entries.part_of(anchor_);
  part.matrix_ = &space.matrix();
  return part;
}

// The norms are updated along the model's own moves, and taken afresh wherever a product has been spent.
BoxPoint BoxModel::moved(const BoxPoint& from, Vec step, Vec image) const {
  const Ref<Vec> move = displaced(step, -1, from.step);
  BoxPoint to = from;
  to.step = step;
  Ref<Vec> rise = image;
  if (image) {
    const Ref<Vec> point = displaced(anchor_, 1, step);
    to.squared_norm = dot(metric().ball_part(point), to.normal = entries_.normal(point));
    to.squared_length = dot(metric().ball_part(step), to.step_normal = entries_.normal(step));
  } else {
    const Ref<Vec> normal = entries_.normal(move);
    const double square = dot(move, normal);
    check(VecAXPY(rise = matrix_->times(move), floor_, normal));
    to.normal = displaced(from.normal, 1, normal);
    to.step_normal = displaced(from.step_normal, 1, normal);
    to.squared_norm += 2 * dot(move, from.normal) + square;
    to.squared_length += 2 * dot(move, from.step_normal) + square;
  }
  to.squared_norm = std::max(to.squared_norm, 0.0);
  to.squared_length = std::max(to.squared_length, 0.0);
  to.gradient = displaced(from.gradient, 1, rise);
  to.change += dot(move, from.gradient) + dot(move, rise) / 2;
  return to;
}

Face BoxModel::unsolved_face(const BoxPoint& point) const {
  const Ref<Vec> gradient = point.merit_gradient(point.choice);
  Face face{box_.unblocked(point.step, -1, gradient)};
  face.residual = masked(gradient, face.mask);
  return face;
}

Face BoxModel::face(const BoxPoint& point) const {
  Face face = unsolved_face(point);
  face.direction =
      entries_.solved_on(face.mask, face.residual, sigma_ > 0 ? sigma_ / point.choice.multiplier : 0);
  face.norm = std::sqrt(std::abs(dot(face.residual, face.direction)));
  return face;
}

ModelStep BoxModel::describe(const BoxPoint& point) const {
  ModelStep step = point.choice;
  step.squared_norm = point.squared_norm;
  step.length = std::sqrt(point.squared_length);
  step.change = point.change;
  step.slope = dot(origin_.gradient, point.step);
  step.anchor_slope = dot(origin_.normal, point.step);
  step.growth = 2 * step.anchor_slope + point.squared_length;
  return step;
}

void BoxModel::add_essentials(SearchSpace& space, const BoxPoint& point, Vec mask) const {
  const Block& free = metric().null_space().columns();
  for (Index j = 0; j < free.count(); ++j) space.add(masked(entries_.part_of(free.vector(j)), mask));
  space.add(masked(displaced(anchor_, 1, point.step), mask));
}

DiagonalForm BoxModel::form_on(const SearchSpace& space, const SearchSpace::Modes& modes,
                               const BoxPoint& point, Vec mask, double shift) const {
  const Block& directions = space.directions();
  const Coordinates gradient = directions.dots(masked(point.gradient, mask));
  const Coordinates normal = directions.dots(masked(point.normal, mask));
  // What is dropped along all directions together stays below the rounding error.
  const double dropped = rounding_ / static_cast<double>(directions.count() + 1);
  DiagonalForm form = diagonalise(modes.spectrum, normal, gradient, false, 0, dropped);
  form.probe = modes.free.transpose() * (gradient + point.choice.multiplier * normal);
  form.curvature.array() += shift;
  form.highest = matrix_->free > 0 ? highest_ : std::max(form.highest, highest_);
  form.change = point.change - form.probe.squaredNorm() / 2;
  form.outside = point.squared_norm - form.anchor.squaredNorm();
  return form;
}

Coordinates recentre(DiagonalForm& form, const SearchSpace& space, const SearchSpace::Modes& modes,
                     const BoxPoint& point, Vec mask) {
  Coordinates along =
      modes.spectrum.vectors.transpose() * space.directions().dots(masked(point.step_normal, mask));
  form.outside_step = std::max(0.0, point.squared_length - along.squaredNorm());
  form.change -= along.dot(form.gradient - form.curvature.cwiseProduct(along) / 2);
  form.gradient -= form.curvature.cwiseProduct(along);
  form.anchor -= along;
  return along;
}

DiagonalForm BoxModel::form(const BoxPoint& point, Vec probe) const {
  const WorkingSet inside(metric(), box_.inside(point.step));
  const Ref<Vec> all = inside.part_of(inside.mask());
  SearchSpace space(inside);
  space.follow(*matrix_);
  const BoxModel model = on(space);
  const BoxPoint part = point.part(inside);
  const Block& columns = space.matrix().columns;
  space.add(columns.count(), [&](Index j) { return inside.solved_on(all, columns.vector(j)); });
  // Those columns are nearly dependent, and only what comes after them is sure to stay in the span.
  model.add_essentials(space, part, all);
  const SearchSpace::Modes modes = space.modes(std::max(highest_, point.choice.multiplier));
  DiagonalForm form = model.form_on(space, modes, part, all, 0);
  const Coordinates along = recentre(form, space, modes, part, all);
  // B lies below A, and would make too much of the point's residual.
  const double multiplier = point.choice.multiplier;
  const Coordinates residual =
      form.gradient + form.curvature.cwiseProduct(along) + multiplier * (form.anchor + along);
  const Coordinates excess = residual.array() * floor_ / (form.curvature.array() + multiplier + floor_);
  form.gradient -= excess;
  form.change += excess.dot(along);
  if (probe) form.probe = modes.spectrum.vectors.transpose() * space.directions().dots(inside.part_of(probe));
  return form;
}

}  // namespace ivanov
