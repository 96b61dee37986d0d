// What the tests call that has different names in different releases of PETSc.
#pragma once

#include <petsctao.h>

#include "petsc/versions.hpp"

#if PETSC_VERSION_LT(3, 21, 0)
#define TaoMonitorSet TaoSetMonitor
#endif
