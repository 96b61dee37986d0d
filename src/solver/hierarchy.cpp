#include "solver/hierarchy.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "petsc/errors.hpp"
#include "petsc/matrices.hpp"

namespace ivanov {
namespace {

/// A level with this many times fewer unknowns makes a preconditioner whose cost hardly counts.
constexpr std::int64_t much_cheaper = 6;
/// A coarser level's Hessian differs from the finer one's by far more than this.
constexpr double coarse_accuracy = 1e-3;
/// The preconditioner takes interpolation to keep the norm. The kinks that it leaves raise a norm of second
/// derivatives by more than this, and the preconditioner then does harm.
constexpr double most_norm_growth = 1.3;

Ref<Mat> interpolation_onto(const Problem& coarse, const Problem& fine, Vec like, int level) {
  if (fine.interpolation) return fine.interpolation;
  const bool same_mesh =
      coarse.dm ? coarse.dm.get() == fine.dm.get() : coarse.prior && same_layout(coarse.prior, like);
  if (same_mesh) return diagonal_matrix(ones_like(like));
  require(coarse.dm && fine.dm, "level ", level,
          " needs an interpolation, or a DM on it and on the level below, or on one mesh a prior below");
  Ref<Mat> interpolation;
  check(DMCreateInterpolation(coarse.dm, fine.dm, interpolation.out(), nullptr));
  return interpolation;
}

/// The same data may be spread over the ranks in two ways.
bool is_near(double first, double second) { return std::abs(first - second) <= std::sqrt(epsilon) * first; }

Ref<Vec> coarse_layout(const Problem& problem, Mat interpolation) {
  if (!problem.dm) return problem.prior ? problem.prior : domain_vector(interpolation);
  Ref<Vec> layout;
  check(DMCreateGlobalVector(problem.dm, layout.out()));
  return layout;
}

}  // namespace

Hierarchy::Hierarchy(const std::vector<Problem>& problems, const Options& options, Vec x,
                     const std::string& prefix, const Poll& poll) {
  require(!problems.empty(), "the hierarchy has no levels");
  require(problems.size() == 1 || !options.lcurve || options.rho || options.multiplier,
          "-ivanov_lcurve takes one level, not a hierarchy");
  const int finest = static_cast<int>(problems.size()) - 1;
  std::vector<Ref<Vec>> likes(problems.size(), x);
  interpolations_.resize(finest);
  for (int level = finest - 1; level >= 0; --level) {
    interpolations_[level] =
        interpolation_onto(problems[level], problems[level + 1], likes[level + 1], level + 1);
    likes[level] = coarse_layout(problems[level], interpolations_[level]);
  }
  for (int level = 0; level <= finest; ++level) {
    Vec like = likes[level];
    if (level > 0) {
      require_shape(interpolations_[level - 1], text("the interpolation onto level ", level), like,
                    text("x on level ", level), levels_.back()->layout, text("x on level ", level - 1));
    }
    levels_.push_back(std::make_shared<Level>(problems[level], options, like, prefix, poll));
    deltas_.push_back(noise_level(problems[level], options, levels_.back()->evaluator));
  }
  for (int level = 0; level < finest; ++level) {
    Vec own = levels_[level]->evaluator.data().values;
    Vec next = levels_[level + 1]->evaluator.data().values;
    shares_data_.push_back(!own || !next ||
                           (ivanov::size(own) == ivanov::size(next) && is_near(norm(own), norm(next))));
  }
  const double least = levels_.back()->ball.least_squared_norm;
  require(!options.rho || options.ball != BallType::quadratic || least <= *options.rho,
          "the bounds leave no point of the ball: the box lies at the distance ", std::sqrt(least),
          " from the prior, so -", prefix, "ivanov_rho ", options.rho.value_or(0), " must be at least ",
          least);
}

std::vector<Ref<Vec>> Hierarchy::layouts() const {
  std::vector<Ref<Vec>> all;
  all.reserve(levels_.size());
  for (const auto& level : levels_) all.push_back(level->layout);
  return all;
}

Ref<Vec> Hierarchy::refine(int level, Vec x) const {
  Ref<Vec> fine = duplicate(levels_[level + 1]->layout);
  check(MatMult(interpolations_[level], x, fine));
  return fine;
}

bool Hierarchy::norms_agree(int coarse, int fine) const {
  Ref<Vec> offset = levels_[coarse]->offset(levels_[coarse]->evaluator.point());
  const double before = levels_[coarse]->ball.squared_norm(offset);
  for (int level = coarse; level < fine; ++level) offset = refine(level, offset);
  return levels_[fine]->ball.squared_norm(offset) <= most_norm_growth * before;
}

Product Hierarchy::coarse_hessian(int level) const {
  // Take the finest level that is much cheaper than this one, or else the cheapest.
  std::vector<Ref<Vec>> work(level + 1);
  int from = level;
  for (int k = level - 1; k >= 0 && (from == level || much_cheaper * ivanov::size(work[from]) >
                                                          ivanov::size(levels_[level]->layout));
       --k) {
    PetscBool transposable = PETSC_FALSE;
    check(MatHasOperation(interpolations_[k], MATOP_MULT_TRANSPOSE, &transposable));
    if (!transposable || !shares_data_[k]) break;
    work[k] = duplicate(levels_[k]->layout);
    if (levels_[k]->holds_solution && levels_[k]->evaluator.semidefinite(Curvature::gauss_newton)) from = k;
  }
  if (from == level) return {};
  Level& coarse = *levels_[from];
  if (!norms_agree(from, level)) return {};
  coarse.evaluator.set_accuracy({coarse.evaluator.accuracy().state, coarse_accuracy});
  const Fidelity fidelity = coarse.recycling.cycles() ? Fidelity::recycled : Fidelity::exact;
  const Hessian matrix = coarse.recycling.hessian(Curvature::gauss_newton, fidelity);
  const double accuracy = std::max(matrix.metric_tolerance, coarse_accuracy);
  return [=, &coarse, hessian = matrix.product](Vec in, Vec out) {
    Vec fine = levels_[level]->ball.metric.image(in);
    for (int k = level - 1; k >= from; --k)
      check(MatMultTranspose(interpolations_[k], k + 1 == level ? fine : work[k + 1].get(), work[k]));
    hessian(coarse.ball.metric.solved(work[from], accuracy), work[from]);
    const Ref<Vec> other = coarse.ball.metric.solved(work[from], accuracy);
    for (int k = from; k < level; ++k)
      check(
          MatMult(interpolations_[k], k == from ? other : work[k], k + 1 == level ? out : work[k + 1].get()));
  };
}

}  // namespace ivanov
