#include "cli/series.hpp"

#include <algorithm>
#include <filesystem>
#include <functional>
#include <map>
#include <string>

#include "cli/frame.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "record/report.hpp"

namespace ivanov {

int solve_series(Program& program, int count, const std::function<int(int index)>& solve) {
  const Options& options = program.solver.options;
  require(options.checkpoint.empty() && options.resume.empty(),
          "-series cannot be saved or resumed: a checkpoint holds the run of one data set");
  std::map<std::string, std::filesystem::path> outputs;
  for (const char* option : vector_outputs) {
    if (const auto path = find_text(option)) outputs[option] = *path;
  }
  if (!options.summary.empty()) outputs["-ivanov_summary"] = options.summary;
  int status = 0;
  for (int index = 0; index < count && program.summary.reason != Reason::interrupted; ++index) {
    for (auto [option, path] : outputs) {
      path.replace_extension(text(".", index + 1, path.extension().string()));
      check(PetscOptionsSetValue(nullptr, option.c_str(), path.c_str()));
    }
    print(PETSC_COMM_WORLD, text("data set ", index + 1, " of ", count, "\n"));
    program.solver.labels["data_set"] = text(index + 1);
    status = std::max(status, solve(index));
  }
  return status;
}

}  // namespace ivanov
