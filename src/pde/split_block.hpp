// States or right-hand sides as real columns, so that a real basis can serve complex ones.
#pragma once

#include <vector>

#include "linalg/block.hpp"
#include "petsc/complex.hpp"

namespace ivanov {

/// With two parts, each vector takes two columns: its real part, and then its imaginary one.
class SplitBlock {
 public:
  explicit SplitBlock(Vec like, int parts = scalar_parts) : columns(like), parts_(parts) {}

  Index count() const { return columns.count() / parts_; }
  void resize(Index count) { columns.resize(parts_ * count); }
  void set(Index index, Vec vector) {
    for_each(index, ReadScalars(vector), [](double& entry, double part) { entry = part; });
  }
  void assign(const std::vector<Vec>& vectors) {
    resize(static_cast<Index>(vectors.size()));
    for (Index j = 0; j < count(); ++j) set(j, vectors[j]);
  }
  void add(Index index, double factor, Vec vector) {
    for_each(index, ReadScalars(vector), [=](double& entry, double part) { entry += factor * part; });
  }
  void scale(Index index, double factor) {
    for (int part = 0; part < parts_; ++part) columns.scale(parts_ * index + part, factor);
  }
  void get(Index index, Vec out) const {
    if (parts_ == 1) return columns.get(index, out);
    const WriteScalars entries(out);
    for (PetscInt i = 0; i < entries.size(); ++i)
      entries[i] = scalar_of(columns.column(2 * index)[i], columns.column(2 * index + 1)[i]);
  }

  Block columns;

 private:
  template <class Change>
  void for_each(Index index, const ReadScalars& entries, Change change) {
    for (int part = 0; part < parts_; ++part) {
      double* column = columns.column(parts_ * index + part);
      for (PetscInt i = 0; i < entries.size(); ++i)
        change(column[i], part_of(entries[i], complex_build ? part : 0));
    }
  }

  int parts_;
};

}  // namespace ivanov
