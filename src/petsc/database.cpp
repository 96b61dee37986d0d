#include "petsc/database.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <utility>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

std::optional<std::string> find(const std::string& option) {
  const char* value = nullptr;
  PetscBool set = PETSC_FALSE;
  check(PetscOptionsFindPair(nullptr, nullptr, option.c_str(), &value, &set));
  if (!set) return std::nullopt;
  return value ? value : "";
}

}  // namespace

std::optional<double> to_number(const std::string& word) {
  const char* end = word.data() + word.size();
  double value = 0;
  const auto result = std::from_chars(word.data() + (word.rfind('+', 0) == 0 ? 1 : 0), end, value);
  if (result.ec != std::errc() || result.ptr != end || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::optional<std::string> find_text(const std::string& option) {
  auto value = find(option);
  require(!value || !value->empty(), option, " needs a value");
  return value;
}

std::optional<double> find_real(const std::string& option) {
  const auto word = find_text(option);
  if (!word) return std::nullopt;
  const auto value = to_number(*word);
  require(value.has_value(), option, " ", *word, ": must be a finite number");
  return value;
}

std::optional<long> find_integer(const std::string& option) {
  const auto value = find_real(option);
  if (!value) return std::nullopt;
  require(*value == std::floor(*value) && std::abs(*value) <= std::numeric_limits<int>::max(), option, " ",
          *find(option), ": must be a whole number below 2^31");
  return static_cast<long>(*value);
}

std::optional<bool> find_flag(const std::string& option) {
  const auto given = find(option);
  if (!given) return std::nullopt;
  const std::string word = lower_case(*given);
  if (word.empty() || word == "true" || word == "yes" || word == "on" || word == "1") return true;
  require(word == "false" || word == "no" || word == "off" || word == "0", option, " ", *given,
          ": must be true or false");
  return false;
}

std::optional<int> find_choice(const std::string& option, const std::vector<std::string>& choices) {
  const auto word = find_text(option);
  if (!word) return std::nullopt;
  const auto found = std::find(choices.begin(), choices.end(), lower_case(*word));
  require(found != choices.end(), option, " ", *word, ": must be one of ", join(choices, ", "));
  return static_cast<int>(found - choices.begin());
}

bool is_set(const std::string& option) { return find(option).has_value(); }

bool help_wanted() {
  PetscBool wanted = PETSC_FALSE;
  check(PetscOptionsHasHelp(nullptr, &wanted));
  return wanted;
}

std::vector<std::pair<std::string, std::string>> unread_options() {
  PetscInt count = 0;
  char** names = nullptr;
  char** values = nullptr;
  check(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  std::vector<std::pair<std::string, std::string>> unread(count);
  for (PetscInt i = 0; i < count; ++i) unread[i] = {text("-", names[i]), values[i] ? values[i] : ""};
  check(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  return unread;
}

std::string join(const std::vector<std::string>& words, const std::string& separator) {
  std::string joined;
  for (std::size_t i = 0; i < words.size(); ++i) joined += (i ? separator : "") + words[i];
  return joined;
}

}  // namespace ivanov
