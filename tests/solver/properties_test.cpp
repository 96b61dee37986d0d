// Seeded random linear problems. Each verdict is held against an SVD.
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <random>
#include <sstream>
#include <string>

#include "support/path.hpp"

namespace {
using namespace support;

double length(const Values& vector) { return std::sqrt(dot(vector, vector)); }

/// In z = B (x - prior), with M = B^T B, and data divided by sigma, the problem is `whitened` and `data`.
class Draw {
 public:
  Draw(unsigned seed, double least_decades, double most_decades, MPI_Comm comm) : engine_(seed), comm_(comm) {
    const std::size_t columns = 1 + engine_() % 24;
    const std::size_t rows = 1 + engine_() % 36;
    rank = std::min(rows, columns);
    if (chance(0.3)) rank = 1 + engine_() % rank;
    const double decades = uniform(least_decades, most_decades);
    const double size = chance(0.5) ? std::pow(10, uniform(-8, 8)) : 1;
    const bool gapped = chance(0.3);
    Values values(rank, size);
    for (std::size_t k = 1; k < rank; ++k) {
      const double share = k + 1 == rank ? 1 : uniform(0, 1);
      values[k] *= std::pow(10, -decades * (gapped ? std::round(share) : share));
    }
    whitened = times(transposed(orthonormal_rows(rank, rows, engine_())),
                     times(diagonal(values), orthonormal_rows(rank, columns, engine_())));
    const double units = chance(0.5) ? std::pow(10, uniform(-6, 6)) : 1;
    const Values truth = random(columns, units);
    data = times(whitened, truth);
    const Values noise = random(rows, chance(0.15) ? 0 : length(data) * std::pow(10, uniform(-6, 0)));
    for (std::size_t i = 0; i < rows; ++i) data[i] += noise[i];
    prior_ = random(columns, chance(0.3) ? units : 0);
    pose();
    z.resize(columns);
    const double far = std::pow(10, std::array{-12, -3, 0, 3, 9}[engine_() % 5]);
    from_guess = chance(0.5);
    start_ = random(columns, units * far);
    for (std::size_t j = 0; j < columns; ++j) start_[j] += prior_[j];
    description =
        (std::ostringstream() << "seed " << seed << ": " << rows << " x " << columns << ", rank " << rank
                              << ", decades " << decades << ", start " << (from_guess ? far : 0)
                              << ", linear " << problem.model.linear << " ")
            .str();
  }

  double uniform(double low, double high) { return low + (high - low) * std::ldexp(engine_(), -32); }
  bool chance(double share) { return uniform(0, 1) < share; }

  /// Sets `z` to the answer.
  Summary solve(const Options& options) {
    Solver solver;
    solver.options = options;
    const Ref<Vec> x = vec(start_, comm_);
    Summary summary = from_guess ? solver.solve_from(problem, x) : solver.solve(problem, x);
    z = gathered(x);
    for (std::size_t j = 0; j < z.size(); ++j) z[j] -= prior_[j];
    z = times(root_, z);
    return summary;
  }

  double misfit() const { return std::pow(distance(times(whitened, z), data), 2) / 2; }

  Problem problem;
  Dense whitened;
  Values data;
  Values z;
  std::size_t rank;
  bool from_guess;
  std::string description;

 private:
  Values random(std::size_t size, double deviation) {
    Values values = normal(size, engine_());
    for (double& value : values) value *= deviation;
    return values;
  }

  void pose() {
    const std::size_t columns = prior_.size();
    root_ = diagonal(Values(columns, 1));
    if (chance(0.5)) {
      const double coupling = chance(0.5) ? -0.4 : 0;
      for (std::size_t j = 0; j < columns; ++j) {
        root_[j][j] = std::pow(10, uniform(-1, 1));
        if (j > 0) root_[j][j - 1] = coupling * root_[j][j];
      }
      problem.metric.matrix = mat(times(transposed(root_), root_), comm_);
    }
    Values sigma(data.size(), 1);
    if (chance(0.5)) {
      for (double& entry : sigma) entry = std::pow(10, uniform(-3, 3));
      problem.sigma = vec(sigma, comm_);
    }
    const Dense matrix = times(diagonal(sigma), times(whitened, root_));
    Values readings = times(matrix, prior_);
    for (std::size_t i = 0; i < readings.size(); ++i) readings[i] += sigma[i] * data[i];
    problem.model = linear_model(mat(matrix, comm_));
    problem.model.linear = chance(0.6);
    problem.data = vec(readings, comm_);
    if (length(prior_) > 0) problem.prior = vec(prior_, comm_);
  }

