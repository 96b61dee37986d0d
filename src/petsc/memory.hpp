// How much memory a rank may still take.
#pragma once

#include <petscsys.h>

namespace ivanov {

/// In bytes: the least that the process's limits, its control group and its share of the node allow.
/// Collective.
double available_memory(MPI_Comm comm);

/// OpenBLAS maps a buffer at its first large call, and spins for good if a limit on memory forbids that. This
/// has it map the buffer now, or throws. Collective.
void reserve_blas_buffer(MPI_Comm comm);

}  // namespace ivanov
