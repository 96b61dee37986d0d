#include "radius/path.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace ivanov {
namespace {

using Node = BoxedTrace::Node;

/// The ratio of the multipliers of two nodes.
constexpr double spacing = 1.5;
/// A trace goes up to this multiple of the highest curvature,
constexpr double last_ratio = 1e4;
/// or ends once the cost is this far above its least: more than gaps in a spectrum cause.
constexpr double decisive_cost = 40;

double spent_by(const std::vector<Mode>& modes, double multiplier) {
  double sum = 0;
  for (const Mode& mode : modes) sum += mode.count * mode.curvature / (mode.curvature + multiplier);
  return sum;
}

/// dL / dlog(lambda) is what a point pays for, less what it spends.
double cost_after(const Node& last, const Node& next) {
  return last.cost +
         std::log(next.multiplier / last.multiplier) * (last.paid - last.spent + next.paid - next.spent) / 2;
}

class DiagonalPath : public Path {
 public:
  DiagonalPath(DiagonalForm form, double misfit, double data_count, std::vector<Mode> further)
      : form_(std::move(form)), misfit_(misfit), data_count_(data_count), modes_(std::move(further)) {
    for (const double curvature : form_.curvature) modes_.push_back({curvature, 1});
  }

  double misfit(double multiplier) const override {
    double sum = misfit_ + form_.change;
    for (std::size_t i = 0; i < form_.curvature.size(); ++i) {
      const double slope = form_.gradient[i] + multiplier * form_.anchor[i];
      const double s = slope == 0 ? 0 : -slope / (form_.curvature[i] + multiplier);
      sum += s * (form_.gradient[i] + form_.curvature[i] * s / 2);
    }
    return std::max(sum, epsilon * misfit_);
  }

  double cost(double multiplier) const override {
    double squared_norm = 0;
    for (std::size_t i = 0; i < form_.curvature.size(); ++i) {
      const double x =
          (form_.curvature[i] * form_.anchor[i] - form_.gradient[i]) / (form_.curvature[i] + multiplier);
      squared_norm += x * x;
    }
    double sum = data_count_ * std::log(2 * misfit(multiplier) + multiplier * squared_norm);
    for (const Mode& mode : modes_) sum += mode.count * std::log1p(mode.curvature / multiplier);
    return sum;
  }

  double spent(double multiplier) const override { return std::max(0.0, spent_by(modes_, multiplier)); }
  double highest() const override { return form_.curvature.empty() ? 0 : form_.curvature.back(); }

 private:
  DiagonalForm form_;
  double misfit_;
  double data_count_;
  std::vector<Mode> modes_;
};

class TabulatedPath : public Path {
 public:
  TabulatedPath(std::vector<Node> nodes, double highest) : nodes_(std::move(nodes)), highest_(highest) {}

  double misfit(double multiplier) const override { return at(&Node::misfit, multiplier); }
  double cost(double multiplier) const override { return at(&Node::cost, multiplier); }
  double spent(double multiplier) const override { return at(&Node::spent, multiplier); }
  double highest() const override { return highest_; }
  double start() const override { return nodes_.front().multiplier; }

 private:
  double at(double Node::*member, double multiplier) const {
    const double place = std::log(multiplier / start()) / std::log(spacing);
    if (!(place > 0)) return nodes_.front().*member;
    if (place >= static_cast<double>(nodes_.size() - 1)) return nodes_.back().*member;
    const auto below = static_cast<std::size_t>(place);
    return nodes_[below].*member +
           (place - std::floor(place)) * (nodes_[below + 1].*member - nodes_[below].*member);
  }

  std::vector<Node> nodes_;
  double highest_;
};

}  // namespace

std::shared_ptr<Path> diagonal_path(DiagonalForm form, double misfit, double data_count,
                                    const std::vector<Mode>& further) {
  return std::make_shared<DiagonalPath>(std::move(form), misfit, data_count, further);
}

bool BoxedTrace::extend(double multiplier) {
  const BoxedEngine::Glance glance = engine_.glance(multiplier);
  std::vector<Mode> modes;
  for (const double curvature : glance.curvatures) modes.push_back({std::max(curvature, 0.0), 1});
  Node node{multiplier, std::max(misfit_ + glance.change, epsilon * misfit_), 0, spent_by(modes, multiplier)};
  node.paid =
      parameters_paid(node.misfit, multiplier, glance.squared_norm - least_squared_norm_, data_count_);
  if (!nodes_.empty()) node.cost = cost_after(nodes_.back(), node);
  least_cost_ = std::min(least_cost_, node.cost);
  nodes_.push_back(node);
  return node.cost < least_cost_ + decisive_cost;
}

void BoxedTrace::climb() {
  const ModelStep& last = engine_.last_step();
  double multiplier = last.highest > 0 ? std::max(last.multiplier, least_floor * last.highest) : 1;
  while (extend(multiplier) && multiplier < last_ratio * last.highest) multiplier *= spacing;
}

std::shared_ptr<Path> BoxedTrace::path(const std::vector<Mode>& modes) const {
  std::vector<Node> nodes = nodes_;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    nodes[i].spent = std::max(0.0, nodes[i].spent + spent_by(modes, nodes[i].multiplier));
    if (i > 0) nodes[i].cost = cost_after(nodes[i - 1], nodes[i]);
  }
  return std::make_shared<TabulatedPath>(std::move(nodes), engine_.last_step().highest);
}

double parameters_paid(double misfit, double multiplier, double squared_norm, double data_count) {
  const double penalty = multiplier * squared_norm;
  return penalty > 0 ? data_count * penalty / (2 * misfit + penalty) : 0;
}

}  // namespace ivanov
