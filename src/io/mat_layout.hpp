// The nesting of elements in a MAT-file of version 5 to 7.
//
// matio trusts the sizes in a file, and checks no checksum: it reads what is cut short or damaged as other
// numbers. So it gets only variables that have passed here.
#pragma once

#include <string>
#include <vector>

#include "io/source.hpp"

namespace ivanov {

class MatLayout {
 public:
  /// Finds the variables, and verifies those that hold others, as matio reads these even to list them.
  MatLayout(const std::string& path, double memory);

  std::size_t variables() const { return elements_.size(); }
  /// Throws if the variable is damaged, or unpacks to more than the memory.
  void verify(std::size_t variable) const { walk(elements_.at(variable), true); }

 private:
  struct Element {
    Index offset;  ///< Of its tag.
    Index bytes;
    bool compressed;
  };
  void walk(const Element& element, bool whole) const;

  std::string path_;
  double memory_;
  bool big_endian_ = false;
  std::vector<Element> elements_;
};

}  // namespace ivanov
