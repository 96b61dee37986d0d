#include "solver/description.hpp"

#include <petscdmda.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "model/correlated.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "solver/options.hpp"

namespace ivanov {
namespace {

/// Every rank holds an axis, so one that is a whole long vector is left out.
constexpr PetscInt longest_axis = 100000;
/// Coordinates may have been stored in single precision.
constexpr double coordinate_slack = 1e-6;

/// Nothing if the nodes of one index do not share the coordinate.
std::optional<Axis> grid_axis(Vec coordinates, const DMDALocalInfo& info, int axis) {
  const PetscInt first[] = {info.xs, info.ys, info.zs};
  const PetscInt owned[] = {info.xm, info.ym, info.zm};
  const PetscInt nodes = std::array{info.mx, info.my, info.mz}[axis];
  const PetscInt stride = axis == 0 ? 1 : axis == 1 ? info.xm : info.xm * info.ym;
  if (nodes > longest_axis) return std::nullopt;
  // The greatest coordinate at each index, and then minus the least.
  std::vector<double> bounds(2 * nodes, -infinity);
  const ReadView entries(coordinates);
  for (PetscInt node = 0; node * info.dim < entries.size(); ++node) {
    const PetscInt index = first[axis] + node / stride % owned[axis];
    bounds[index] = std::max(bounds[index], entries[node * info.dim + axis]);
    bounds[nodes + index] = std::max(bounds[nodes + index], -entries[node * info.dim + axis]);
  }
  MPI_Allreduce(MPI_IN_PLACE, bounds.data(), static_cast<int>(bounds.size()), MPI_DOUBLE, MPI_MAX,
                comm_of(coordinates));

  Axis found{std::string(1, "xyz"[axis]), nodes, {bounds.begin(), bounds.begin() + nodes}};
  const double span = found.points.back() - found.points[0];
  const double slack = coordinate_slack * std::abs(span);
  bool even = nodes > 2;
  for (PetscInt i = 0; i < nodes; ++i) {
    if (!(bounds[i] + bounds[nodes + i] <= slack)) return std::nullopt;
    even = even && std::abs(bounds[i] - bounds[0] -
                            span * static_cast<double>(i) / static_cast<double>(nodes - 1)) <= slack;
  }
  if (even) found.points = {found.points[0], found.points.back()};
  return found;
}

std::vector<Axis> grid_axes(Vec vector) {
  DM grid = grid_of(vector);
  Vec coordinates = nullptr;
  if (grid) check(DMGetCoordinates(grid, &coordinates));
  if (!coordinates) return {};
  DMDALocalInfo info;
  check(DMDAGetLocalInfo(grid, &info));
  if (size(coordinates) / info.dim * info.dof != size(vector)) return {};
  std::vector<Axis> axes;
  if (info.dof > 1) axes.push_back({"component", info.dof});
  for (int axis = 0; axis < info.dim; ++axis) {
    const std::optional<Axis> found = grid_axis(coordinates, info, axis);
    if (!found) return {};
    axes.push_back(*found);
  }
  return axes;
}

std::optional<double> constant_of(Vec vector) {
  double least = 0;
  double most = 0;
  check(VecMin(vector, nullptr, &least));
  check(VecMax(vector, nullptr, &most));
  return least == most ? std::optional(least) : std::nullopt;
}

/// The deviation of a datum over its sigma. Squares add up to twice the noise level.
std::optional<double> noise_scale(const Data& data, const Options& options, const Summary& summary) {
  const std::optional<double> level = summary.delta ? summary.delta : summary.delta_estimate;
  if (options.misfit != MisfitType::squares || !level)
    return data.calibrated ? std::optional(1.0) : std::nullopt;
  return std::sqrt(2 * *level / data.terms);
}

std::vector<Axis> index_axes(const ArrayLayout& layout) {
  std::vector<Axis> axes;
  axes.reserve(layout.sizes.size());
  for (std::size_t i = 0; i < layout.sizes.size(); ++i)
    axes.push_back({text("index ", i + 1), layout.sizes[i]});
  if (layout.order != Order::columns) std::reverse(axes.begin(), axes.end());
  return axes;
}

}  // namespace

std::vector<Axis> axes_of(Vec vector, const std::vector<Axis>& given, const std::string& name) {
  if (!vector) return {};
  if (given.empty()) return grid_axes(vector);
  double entries = 1;
  for (const Axis& axis : given) {
    const auto points = static_cast<long>(axis.points.size());
    require(points == 0 || points == 2 || points == axis.size, "the axis '", axis.name, "' of ", name,
            " has ", points, " points: it must have none, its two ends, or all ", axis.size);
    entries *= static_cast<double>(std::max(axis.size, 0L));
  }
  require(entries == size(vector), "the axes of ", name, " span ", entries, " entries, but it has ",
          size(vector));
  return given;
}

std::vector<long> shape_of(Vec vector, const std::vector<Axis>& axes) {
  std::vector<long> shape(axes.size());
  std::transform(axes.begin(), axes.end(), shape.begin(), [](const Axis& axis) { return axis.size; });
  return axes.empty() ? grid_shape(vector) : shape;
}

void describe_constants(const Problem& problem, const Options& options, Summary& summary) {
  summary.prior = problem.prior ? constant_of(problem.prior) : 0.0;
  if (!problem.data || problem.misfit) return;
  summary.misfit_type = misfit_names()[static_cast<std::size_t>(options.misfit)];
  const Data data(problem);
  const std::optional<double> sigma = data.calibrated ? common_sigma(data) : 1.0;
  const std::optional<double> scale = noise_scale(data, options, summary);
  if (sigma && scale) summary.sigma = *sigma * *scale;
}

void describe_layouts(const ArrayLayout& solution, const ArrayLayout& data, Summary& summary) {
  if (!solution.sizes.empty() && summary.axes.empty()) {
    summary.axes = index_axes(solution);
    summary.shape = shape_of(nullptr, summary.axes);
  }
  if (summary.data_axes.empty()) summary.data_axes = index_axes(data);
}

bool has_deviations(const Problem& problem, const Options& options) {
  const bool level = options.delta || options.noise_norm || options.noise_relative || options.estimate_noise;
  if (problem.covariance || problem.precision) return variances_of(problem);
  return problem.data && !problem.misfit &&
         (problem.sigma || options.misfit == MisfitType::poisson ||
          (level && options.misfit == MisfitType::squares));
}

Ref<Vec> data_deviations(const Problem& problem, const Options& options, const Summary& summary,
                         Vec prediction) {
  if (options.misfit == MisfitType::poisson) {
    Ref<Vec> roots = prediction ? copy_of(prediction) : nullptr;
    if (roots) check(VecSqrtAbs(roots));
    return roots;
  }
  const std::optional<double> scale = noise_scale(Data(problem), options, summary);
  if (!scale) return nullptr;
  if (const Ref<Vec> variances = variances_of(problem))
    return entrywise([&](double variance) { return *scale * std::sqrt(variance); }, variances);
  Ref<Vec> deviations = duplicate(problem.data);
  if (problem.sigma) copy_entries(problem.sigma, deviations);
  check(problem.sigma ? VecScale(deviations, *scale) : VecSet(deviations, *scale));
  return deviations;
}

std::vector<FieldSummary> describe_fields(const std::vector<Field>& fields, Vec x, Vec truth) {
  std::vector<FieldSummary> all;
  for (const Field& field : fields) {
    const auto own = [&](Vec vector, double elsewhere) {
      return entrywise([=](double entry, double mask) { return mask != 0 ? entry : elsewhere; }, vector,
                       field.mask);
    };
    const long count = std::lround(sum(entrywise([](double mask) { return mask != 0; }, field.mask)));
    FieldSummary& each = all.emplace_back(
        FieldSummary{field.name, count, ball_names()[static_cast<std::size_t>(field.ball)], field.scale});
    check(VecMin(own(x, infinity), nullptr, &each.least));
    check(VecMax(own(x, -infinity), nullptr, &each.greatest));
    if (const double length = truth ? norm(own(truth, 0)) : 0; length > 0)
      each.relative_error = norm(own(displaced(x, -1, truth), 0)) / length;
  }
  return all;
}

}  // namespace ivanov