  std::mt19937 engine_;
  MPI_Comm comm_;
  Dense root_;
  Values prior_;
  Values start_;
};

/// Each rank takes its share of the draws alone, and all take some together.
void for_each_draw(unsigned first_seed, double least_decades, double most_decades,
                   const std::function<void(Draw&, const Svd&, const Path&)>& test) {
  for (int i = 0; i < draws(150); ++i) {
    const bool together = i % 25 == 0;
    if (!together && i % ranks() != rank()) continue;
    Draw draw(first_seed + i, least_decades, most_decades, together ? PETSC_COMM_WORLD : PETSC_COMM_SELF);
    const Svd svd(draw.whitened);
    test(draw, svd, Path(svd, draw.data, draw.rank));
  }
}

/// What rounding the prediction does to a misfit near `misfit`.
double rounding(const Draw& draw, const Svd& svd, double misfit) {
  const double error = 1e-13 * (svd.values[0] * length(draw.z) + length(draw.data));
  return error * (error + std::sqrt(2 * misfit));
}

bool is_least(const Draw& draw, const Svd& svd, const Path& path, double squared_radius) {
  const double multiplier = path.multiplier_for_radius(squared_radius);
  const double least = path.misfit(multiplier);
  return draw.misfit() <= least + 4e-6 * (least + multiplier * squared_radius) + rounding(draw, svd, least);
}

bool names_rounding(const Summary& summary) { return says(summary, "ounding error is the limit"); }

Options in_a_ball(Draw& draw, const Path& path) {
  Options options;
  options.rho =
      path.squared_norm(0) * std::pow(10, draw.chance(0.5) ? draw.uniform(-8, 0) : draw.uniform(0, 12));
  return options;
}

TEST(Properties, InABallTheAnswerIsTheSvdsUpToAConditionOf1e8) {
  for_each_draw(1000000, 0, 8, [](Draw& draw, const Svd& svd, const Path& path) {
    const Options options = in_a_ball(draw, path);
    const Summary summary = draw.solve(options);
    SCOPED_TRACE(draw.description + summary.message);
    const double multiplier = path.multiplier_for_radius(*options.rho);
    const double least = path.misfit(multiplier);
    ASSERT_TRUE(summary.converged);
    EXPECT_LE(dot(draw.z, draw.z), *options.rho * (1 + 1e-8));
    EXPECT_TRUE(is_least(draw, svd, path, *options.rho)) << draw.misfit() << " for " << least;
    if (multiplier * *options.rho > 1e-4 * least + rounding(draw, svd, least)) {
      EXPECT_EQ(summary.reason, Reason::boundary);
    }
    // A start keeps its part in the null space, and rounding moves a minimiser by the condition's square.
    const double condition = svd.values[0] / svd.values[draw.rank - 1];
    const double moved = 1e-13 * std::pow(condition, 2) * std::sqrt(2 * least) / svd.values[0];
    if (draw.rank == draw.z.size() || (multiplier > 0 && summary.reason == Reason::boundary)) {
      EXPECT_LE(distance(draw.z, path.point(multiplier)), 3e-3 * length(draw.z) + moved);
    }
  });
}

TEST(Properties, BeyondThatARunIsRightOrSaysThatRoundingIsTheLimit) {
  for_each_draw(2000000, 8, 18, [](Draw& draw, const Svd& svd, const Path& path) {
    const Options options = in_a_ball(draw, path);
    const Summary summary = draw.solve(options);
    SCOPED_TRACE(draw.description + summary.message);
    EXPECT_TRUE((summary.converged && is_least(draw, svd, path, *options.rho)) || names_rounding(summary));
    EXPECT_LE(dot(draw.z, draw.z), *options.rho * (1 + 1e-8));
  });
}

// The classic solver works with J^T J, and may stall where the cached one does not.
TEST(Properties, TheClassicSolverIsRightWheneverItConverges) {
  int converged = 0;
  int runs = 0;
  for_each_draw(4000000, 0, 8, [&](Draw& draw, const Svd& svd, const Path& path) {
    if (draw.z.size() > 8) return;
    Options options = in_a_ball(draw, path);
    options.trs_type = SubproblemType::classic;
    options.max_it = 10;
    const Summary summary = draw.solve(options);
    SCOPED_TRACE(draw.description + summary.message);
    ++runs;
    if (!summary.converged) return;
    ++converged;
    EXPECT_TRUE(is_least(draw, svd, path, *options.rho) || names_rounding(summary));
  });
  EXPECT_GT(2 * converged, runs);
}

TEST(Properties, AWindowIsReachedIfAndOnlyIfTheSvdReachesIt) {
  for_each_draw(3000000, 0, 8, [](Draw& draw, const Svd& svd, const Path& path) {
    const double at_prior = dot(draw.data, draw.data) / 2;
    Options options;
    options.noise_guard = draw.chance(0.5);
    options.radius_update = draw.chance(0.5) ? RadiusUpdate::coupled : RadiusUpdate::nested;
    options.delta = std::max(path.misfit(0), 1e-10 * at_prior) * std::pow(10, draw.uniform(-1, 3));
    const Summary summary = draw.solve(options);
    SCOPED_TRACE(draw.description + (options.noise_guard ? "guarded " : "") + summary.method + ": " +
                 summary.message);
    const double top = 1.1 * *options.delta;
    if (at_prior <= top) {
      EXPECT_EQ(summary.reason, Reason::prior_fits);
    } else if (path.misfit(0) < top && !options.noise_guard) {
      EXPECT_EQ(summary.reason, Reason::discrepancy);
    } else if (path.misfit(0) < top) {
      EXPECT_TRUE(summary.converged);
    } else if (!summary.converged || !options.noise_guard) {
      EXPECT_EQ(summary.reason, Reason::noise_unreachable);
    }
    EXPECT_NEAR(*summary.misfit, draw.misfit(), rounding(draw, svd, draw.misfit()) + 1e-9 * draw.misfit());
    if (summary.reason == Reason::discrepancy) EXPECT_TRUE(in_window(summary));
    if (summary.reason == Reason::prior_fits || !(summary.converged || summary.delta_estimate)) return;
    if (length(draw.z) == 0) return;
    EXPECT_GT(*summary.misfit, *summary.window_lower);
    EXPECT_LE(*summary.misfit, *summary.window_upper);
    const Values expected = path.point(path.multiplier_for_radius(dot(draw.z, draw.z)));
    EXPECT_LE(distance(draw.z, expected), 3e-3 * length(draw.z));
  });
}

}  // namespace
