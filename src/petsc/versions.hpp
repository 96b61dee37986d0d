// All that differs between the releases of PETSc, but for TAO's part, which is in tao/versions.hpp.
#pragma once

#include <petscmat.h>

#include <cerrno>
#include <string>

namespace ivanov {

#if PETSC_VERSION_GE(3, 24, 0)
using AnyOperation = PetscErrorCodeFn*;
#else
using AnyOperation = void (*)();
#endif

/// Converts to the pointer that PetscErrorMessage takes, whose constness changes within a release.
class MessageSlot {
 public:
  operator char**() { return const_cast<char**>(&message_); }
  operator const char**() { return &message_; }
  std::string message() const { return message_ ? message_ : ""; }

 private:
  const char* message_ = nullptr;
};

/// PETSc 3.18 reports a failed allocation with the caller's line for a code, and its name for a message.
inline bool is_out_of_memory(PetscErrorCode code, const std::string& message) {
  const bool garbled =
      PETSC_VERSION_LT(3, 19, 0) && errno == ENOMEM && message.find(' ') == std::string::npos;
  return code == PETSC_ERR_MEM || garbled;
}

#if defined(PETSC_USE_DEBUG) && !defined(PETSC_HAVE_THREADSAFETY)
/// A debugging PETSc checks that calls are collective, and keeps a stack of its frames. An error leaves its
/// frames there, and PETSc aborts at the next return unless whoever handles the error takes them off.
constexpr bool checks_collectives = true;
class StackMark {
 public:
  void unwind() const {
    petscstack.currentsize = size_;
    petscstack.hotdepth = hot_depth_;
  }

 private:
  int size_ = petscstack.currentsize;
  int hot_depth_ = petscstack.hotdepth;
};
#else
constexpr bool checks_collectives = false;
struct StackMark {
  void unwind() const {}
};
#endif

}  // namespace ivanov
