#include "cli/checks.hpp"

#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

void refuse_unknown_solver_options() {
  const std::vector<std::string> passed_on = {"eps_", "st_", "bv_", "ds_", "rg_", "metric_"};
  for (const std::string& option : unread_options()) {
    const auto starts = [&](const std::string& word) { return option.rfind("-ivanov_" + word, 0) == 0; };
    require(!starts("") || std::any_of(passed_on.begin(), passed_on.end(), starts), "unknown option ", option,
            ": -help lists the solver's options");
  }
}

void write_all(const std::vector<std::function<void()>>& writes) {
  std::vector<DeferredError> errors(writes.size());
  for (std::size_t i = 0; i < writes.size(); ++i) errors[i].guard(writes[i]);
  for (DeferredError& error : errors) error.rethrow();
}

}  // namespace ivanov
