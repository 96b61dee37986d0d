#include "io/variables.hpp"

#include <algorithm>
#include <string>
#include <vector>

#include "io/extent.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// A message that asks for a choice lists this many.
constexpr std::size_t longest_menu = 40;

bool fits(Extent extent, const Wanted& wanted) {
  const std::size_t dimensions = squeezed(extent).size();
  if (extent.size() > 2 || (!wanted.matrix && dimensions == 1)) extent = squeezed(extent);
  if (!extent.empty()) extent[0] = wanted.rows().count(extent[0]);
  const bool any = wanted.size < 0;
  if (!wanted.options.column.empty()) return dimensions == 2 && (any || extent[0] == wanted.size);
  if (wanted.matrix) {
    return dimensions == 2 && (!wanted.square || extent[0] == extent[1]) && (any || extent[0] == wanted.size);
  }
  if (any) return dimensions == 1 || (dimensions > 1 && wanted.options.order != Order::detect);
  return count_of(extent) == static_cast<double>(wanted.size);
}

std::string menu(const std::vector<Variable>& variables) {
  std::vector<std::string> names;
  std::vector<std::string> sizes;
  for (const Variable& variable : variables) {
    if (!variable.extent) continue;
    names.push_back(variable.name);
    sizes.push_back(shown(*variable.extent));
  }
  if (names.empty()) return "it holds no numbers";
  return text("it holds ", listed(names, longest_menu), " (sizes ", listed(sizes, longest_menu), ")");
}

std::size_t find_variable(const std::vector<Variable>& variables, const Wanted& wanted,
                          const std::string& path) {
  const std::string name = (wanted.variable[0] == '/' ? "" : "/") + wanted.variable;
  const auto named = [&](const Variable& variable) { return variable.name == name; };
  const auto count = std::count_if(variables.begin(), variables.end(), named);
  require(count > 0, path, " has no variable ", name, ": ", menu(variables));
  require(count == 1, path, " has ", count, " variables named ", name, ": save them under different names");
  return std::find_if(variables.begin(), variables.end(), named) - variables.begin();
}

std::size_t only_fit(const std::vector<Variable>& variables, const Wanted& wanted, const std::string& path) {
  std::vector<std::size_t> numeric;
  std::vector<std::size_t> fitting;
  for (std::size_t i = 0; i < variables.size(); ++i) {
    const Variable& variable = variables[i];
    if (!variable.extent) continue;
    numeric.push_back(i);
    if (!variable.auxiliary && variable.name != wanted.spoken_for && fits(*variable.extent, wanted))
      fitting.push_back(i);
  }
  if (variables.size() == 1) return 0;
  require(!numeric.empty(), path, " holds no numbers");
  if (numeric.size() == 1) return numeric[0];
  if (fitting.size() == 1) return fitting[0];
  const std::string needed = wanted.matrix     ? "as the matrix"
                             : wanted.size < 0 ? "as a vector"
                                               : text("as ", wanted.size, " values");
  throw InputError(text(path,
                        fitting.empty() ? " has no variable that surely serves " + needed : " is ambiguous",
                        ": ", menu(variables), "; name one, as in ", path, ":",
                        variables[fitting.empty() ? numeric[0] : fitting[0]].name));
}

}  // namespace

std::size_t choose_variable(const std::vector<Variable>& variables, const Wanted& wanted,
                            const std::string& path) {
  const std::size_t chosen =
      wanted.variable.empty() ? only_fit(variables, wanted, path) : find_variable(variables, wanted, path);
  const Variable& variable = variables[chosen];
  require(variable.defect.empty(), path, ":", variable.name, " ", variable.defect);
  require(variable.extent.has_value(), path, ":", variable.name, " does not hold numbers");
  return chosen;
}

void note_choice(const std::vector<Variable>& variables, std::size_t chosen, Source& source) {
  source.variable = variables[chosen].name;
  source.taken.insert(source.taken.begin(), "variable " + source.variable);
  std::vector<std::string> others;
  for (const Variable& variable : variables) {
    if (variable.name != source.variable) others.push_back(variable.name);
  }
  if (!others.empty()) source.left_out.push_back(listed(others));
}

std::string listed(const std::vector<std::string>& words, std::size_t most) {
  std::string list;
  for (std::size_t i = 0; i < std::min(words.size(), most); ++i) list += (i ? ", " : "") + words[i];
  std::replace_if(
      list.begin(), list.end(), [](char c) { return c >= 0 && c < ' '; }, ' ');
  return words.size() > most ? text(list, " and ", words.size() - most, " more") : list;
}

}  // namespace ivanov
