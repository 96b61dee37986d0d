// Short vectors that are used again. To create a Vec takes as long as a pass over thousands of entries.
#pragma once

#include <vector>

#include "ivanov/core.hpp"

namespace ivanov {

/// While one lives, `unset_like` on this thread hands out vectors that nobody else holds any more. They must
/// be sequential: ranks could differ in what is still held, and to create a parallel one is collective.
class Spares {
 public:
  Spares();
  Spares(const Spares&) = delete;
  Spares& operator=(const Spares&) = delete;
  ~Spares();

  /// A vector like this one, which is zero if it has been used before.
  static Ref<Vec> like(Vec vector);

 private:
  struct Spare {
    PetscLayout layout;
    DM grid;
    Ref<Vec> vector;
  };

  Spares* outer_;
  std::vector<Spare> spares_;
  std::size_t oldest_ = 0;
};

}  // namespace ivanov
