#include "radius/balance.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "radius/rule.hpp"

namespace ivanov {
namespace {

/// The path is looked at in steps of the root of `closer_fit`, from this many above the multiplier to twice
/// as many below.
constexpr int rungs = 2;
/// A weight or a level has settled when it changes by less than this factor.
constexpr double settled_ratio = 1.2;
/// A level needs this many more data than the fit spends on them.
constexpr double least_left = 3;

/// The first multiplier on the ladder at which the misfit is down to `target`, or a tenth of it gains less
/// than `noise_gain`. Both are interpolated in the logarithm of the multiplier.
double own_multiplier(const std::vector<double>& ladder, const Coordinates& misfits, double target,
                      double noise_gain) {
  const auto excess = [&](Index j) {
    return std::min(misfits[j] - target, misfits[j] - misfits[j + 2] - noise_gain);
  };
  if (excess(0) <= 0) return ladder[0];
  for (Index j = 1; j + 2 < misfits.size(); ++j) {
    if (excess(j) <= 0)
      return ladder[j] * std::pow(ladder[j - 1] / ladder[j], excess(j) / (excess(j) - excess(j - 1)));
  }
  return ladder[misfits.size() - 3];
}

}  // namespace

Coordinates group_levels(Evaluator& evaluator, Vec prediction, double delta) {
  const Coordinates expected = evaluator.groups()->sums(evaluator.expected_terms(prediction));
  return expected.sum() > 0 ? (delta / expected.sum() * expected).eval() : expected;
}

Coordinates group_counts(const Evaluator& evaluator) {
  const Data& data = evaluator.data();
  const bool weighted = data.weights.get() != nullptr;
  return evaluator.groups()->sums(entrywise([=](double weight) { return !weighted || weight > 0; },
                                            weighted ? data.weights : data.values));
}

Balance::Balance(Run& run, bool finest)
    : run_(run), active_(run.options.balance && finest), estimating_(run.options.estimate_noise) {
  if (!run.options.balance) return;
  const Evaluator& evaluator = run.level.evaluator;
  const std::string option = "-" + run.position.prefix + "ivanov_balance";
  require(evaluator.groups().has_value(), option, " needs groups: a label for each datum");
  require(evaluator.sum_of_terms(), option,
          " weighs each datum's term, which a covariance or a precision does not have");
  require(run.options.misfit != MisfitType::lp, option, " needs the squares, huber or poisson misfit");
  require(run.options.aim != Aim::likeliest, option,
          " and the aim likeliest each choose the radius: give only one of them");
  const Coordinates counts = group_counts(evaluator);
  fixed_.assign(counts.size(), false);
  paces_ = Coordinates::Ones(counts.size());
  for (Index g = 0; g < counts.size() && estimating_; ++g) {
    require(counts[g] > least_left || counts[g] == 0, "the group ", evaluator.groups()->name(g), " has ",
            counts[g], counts[g] == 1 ? " datum" : " data",
            ", which cannot show a noise level of their own: it takes more than ", least_left,
            ". Join it to another group, or state its sigma");
  }
}

void Balance::transfer(Memo& state) {
  if (!active_) return;
  Coordinates weights = run_.level.evaluator.group_weights();
  state("balance_rounds", rounds_);
  state("balance_estimating", estimating_);
  state("balance_warning", warning_);
  if (rounds_ == 0) return;
  levels_ = resized(levels_, weights.size());
  for (Index g = 0; g < weights.size(); ++g) {
    state(text("balance_weight_", g), weights[g]);
    state(text("balance_level_", g), levels_[g]);
  }
  if (state.restoring) run_.level.evaluator.weigh_groups(weights);
}

Coordinates Balance::misfits_at(Scan& scan, double multiplier) {
  Evaluator& evaluator = run_.level.evaluator;
  scan.at(multiplier);
  const Ref<Vec> change = duplicate(run_.current().prediction);
  run_.level.subspace->hessian().factors->forward(scan.step(), change);
  return evaluator.groups()->sums(evaluator.terms(displaced(run_.current().prediction, 1, change)));
}

Coordinates Balance::parameters_at(Scan& scan, double multiplier) {
  const Groups& groups = *run_.level.evaluator.groups();
  scan.at(multiplier);
  Coordinates spent = Coordinates::Zero(groups.count());
  for (unsigned seed = 0; seed < most_probes; ++seed)
    spent += groups.sums(scan.leverages(multiplier, seed)) / most_probes;
  return spent.cwiseMax(0);
}

/// The weights keep a geometric mean of one over the data.
void Balance::reweigh(const Coordinates& weights, double multiplier) {
  const Coordinates counts = group_counts(run_.level.evaluator);
  const double mean = agreed(comm_of(run_.level.layout.get()),
                             std::exp(counts.dot(weights.array().log().matrix()) / counts.sum()));
  run_.level.evaluator.weigh_groups(weights / mean);
  run_.level.subspace->forget();
  run_.goal.redirect(std::nullopt);
  run_.goal.aim_at(multiplier / mean);
  if (!run_.position.move_to(run_.current().offset))
    throw NotFinite("the model refuses a point that it accepted before");
  run_.start_afresh();
}

// At the greatest marginal likelihood, a group's variance is its chi^2 over the data that the fit leaves it.
bool Balance::estimate_levels(Scan& scan, double multiplier) {
  Evaluator& evaluator = run_.level.evaluator;
  const Coordinates counts = group_counts(evaluator);
  const double likeliest = std::min(scan.likeliest(multiplier, 0), ample_ratio * multiplier);
  const Coordinates left = counts - parameters_at(scan, likeliest);
  const Coordinates misfits = misfits_at(scan, likeliest);
  Coordinates weights = evaluator.group_weights();
  const double variance = 2 * weights.dot(misfits) / std::max(left.sum(), 1.0);
  levels_ = variance / 2 * counts.cwiseQuotient(weights);
  warning_.clear();
  bool settled = true;
  for (Index g = 0; g < counts.size(); ++g) {
    if (counts[g] == 0) continue;
    if (left[g] < least_left || !(misfits[g] > 0)) {
      warning_ += text(" Warning: the fit spends nearly all data of the group ", evaluator.groups()->name(g),
                       ", so they do not show their noise level. State its sigma.");
      continue;
    }
    levels_[g] = counts[g] * misfits[g] / left[g];
    const double change = variance * counts[g] / (2 * levels_[g]) / weights[g];
    settled = settled && change < settled_ratio && 1 < settled_ratio * change;
    weights[g] *= change;
  }
  estimating_ = !settled && rounds_ < patience;
  if (estimating_) reweigh(weights, likeliest);
  return estimating_;
}

bool Balance::equalise(Scan& scan, double multiplier) {
  const Options& options = run_.options;
  const Coordinates counts = group_counts(run_.level.evaluator);
  std::vector<double> ladder;
  Matrix misfits(counts.size(), 0);
  for (int j = -rungs; j <= 2 * rungs; ++j) {
    ladder.push_back(agreed(comm_of(run_.level.layout.get()), multiplier * std::pow(closer_fit, -j / 2.0)));
    append(misfits, misfits_at(scan, ladder.back()));
  }
  const Coordinates spent = parameters_at(scan, multiplier / closer_fit);
  const double share = 1 + (options.tau - 1) / (options.aim == Aim::middle ? 2 : 8);
  const Coordinates now = misfits.col(rungs);
  Coordinates weights = run_.level.evaluator.group_weights();
  Coordinates promised = now;
  bool settled = run_.goal.multiplier() > 0;
  for (Index g = 0; g < counts.size(); ++g) {
    // Where other groups decide what this one sees, its own weight has little effect.
    const bool lowered = before_.size() > 0 && promised_[g] > before_[g];
    if (lowered && 4 * (now[g] - before_[g]) < promised_[g] - before_[g]) fixed_[g] = true;
    if (counts[g] == 0 || fixed_[g]) continue;
    const double own =
        agreed(comm_of(run_.level.layout.get()),
               own_multiplier(ladder, misfits.row(g), share * levels_[g], levels_[g] / counts[g] * spent[g]));
    // A closer fit fails such a group because the others crowd it out, and less weight is no help to it.
    const bool crowded_out = now[g] > share * levels_[g] && misfits(g, rungs + 2) > now[g];
    if (crowded_out && own > multiplier) continue;
    // Groups that see the same unknowns push each other to and fro, so each turn halves the pace.
    if (paces_[g] * (multiplier - own) < 0 && before_.size() > 0) paces_[g] /= 2;
    paces_[g] = std::copysign(paces_[g], multiplier - own);
    const double change =
        agreed(comm_of(run_.level.layout.get()), std::pow(multiplier / own, std::abs(paces_[g])));
    if (change < settled_ratio && 1 < settled_ratio * change) continue;
    settled = false;
    weights[g] *= change;
    const Index above = own > ladder[rungs - 1] ? rungs - 1 : rungs;
    if (own > multiplier && paces_[g] == -1)
      promised[g] = misfits(g, above) + (misfits(g, above - 1) - misfits(g, above)) * (own - ladder[above]) /
                                            (ladder[above - 1] - ladder[above]);
  }
  before_ = now;
  promised_ = promised;
  if (!settled) reweigh(weights, multiplier);
  return !settled;
}

bool Balance::review() {
  if (!pending()) return false;
  const Iterate& point = run_.current();
  if (++rounds_ > 3 * patience) {
    warning_ +=
        " Warning: the weights of the groups have not settled, so the groups may contradict each other.";
    return !(done_ = true);
  }
  if (rounds_ == 1 && !estimating_)
    levels_ = group_levels(run_.level.evaluator, point.prediction, *run_.goal.stated());
  Scan scan(run_, Scan::Purpose::probing);
  double multiplier = run_.goal.multiplier() > 0 ? run_.goal.multiplier() : point.multiplier;
  if (multiplier == 0) multiplier = scan.at(0).multiplier;
  done_ = !((estimating_ && estimate_levels(scan, multiplier)) || equalise(scan, multiplier));
  return !done_;
}

}  // namespace ivanov
