// The groups of data that share a label.
#pragma once

#include <string>
#include <vector>

#include "ivanov/problem.hpp"
#include "linalg/dense.hpp"

namespace ivanov {

/// They are in the order of their labels. Every member that takes or gives a vector is collective.
class Groups {
 public:
  /// Checks the problem's labels. Collective.
  explicit Groups(const Problem& problem);

  Index count() const { return static_cast<Index>(names_.size()); }
  const std::string& name(Index group) const { return names_[group]; }
  /// Of the vector's entries in each group.
  Coordinates sums(Vec values) const;
  /// The vector that has each group's value at its data.
  Ref<Vec> spread(const Coordinates& values) const;

 private:
  Ref<Vec> indices_;
  std::vector<std::string> names_;
};

}  // namespace ivanov
