// What a picture needs to know of a problem: its grids, its prior and its noise.
#pragma once

#include <string>
#include <vector>

#include "ivanov/io.hpp"
#include "ivanov/options.hpp"
#include "ivanov/summary.hpp"

namespace ivanov {

/// Those given, if they fit the vector. Otherwise those of its DMDA, if its coordinates lie along them.
std::vector<Axis> axes_of(Vec vector, const std::vector<Axis>& given, const std::string& name);
std::vector<long> shape_of(Vec vector, const std::vector<Axis>& axes);

/// Enters the prior and the deviation, where each is one number, and the type of misfit.
void describe_constants(const Problem& problem, const Options& options, Summary& summary);
/// Enters the shapes of the arrays that x and the data came as.
void describe_layouts(const ArrayLayout& solution, const ArrayLayout& data, Summary& summary);

bool has_deviations(const Problem& problem, const Options& options);
/// The standard deviation of each datum: from sigma, the noise level, or the predicted count. Null if the run
/// has found none.
Ref<Vec> data_deviations(const Problem& problem, const Options& options, const Summary& summary,
                         Vec prediction);

/// `truth` may be null. Collective.
std::vector<FieldSummary> describe_fields(const std::vector<Field>& fields, Vec x, Vec truth);

}  // namespace ivanov
