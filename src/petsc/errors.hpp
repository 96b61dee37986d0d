// Errors across ranks, and across PETSc's C frames.
#pragma once

#include <exception>
#include <functional>
#include <string>

#include "ivanov/core.hpp"
#include "petsc/text.hpp"

namespace ivanov {

/// Throws an InputError made of `parts` unless `condition` holds. Not collective.
template <class... Parts>
void require(bool condition, const Parts&... parts) {
  if (!condition) throw InputError(text(parts...));
}

/// Runs `work`, and returns the bitwise or of what it returns on all ranks. If it throws on any rank,
/// every rank throws. One reduction.
IVANOV_API unsigned agree_on_flags(MPI_Comm comm, const std::function<unsigned()>& work);

/// Runs `work`. If it throws on any rank, every rank throws.
void collectively(MPI_Comm comm, const std::function<void()>& work);

/// Runs `work` on rank 0. If it throws, every rank throws.
void on_root(MPI_Comm comm, const std::function<void()>& work);

/// A PETSc error code on its way through C++.
class CodedError : public Error {
 public:
  CodedError(const std::string& message, PetscErrorCode error_code) : Error(message), code(error_code) {}
  PetscErrorCode code;
};

/// Runs `work` inside a PETSc callback. A code that it met goes on as it is. Any other exception becomes a
/// PETSc error with its message, which `check` turns back into that exception.
PetscErrorCode as_error_code(MPI_Comm comm, const std::function<void()>& work) noexcept;

/// The same for a callback that the host has called. An exception that the host's own code threw through
/// PETSc goes back to it the same way.
PetscErrorCode as_host_error(MPI_Comm comm, const std::function<void()>& work);

int rank_in(MPI_Comm comm);
int ranks_in(MPI_Comm comm);
void broadcast(MPI_Comm comm, std::string& message, int root = 0);
/// Rank 0's value. For one that came from LAPACK or from a function such as log, whose last bit depends on
/// the processor.
double agreed(MPI_Comm comm, double value);

/// Keeps PETSc from printing a traceback while it lives: the exception carries the message.
class IVANOV_API QuietErrors {
 public:
  QuietErrors();
  QuietErrors(const QuietErrors&) = delete;
  QuietErrors& operator=(const QuietErrors&) = delete;
  ~QuietErrors() { (void)PetscPopErrorHandler(); }
};

/// Holds an exception back until SLEPc has returned, as unwinding through it would leak its work space.
class DeferredError {
 public:
  /// Runs `work`, unless an exception is already held.
  void guard(const std::function<void()>& work) noexcept;
  bool held() const { return held_ != nullptr; }
  void rethrow();

 private:
  std::exception_ptr held_;
};

}  // namespace ivanov
