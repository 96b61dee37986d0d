#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "sounding.hpp"

namespace {

using ivanov::check;
using magnetotellurics::distributed;
using Values = std::vector<double>;

constexpr const char* help =
    R"(Recovers the log10 resistivity of a layered earth from a magnetotelluric sounding.
  -data FILE     columns: period (s), log10 apparent resistivity, its deviation, phase (degrees), its deviation
  -layers FILE   columns: thickness (m), prior log10 resistivity; from the top, the last row the half-space
  Without them it makes its own sounding, of a conductor in a resistive earth.
  -start FILE    a starting guess. The misfit has many local minima, and the start picks one.
  -output, -output_data, -output_fit FILE
)";

/// The first columns of the file that the option names; none without it.
std::vector<Values> columns(ivanov::Program& program, const std::string& option, PetscInt count) {
  if (program.text(option).empty()) return {};
  const ivanov::Ref<Mat> table = program.read_matrix(option, {"1:" + std::to_string(count)});
  PetscInt width = 0;
  check(MatGetSize(table, nullptr, &width));
  if (width != count) throw ivanov::InputError(option + " needs " + std::to_string(count) + " columns");
  ivanov::Ref<Vec> column;
  check(MatCreateVecs(table, nullptr, column.out()));
  std::vector<Values> found;
  for (PetscInt j = 0; j < count; ++j) {
    check(MatGetColumnVector(table, column, j));
    found.push_back(magnetotellurics::everywhere(column));
  }
  return found;
}

/// The depth of each layer's middle. The half-space counts as thick as the layer above it.
ivanov::Axis depths(const Values& thickness) {
  ivanov::Axis axis{"depth (m)", static_cast<long>(thickness.size())};
  double top = 0;
  for (std::size_t i = 0; i < thickness.size(); top += thickness[i++])
    axis.points.push_back(top + thickness[i > 0 && i + 1 == thickness.size() ? i - 1 : i] / 2);
  return axis;
}

ivanov::Ref<Vec> interleaved(const Values& first, const Values& second) {
  Values both;
  for (std::size_t i = 0; i < first.size(); ++i) both.insert(both.end(), {first[i], second[i]});
  return distributed(PETSC_COMM_WORLD, both);
}

Values geometric(double first, double factor, int count) {
  Values values(count);
  for (int i = 0; i < count; ++i) values[i] = first * std::pow(factor, i);
  return values;
}

void make_data(ivanov::Problem& problem, const Values& thickness, std::size_t periods) {
  Values truth;
  double depth = 0;
  for (const double layer : thickness) {
    truth.push_back(2 - 1.2 * std::exp(-std::pow(std::log10((depth + layer / 2) / 1500), 2) / 0.3));
    depth += layer;
  }
  problem.truth = distributed(PETSC_COMM_WORLD, truth);
  problem.sigma = interleaved(Values(periods, 0.03), Values(periods, 2));
  problem.data = ivanov::duplicate(problem.sigma);
  problem.model.evaluate(problem.truth, problem.data);
  // Noise of exactly the expected size.
  const ivanov::Ref<Vec> noise = ivanov::duplicate(problem.sigma);
  ivanov::fill_normal(noise, 1);
  check(VecNormalize(noise, nullptr));
  check(VecPointwiseMult(noise, noise, problem.sigma));
  check(VecAXPY(problem.data, std::sqrt(2.0 * static_cast<double>(periods)), noise));
}

int run(ivanov::Program& program) {
  program.check_command_line();
  const std::vector<Values> data = columns(program, "-data", 5);
  const std::vector<Values> layers = columns(program, "-layers", 2);
  const Values periods = data.empty() ? geometric(1e-3, 1.8, 24) : data[0];
  const Values thickness = layers.empty() ? geometric(10, 1.4, 25) : layers[0];
  const auto positive = [](double value) { return value > 0; };
  if (!std::all_of(periods.begin(), periods.end(), positive))
    throw ivanov::InputError(program.text("-data") + ": every period must be positive");
  if (!std::all_of(thickness.begin(), thickness.end() - 1, positive))
    throw ivanov::InputError(program.text("-layers") + ": every thickness but the last must be positive");

  ivanov::Problem problem;
  problem.model = magnetotellurics::model(PETSC_COMM_WORLD, periods, thickness);
  problem.prior = distributed(PETSC_COMM_WORLD, layers.empty() ? Values(thickness.size(), 2) : layers[1]);
  problem.axes = {depths(thickness)};
  if (data.empty()) {
    make_data(problem, thickness, periods.size());
  } else {
    problem.data = interleaved(data[1], data[3]);
    problem.sigma = interleaved(data[2], data[4]);
  }
  if (program.text("-start").empty()) return program.solve(problem, ivanov::duplicate(problem.prior));
  return program.solve(problem, program.read_vector("-start"), true);
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
