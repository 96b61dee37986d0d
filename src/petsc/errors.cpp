#include "petsc/errors.hpp"

#include <new>

namespace ivanov {
namespace {

constexpr unsigned failed = 1U << 31U;

struct Caught {
  std::string message;
  int bad_input = 0;
};

Caught describe(const std::exception_ptr& error) {
  try {
    std::rethrow_exception(error);
  } catch (const InputError& caught) {
    return {caught.what(), 1};
  } catch (const std::bad_alloc&) {
    return {"out of memory"};
  } catch (const std::exception& caught) {
    return {caught.what()};
  } catch (...) {
    return {"a callback threw something that is not a std::exception"};
  }
}

/// Ranks that threw keep their own exception. The others get the message of the first that did.
[[noreturn]] void throw_everywhere(MPI_Comm comm, const std::exception_ptr& error) {
  int source = error ? rank_in(comm) : ranks_in(comm);
  MPI_Allreduce(MPI_IN_PLACE, &source, 1, MPI_INT, MPI_MIN, comm);
  Caught caught = error ? describe(error) : Caught{};
  broadcast(comm, caught.message, source);
  MPI_Bcast(&caught.bad_input, 1, MPI_INT, source, comm);
  if (error) std::rethrow_exception(error);
  if (caught.bad_input) throw InputError(caught.message);
  throw Error(caught.message);
}

}  // namespace

void check(PetscErrorCode code) {
  if (!code) return;
  const char* general = nullptr;
  char* specific = nullptr;
  (void)PetscErrorMessage(code, &general, &specific);
  if (code == PETSC_ERR_MEM) throw Error("out of memory");
  std::string message = specific ? specific : "";
  if (message.find_first_not_of(" \n") == std::string::npos) {
    message = general ? general : text("PETSc error ", static_cast<int>(code));
  }
  throw Error(message);
}

unsigned agree_on_flags(MPI_Comm comm, const std::function<unsigned()>& work) {
  unsigned flags = 0;
  std::exception_ptr error;
  try {
    flags = work();
  } catch (...) {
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
    const Caught caught = describe(std::current_exception());
    return PetscError(comm, __LINE__, "Ivanov", "libivanov",
                      caught.bad_input ? PETSC_ERR_ARG_WRONG : PETSC_ERR_LIB, PETSC_ERROR_INITIAL, "%s",
                      caught.message.c_str());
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
  try {
    work();
  } catch (...) {
    held_ = std::current_exception();
  }
}

void DeferredError::rethrow() {
  if (held_) std::rethrow_exception(std::exchange(held_, nullptr));
}

}  // namespace ivanov
