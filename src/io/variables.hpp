// Choosing among the variables of a file that holds several.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "io/source.hpp"

namespace ivanov {

struct Variable {
  std::string name;  ///< With a leading slash.
  /// Nothing if it does not hold numbers.
  std::optional<Extent> extent;
  /// Why it cannot be read, as the rest of a sentence about it.
  std::string defect;
  /// Whether it only describes other variables, as coordinates do. It is taken by name, or if it is alone.
  bool auxiliary = false;
};

/// The index of the variable that is named, or else of the only one that fits. Otherwise lists them.
std::size_t choose_variable(const std::vector<Variable>& variables, const Wanted& wanted,
                            const std::string& path);
/// Tells the source which variable it is, and which were left out.
void note_choice(const std::vector<Variable>& variables, std::size_t chosen, Source& source);

/// The words with commas between them. Of many, the first few and a count.
std::string listed(const std::vector<std::string>& words, std::size_t most = 6);

}  // namespace ivanov
