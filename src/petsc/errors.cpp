#include "petsc/errors.hpp"

#include <functional>
#include <new>
#include <string>
#include <utility>

#include "petsc/versions.hpp"

namespace ivanov {
namespace {

constexpr unsigned failed = 1U << 31U;

/// petsc4py's code for an exception that is pending in the interpreter, on this rank alone.
constexpr int python_error = -1;

struct Caught {
  std::string message;
  int bad_input = 0;
  int code = 0;
  bool foreign = false;  ///< Whether it is none of the library's own.
};

/// The exception that last became a PETSc error. PETSc keeps only its message.
struct Crossing {
  std::exception_ptr error;
  PetscErrorCode code{};
  std::string message;
};
thread_local Crossing crossing;

Caught describe(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const InputError& caught) {
    return {caught.what(), 1};
  } catch (const CodedError& caught) {
    return {caught.what(), 0, static_cast<int>(caught.code)};
  } catch (const Error& caught) {
    return {caught.what()};
  } catch (const std::bad_alloc&) {
    return {"out of memory"};
  } catch (const std::exception& caught) {
    return {caught.what(), 0, 0, true};
  } catch (...) {
    return {"a callback threw something that is not a std::exception", 0, 0, true};
  }
}

/// Ranks that threw keep their own exception. The others get the message and the code of the first that did.
[[noreturn]] void throw_everywhere(MPI_Comm comm, const std::exception_ptr& error) {
  int source = error ? rank_in(comm) : ranks_in(comm);
  MPI_Allreduce(MPI_IN_PLACE, &source, 1, MPI_INT, MPI_MIN, comm);
  Caught caught = error ? describe(error) : Caught{};
  broadcast(comm, caught.message, source);
  MPI_Bcast(&caught.bad_input, 1, MPI_INT, source, comm);
  MPI_Bcast(&caught.code, 1, MPI_INT, source, comm);
  if (error) std::rethrow_exception(error);
  if (caught.bad_input) throw InputError(caught.message);
  if (caught.code == python_error)
    throw Error(text("a Python callback raised an exception on rank ", source));
  if (caught.code) throw CodedError(caught.message, static_cast<PetscErrorCode>(caught.code));
  throw Error(caught.message);
}

std::string last_petsc_message() {
  MessageSlot slot;
  (void)PetscErrorMessage(PETSC_ERR_LIB, nullptr, slot);
  return slot.message();
}

PetscErrorCode to_code(MPI_Comm comm, const std::exception_ptr& error) {
  const Caught caught = describe(error);
  if (caught.code == python_error) return static_cast<PetscErrorCode>(python_error);
  const PetscErrorCode code = caught.code        ? static_cast<PetscErrorCode>(caught.code)
                              : caught.bad_input ? PETSC_ERR_ARG_WRONG
                                                 : PETSC_ERR_LIB;
  (void)PetscError(comm, __LINE__, "Ivanov", "libivanov", code, PETSC_ERROR_INITIAL, "%s",
                   caught.message.c_str());
  crossing = {error, code, last_petsc_message()};
  return code;
}

}  // namespace

void check(PetscErrorCode code) {
  if (!code) return;
  if (static_cast<int>(code) == python_error) throw CodedError("a Python callback raised an exception", code);
  std::string message = last_petsc_message();
  if (crossing.error && crossing.code == code && crossing.message == message)
    std::rethrow_exception(crossing.error);
  if (is_out_of_memory(code, message)) throw CodedError("out of memory", PETSC_ERR_MEM);
  if (message.find_first_not_of(" \n") == std::string::npos) {
    const char* general = nullptr;
    (void)PetscErrorMessage(code, &general, nullptr);
    message = general ? general : text("PETSc error ", static_cast<int>(code));
  }
  throw CodedError(message, code);
}

unsigned agree_on_flags(MPI_Comm comm, const std::function<unsigned()>& work) {
  unsigned flags = 0;
  std::exception_ptr error;
  const StackMark mark{};
  try {
    flags = work();
  } catch (...) {
    mark.unwind();
    error = std::current_exception();
    flags = failed;
  }
  MPI_Allreduce(MPI_IN_PLACE, &flags, 1, MPI_UNSIGNED, MPI_BOR, comm);
  if (flags & failed) throw_everywhere(comm, error);
  return flags;
}

void collectively(MPI_Comm comm, const std::function<void()>& work) {
  agree_on_flags(comm, [&] {
    work();
    return 0U;
  });
}

void on_root(MPI_Comm comm, const std::function<void()>& work) {
  collectively(comm, [&] {
    if (rank_in(comm) == 0) work();
  });
}

PetscErrorCode as_error_code(MPI_Comm comm, const std::function<void()>& work) noexcept {
  try {
    work();
    return PetscErrorCode(0);
  } catch (...) {
    return to_code(comm, std::current_exception());
  }
}

PetscErrorCode as_host_error(MPI_Comm comm, const std::function<void()>& work) {
  try {
    work();
    return PetscErrorCode(0);
  } catch (...) {
    // One from a shell_matrix has been a code already, and would be one under any other solver.
    const std::exception_ptr error = std::current_exception();
    if (describe(error).foreign && error != crossing.error) throw;
    return to_code(comm, error);
  }
}

int rank_in(MPI_Comm comm) {
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  return rank;
}

int ranks_in(MPI_Comm comm) {
  int ranks = 0;
  MPI_Comm_size(comm, &ranks);
  return ranks;
}

double agreed(MPI_Comm comm, double value) {
  MPI_Bcast(&value, 1, MPI_DOUBLE, 0, comm);
  return value;
}

void broadcast(MPI_Comm comm, std::string& message, int root) {
  int length = static_cast<int>(message.size());
  MPI_Bcast(&length, 1, MPI_INT, root, comm);
  message.resize(length);
  MPI_Bcast(message.data(), length, MPI_CHAR, root, comm);
}

QuietErrors::QuietErrors() {
  require(PetscInitializeCalled && !PetscFinalizeCalled, "call PetscInitialize before using Ivanov");
  check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
}

void DeferredError::guard(const std::function<void()>& work) noexcept {
  if (held_) return;
  const StackMark mark{};
  try {
    work();
  } catch (...) {
    mark.unwind();
    held_ = std::current_exception();
  }
}

void DeferredError::rethrow() {
  if (held_) std::rethrow_exception(std::exchange(held_, nullptr));
}

}  // namespace ivanov
