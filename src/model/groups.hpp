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
  /// Checks the labels, which messages call `what`. Data with the label NaN are in no group. Collective.
  Groups(Vec labels, const std::vector<std::string>& names, Vec data, const std::string& what);

  Index count() const { return static_cast<Index>(names_.size()); }
  const std::string& name(Index group) const { return names_[group]; }
  /// Of the vector's entries in each group.
  Coordinates sums(Vec values) const;
  /// The same for several vectors in one reduction, with a column for each.
  Matrix sums(const std::vector<Vec>& vectors) const;
  /// The vector that has each group's value at its data, and `otherwise` at the others.
  Ref<Vec> spread(const Coordinates& values, double otherwise = 0) const;

 private:
  Ref<Vec> indices_;
  std::vector<std::string> names_;
};

}  // namespace ivanov
