// Starting SLEPc inside a host that only knows PETSc.
#pragma once

#include <slepcsys.h>

#include "ivanov/core.hpp"

namespace ivanov {

/// Initialises SLEPc unless someone has, and then leaves it to PetscFinalize to finalise it. PETSc stays
/// the host's. With PETSc running, this involves no communication, so a part of the ranks may call it.
inline void ensure_slepc() {
  if (SlepcInitializeCalled) return;
  check(SlepcInitializeNoArguments());
  check(PetscRegisterFinalize([] { return SlepcInitializeCalled ? SlepcFinalize() : PetscErrorCode(0); }));
}

}  // namespace ivanov
