// Strict reading of PETSc's options database. A bad value is named with its option and the rule.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// The finite number that the whole of `word` spells, if it does.
std::optional<double> to_number(const std::string& word);

// `option` is the full name, with its dash and any prefix. Each returns nothing if it is not set.
std::optional<std::string> find_text(const std::string& option);
std::optional<double> find_real(const std::string& option);
std::optional<long> find_integer(const std::string& option);
std::optional<bool> find_flag(const std::string& option);
/// The index of the option's value among `choices`.
std::optional<int> find_choice(const std::string& option, const std::vector<std::string>& choices);

bool is_set(const std::string& option);
bool help_wanted();
/// The options that nothing has read so far, with their dashes, and their values.
IVANOV_API std::vector<std::pair<std::string, std::string>> unread_options();
IVANOV_API std::string join(const std::vector<std::string>& words, const std::string& separator);

}  // namespace ivanov
