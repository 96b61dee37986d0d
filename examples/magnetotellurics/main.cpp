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

Values column(const std::string& path, int number) {
  return magnetotellurics::everywhere(ivanov::read_vector(PETSC_COMM_WORLD, path, {std::to_string(number)}));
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
  const std::string data = program.text("-data");
  const std::string layers = program.text("-layers");
  const Values periods = data.empty() ? geometric(1e-3, 1.8, 24) : column(data, 1);
  const Values thickness = layers.empty() ? geometric(10, 1.4, 25) : column(layers, 1);
  const auto positive = [](double value) { return value > 0; };
  if (!std::all_of(periods.begin(), periods.end(), positive))
    throw ivanov::InputError(data + ": every period must be positive");
  if (!std::all_of(thickness.begin(), thickness.end() - 1, positive))
    throw ivanov::InputError(layers + ": every thickness but the last must be positive");

  ivanov::Problem problem;
  problem.model = magnetotellurics::model(PETSC_COMM_WORLD, periods, thickness);
  problem.prior =
      distributed(PETSC_COMM_WORLD, layers.empty() ? Values(thickness.size(), 2) : column(layers, 2));
  if (data.empty()) {
    make_data(problem, thickness, periods.size());
  } else {
    problem.data = interleaved(column(data, 2), column(data, 4));
    problem.sigma = interleaved(column(data, 3), column(data, 5));
  }
  const std::string start = program.text("-start");
  if (start.empty()) return program.solve(problem, ivanov::duplicate(problem.prior));
  return program.solve(problem, ivanov::read_vector(PETSC_COMM_WORLD, start), true);
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, help, run); }
