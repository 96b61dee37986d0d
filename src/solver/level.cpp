#include "solver/level.hpp"

#include "petsc/errors.hpp"
#include "solver/counts.hpp"

namespace ivanov {
namespace {

Ref<Mat> interpolation_onto(const Problem& coarse, const Problem& fine, int level) {
  if (fine.interpolation) return fine.interpolation;
  require(coarse.dm && fine.dm, "level ", level,
          " needs an interpolation, or a DM on it and on the level below");
  Ref<Mat> interpolation;
  check(DMCreateInterpolation(coarse.dm, fine.dm, interpolation.out(), nullptr));
  return interpolation;
}

Ref<Vec> coarse_layout(const Problem& problem, Mat interpolation) {
  if (!problem.dm) return problem.prior ? problem.prior : domain_vector(interpolation);
  Ref<Vec> layout;
  check(DMCreateGlobalVector(problem.dm, layout.out()));
  return layout;
}

}  // namespace

Level::Level(const Problem& definition, const Options& options, Vec like, const std::string& prefix,
             Poll poll)
    : problem(definition),
      layout(like),
      metric(problem.metric, like, prefix),
      evaluator(problem, options, like, std::move(poll)),
      delta(noise_level(problem, options, evaluator)) {
  require(size(like) > 0, "x has no entries");
  if (problem.prior) {
    require_same_layout(problem.prior, "the prior", like, "x");
    require_finite(problem.prior, "the prior");
  }
  if (problem.truth) require_same_layout(problem.truth, "the truth", like, "x");
}

Ref<Vec> Level::point(Vec offset) const {
  return problem.prior ? displaced(offset, 1, problem.prior) : Ref<Vec>(offset);
}

Ref<Vec> Level::offset(Vec x) const { return problem.prior ? displaced(x, -1, problem.prior) : copy_of(x); }

std::optional<double> Level::relative_error(Vec offset) const {
  const double length = problem.truth ? norm(problem.truth) : 0;
  if (!(length > 0)) return std::nullopt;
  return norm(displaced(point(offset), -1, problem.truth)) / length;
}

Counts Level::counts() const {
  Counts counts = evaluator.counts();
  counts.metric_solves = metric.solves();
  return counts += other_counts;
}

Hierarchy::Hierarchy(const std::vector<Problem>& problems, const Options& options, Vec x,
                     const std::string& prefix, const Poll& poll) {
  require(!problems.empty(), "the hierarchy has no levels");
  require(problems.size() == 1 || !options.lcurve || options.rho,
          "-ivanov_lcurve takes one level, not a hierarchy");
  const int finest = static_cast<int>(problems.size()) - 1;
  for (int level = 0; level < finest; ++level) {
    interpolations_.push_back(interpolation_onto(problems[level], problems[level + 1], level + 1));
  }
  for (int level = 0; level <= finest; ++level) {
    const Ref<Vec> like =
        level == finest ? Ref<Vec>(x) : coarse_layout(problems[level], interpolations_[level]);
    if (level > 0) {
      require_shape(interpolations_[level - 1], text("the interpolation onto level ", level), like,
                    text("x on level ", level), levels_.back()->layout, text("x on level ", level - 1));
    }
    levels_.push_back(std::make_unique<Level>(problems[level], options, like, prefix, poll));
  }
}

Ref<Vec> Hierarchy::refine(int level, Vec x) const {
  Ref<Vec> fine = duplicate(levels_[level + 1]->layout);
  check(MatMult(interpolations_[level], x, fine));
  return fine;
}

Product Hierarchy::coarse_hessian(int level) const {
  // Take the finest level that is much cheaper than this one, or else the cheapest.
  std::vector<Ref<Vec>> work(level + 1);
  int from = level;
  for (int k = level - 1; k >= 0 && (from == level || std::int64_t{6} * ivanov::size(work[from]) >
                                                          ivanov::size(levels_[level]->layout));
       --k) {
    PetscBool transposable = PETSC_FALSE;
    check(MatHasOperation(interpolations_[k], MATOP_MULT_TRANSPOSE, &transposable));
    if (!transposable) break;
    work[k] = duplicate(levels_[k]->layout);
    if (levels_[k]->holds_solution && levels_[k]->evaluator.semidefinite(Curvature::gauss_newton)) from = k;
  }
  if (from == level) return {};
  Level& coarse = *levels_[from];
  return [=, &coarse, other = duplicate(coarse.layout),
          hessian = coarse.evaluator.hessian(Curvature::gauss_newton)](Vec in, Vec out) {
    Vec fine = levels_[level]->metric.image(in);
    for (int k = level - 1; k >= from; --k)
      check(MatMultTranspose(interpolations_[k], k + 1 == level ? fine : work[k + 1].get(), work[k]));
    coarse.metric.solve(work[from], other);
    hessian(other, work[from]);
    coarse.metric.solve(work[from], other);
    for (int k = from; k < level; ++k)
      check(
          MatMult(interpolations_[k], k == from ? other : work[k], k + 1 == level ? out : work[k + 1].get()));
  };
}

}  // namespace ivanov
