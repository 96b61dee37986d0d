#include "trs/deflated.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

namespace ivanov {
namespace {

/// Curvature below this share of the block's largest is rounding error.
constexpr double resolution = 64 * epsilon;

}  // namespace

NullBlock::NullBlock(const Anchor& anchor, const NullSpace& null_space) {
  std::vector<Coordinates> block;
  for (const Ref<Vec>& column : null_space.columns()) {
    const Ref<Vec>& image = images.emplace_back(duplicate(column));
    if (const auto& factors = anchor.factors) {
      factors->forward(column, tangents.emplace_back(duplicate(factors->range)));
      factors->weight(tangents.back(), weighted.emplace_back(duplicate(factors->range)));
      factors->backward(weighted.back(), image);
    } else {
      anchor.product(column, image);
    }
    if (!std::isfinite(norm(image))) throw NotFinite("a product holds NaN or Inf");
    block.push_back(null_space.coordinates(image));
  }
  spectrum_ = eigendecompose(block);
  lowest_ = spectrum_.values.front();
  const double least = resolution * spectrum_.radius();
  for (std::size_t i = 0; i < block.size(); ++i) {
    const double raise = std::max(std::abs(spectrum_.values[i]), least) - spectrum_.values[i];
    spectrum_.values[i] += raise;
    for (std::size_t j = 0; j < block.size(); ++j)
      null_space.accumulate(raise * spectrum_.vectors[i][j], spectrum_.vectors[i], images[j]);
  }
}

Coordinates NullBlock::solve(const Coordinates& weights) const {
  Coordinates along = project(spectrum_.vectors, weights);
  for (std::size_t i = 0; i < along.size(); ++i)
    along[i] = spectrum_.values[i] > 0 ? along[i] / spectrum_.values[i] : 0;
  return combine(spectrum_.vectors, along);
}

DeflatedEngine::DeflatedEngine(std::unique_ptr<Engine> inner, InnerProduct& metric)
    : inner_(std::move(inner)), metric_(metric) {
  inner_->interrupted = [this] { return interrupted(); };
}

Ref<Vec> DeflatedEngine::fitted_part(Vec gradient) const {
  Ref<Vec> part = duplicate(gradient);
  accumulate(1, block_->images, block_->solve(metric_.null_space().coordinates(gradient)), part);
  return part;
}

// With factors, the complement is that of J less its part along J N.
void DeflatedEngine::deflate(Anchor& anchor) const {
  const NullSpace& null_space = metric_.null_space();
  const auto less_fit = [block = block_, &null_space](const Product& product) -> Product {
    return [=, &null_space](Vec in, Vec out) {
      product(in, out);
      accumulate(-1, block->images, block->solve(null_space.coordinates(out)), out);
    };
  };
  if (anchor.product) anchor.product = less_fit(anchor.product);
  if (anchor.factors) {
    anchor.factors->backward = less_fit(anchor.factors->backward);
    anchor.factors->forward = [block = block_, forward = anchor.factors->forward](Vec in, Vec out) {
      forward(in, out);
      accumulate(-1, block->tangents, block->solve(dots(block->weighted, out)), out);
    };
  }
  if (!anchor.preconditioner) return;
  anchor.preconditioner = [&null_space, whole = anchor.preconditioner](Vec vector, double shift) {
    whole(vector, shift);
    null_space.remove_from(vector);
  };
}

void DeflatedEngine::set_anchor(const Anchor& anchor) {
  const NullSpace& null_space = metric_.null_space();
  if (!anchor.same_matrix) block_ = std::make_shared<NullBlock>(anchor, null_space);
  gradient_ = null_space.coordinates(anchor.gradient);
  gain_ = dot(gradient_, block_->solve(gradient_)) / 2;
  const Ref<Vec> residual = duplicate(anchor.gradient);
  metric_.solve(fitted_part(anchor.gradient), residual);
  check(VecAYPX(residual, -1, anchor.residual));
  null_space.remove_from(residual);
  const Ref<Vec> point = anchor.point ? metric_.ball_part(anchor.point) : nullptr;
  squared_norm_ = point ? metric_.squared_norm(point) : 0;

  Anchor reduced = anchor;
  reduced.point = squared_norm_ > 0 ? point.get() : nullptr;
  reduced.residual = residual;
  deflate(reduced);
  inner_->set_anchor(reduced);
  step_ = duplicate(residual);
}

ModelStep DeflatedEngine::solve(const Request& request) {
  const auto whole = [this](ModelStep step) {
    step.change -= gain_;
    step.slope -= 2 * gain_;
    step.highest = std::max(step.highest, block_->highest() / metric_.null_weight());
    step.nonconvex = step.nonconvex || block_->lowest() < -resolution * block_->highest();
    return step;
  };
  Request reduced = request;
  reduced.target += gain_;
  reduced.value -= gain_;
  reduced.tolerance = [&](const ModelStep& step) { return request.tolerance(whole(step)); };
  ModelStep step = whole(inner_->solve(reduced));

  inner_->get_step(step_);
  metric_.null_space().remove_from(step_);
  Coordinates slope = gradient_;
  add_scaled(slope, 1, dots(block_->images, step_));
  const Coordinates free = block_->solve(slope);
  metric_.null_space().accumulate(-1, free, step_);
  const double held_length = step.length;
  step.free_length = std::sqrt(metric_.null_weight()) * norm(free);
  step.length = std::hypot(held_length, step.free_length);
  if (step.length <= request.max_length) return step;

  // Damping does not reach the null space, so the whole step is shortened.
  const double share = request.max_length / step.length;
  check(VecScale(step_, share));
  step.change = share * (step.slope + share * (step.change - step.slope));
  for (double* linear : {&step.slope, &step.anchor_slope, &step.length, &step.free_length}) *linear *= share;
  step.squared_norm = squared_norm_ + 2 * step.anchor_slope + std::pow(share * held_length, 2);
  step.damping += (1 / share - 1) * step.highest;
  return step;
}

DiagonalForm DeflatedEngine::diagonal_form() {
  DiagonalForm form = inner_->diagonal_form();
  form.change = -gain_;
  return form;
}

Coordinates DeflatedEngine::diagonal_coordinates(Vec gradient) {
  return inner_->diagonal_coordinates(displaced(gradient, -1, fitted_part(gradient)));
}

}  // namespace ivanov
