#include "trs/boxed.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

namespace ivanov {
namespace {

// The sketch's residual is cut to this share of the last true one, and no further than this share of the
// goal.
constexpr double residual_share = 0.1;
constexpr double tolerance_share = 0.3;
/// The true misfit may miss its target by this share.
constexpr double target_slack = 0.02;
/// A target is out of reach if the residual could not gain it over this multiple of |x|.
constexpr double far_reach = 10;
/// Keeps clear of the pole, as with no box.
constexpr double pole_margin = 1.02;
/// Moves that gain nothing, although the sketch was right about them, are rounding error.
constexpr int most_idle_moves = 3;

/// With no multiplier, neither a small residual nor a smaller one says more than this: the floor may have
/// kept the step short, and the misfit's least in a box is slow to find.
bool out_of_reach(const ModelStep& step, double target) {
  return step.multiplier == 0 && target > -infinity &&
         step.change - target >= far_reach * step.residual * std::sqrt(step.squared_norm);
}

}  // namespace

BoxedEngine::BoxedEngine(InnerProduct& metric, const Box& box, int capacity)
    : metric_(metric), capacity_(capacity), search_(metric, box) {}

EngineCounts BoxedEngine::counts() const {
  EngineCounts counts = earlier_;
  if (sketch_) counts.products += sketch_->products();
  return counts;
}

std::unique_ptr<FactoredSketch> BoxedEngine::surrender() {
  return std::unique_ptr<FactoredSketch>(factored_ ? static_cast<FactoredSketch*>(sketch_.release())
                                                   : nullptr);
}

double BoxedEngine::dual_norm(Vec dual) {
  constexpr double accuracy = 1e-2;
  const Ref<Vec> primal = duplicate(dual);
  metric_.solve_roughly(dual, primal, accuracy);
  return std::sqrt(std::abs(dot(dual, primal)));
}

Ref<Vec> BoxedEngine::learn(Vec direction) {
  const double squared_length = metric_.squared_norm(direction);
  if (!(squared_length > 0)) return duplicate(direction);
  const Coordinates along = project(spectrum_.vectors, sketch_->basis().dots(metric_.image(direction)));
  double expected = 0;
  for (std::size_t i = 0; i < along.size(); ++i)
    expected += std::max(spectrum_.values[i], 0.0) * along[i] * along[i];
  if (!sketch_->has_room()) {
    sketch_->shrink();
    ++earlier_.restarts;
  }
  const Coordinates weights = sketch_->learn(direction);
  Ref<Vec> image = copy_of(metric_.image(sketch_->basis().expanded(weights, direction)));
  unexplored_ = std::max(0.0, dot(direction, image) - expected) / squared_length;
  spectrum_ = eigendecompose(sketch_->matrix());
  return image;
}

void BoxedEngine::set_anchor(const Anchor& anchor) {
  // A step often follows a look ahead from the same point, which has done its work.
  if (anchor.same_matrix && search_.is_anchored_at(anchor)) return;
  search_.set_anchor(anchor);
  answer_ = {glanced_ = known_ = search_.origin()};
  dearest_cost_ = 0;
  misfit_norm_ = anchor.misfit_norm;
  const Ref<Vec> residual = search_.model().residual(known_, {anchor.multiplier, 0});
  const double length = anchor.point ? std::sqrt(metric_.squared_norm(anchor.point)) : 0;
  const double slope =
      std::hypot(std::sqrt(std::abs(dot(residual, anchor.residual))), anchor.multiplier * length);
  fallback_ = slope > 0 ? slope / (length > 0 ? length : 1) : 1;
  if (anchor.same_matrix) return;

  earlier_ = counts();
  spectrum_ = {};
  sketch_.reset();
  if (anchor.factors) {
    sketch_ = std::make_unique<FactoredSketch>(*anchor.factors, metric_, residual, capacity_);
  } else {
    sketch_ = std::make_unique<WholeSketch>(anchor.product, anchor.semidefinite, anchor.product_error,
                                            metric_, residual, capacity_);
  }
  factored_ = dynamic_cast<FactoredSketch*>(sketch_.get());
  sketch_->metric_tolerance = anchor.metric_tolerance;
  centre_gradient_ = slope;
  // Negative curvature along entries that the bounds hold must not count.
  if (anchor.point && !anchor.semidefinite)
    learn(masked(anchor.point, search_.model().box().inside(known_.step)));
  if (anchor.point && anchor.semidefinite) {
    const Ref<Vec> image = learn(anchor.point);
    search_.at_centre = dot(anchor.point, image) / 2 - dot(anchor.point, anchor.gradient);
    centre_gradient_ = std::max(slope, dual_norm(displaced(residual, -1, image)));
  }
  learn(
      masked(anchor.residual, search_.model().box().unblocked(known_.step, 1, scaled(-1, anchor.residual))));
}

void BoxedEngine::set_matrix(double floor) {
  const double highest = spectrum_.radius() > 0 ? spectrum_.radius() : fallback_;
  floor = std::max(floor, least_floor * highest);
  search_.set_matrix({sketch_->basis(), spectrum_, floor, floor});
}

BoxPoint BoxedEngine::verified(Vec step) {
  const Ref<Vec> move = displaced(step, -1, known_.step);
  const Ref<Vec> image = learn(move);
  return {step, displaced(known_.gradient, 1, image),
          known_.change + dot(move, known_.gradient) + dot(move, image) / 2};
}

void BoxedEngine::complete(ModelStep& step) const {
  step.lowest = std::min(sketch_->lowest(spectrum_), search_.floor());
  step.highest = spectrum_.radius();
  step.nonconvex = step.lowest < 0;
  step.rounding = factored_ ? factored_->rounding() * misfit_norm_ : 0;
  step.centre_gradient = centre_gradient_;
}

/// Whether the true model bears out what the sketch said of the target.
bool BoxedEngine::true_to(const ModelStep& step, double target) const {
  if (target == -infinity) return true;
  const double excess = step.change - target;
  if (step.on_target) return std::abs(excess) <= target_slack * search_.misfit_after(target);
  return !step.short_of_target || (excess >= 0 && (step.multiplier > 0 || out_of_reach(step, target)));
}

ModelStep BoxedEngine::solve(const Request& request) {
  BoxModel& model = search_.model();
  // Only from the anchor is a short step sure to descend.
  if (metric_.squared_norm(known_.step) > request.max_length * request.max_length) known_ = search_.origin();
  const double target = target_of(request, search_.at_centre);
  double residual = dual_norm(model.residual(known_, answer_.weights()));
  bool may_return =
      dearest_cost_ > 0 && metric_.squared_norm(dearest_.step) <= request.max_length * request.max_length;
  const long before = sketch_->products();
  bool answered = false;
  int idle = 0;
  for (long move = 0;; ++move) {
    const bool last = move >= request.max_products || idle >= most_idle_moves || interrupted();
    if (last && answered) break;
    set_matrix(unexplored_);
    const double pole = request.squared_radius < infinity ? 0 : -pole_margin * sketch_->lowest(spectrum_);
    Landing landing = search_.land(known_, request, pole, residual_share * residual);
    if (may_return && model.fall(known_, dearest_, landing.weights()) > 0) {
      known_ = dearest_;
      residual = dual_norm(model.residual(known_, landing.weights()));
      landing = search_.land(known_, request, pole, residual_share * residual);
      may_return = false;
    }
    ModelStep& step = landing.summary;
    const bool landed = std::exchange(step.converged, false);
    step.residual = residual;
    complete(step);
    if (!answered) answer_ = landing;
    if (last) break;

    const double promised = model.fall(known_, landing.point, landing.weights());
    landing.point = verified(landing.point.step);
    step.change = landing.point.change;
    step.residual = dual_norm(model.residual(landing.point, landing.weights()));
    complete(step);
    const double attainable = std::max(step.rounding, 8 * epsilon * step.highest * step.length);
    const double tolerance = std::max(request.tolerance(step), attainable);
    search_.finest = tolerance_share * tolerance;
    step.converged =
        landed && (step.residual <= tolerance || out_of_reach(step, target)) && true_to(step, target);
    const double fall = model.fall(known_, landing.point, landing.weights());
    idle = fall > 0 || promised > 0 ? 0 : idle + 1;
    if (step.converged || fall >= 0) {
      known_ = landing.point;
      answer_ = landing;
      residual = step.residual;
      answered = true;
    }
    if (step.converged) break;
  }
  if (const long cost = sketch_->products() - before; cost > dearest_cost_) {
    dearest_ = known_;
    dearest_cost_ = cost;
  }
  glanced_ = known_;
  return answer_.summary;
}

DiagonalForm BoxedEngine::on_face(Vec z) {
  set_matrix(0);
  const LowRank& matrix = search_.model().matrix();
  Coordinates along = matrix.dots(factored_->explained(z));
  for (std::size_t i = 0; i < along.size(); ++i) along[i] /= std::sqrt(matrix.curvatures[i]);
  const Spectrum face = search_.model().spectrum(answer_.point);
  DiagonalForm form{face.values, {}, project(face.vectors, along)};
  for (std::size_t i = 0; i < face.values.size(); ++i)
    form.gradient[i] *= std::sqrt(std::max(face.values[i], 0.0));
  return form;
}

BoxedEngine::Glance BoxedEngine::glance(double multiplier) {
  constexpr double rtol = 0.01;
  BoxModel& model = search_.model();
  set_matrix(0);
  const double scale = multiplier * std::sqrt(metric_.ball_squared_norm(model.position(glanced_)));
  glanced_ = model.minimise(glanced_, {multiplier, 0}, rtol * scale);
  return {glanced_.change, metric_.ball_squared_norm(model.position(glanced_)),
          model.spectrum(glanced_).values};
}

}  // namespace ivanov
