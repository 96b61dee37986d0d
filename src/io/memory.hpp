// How much memory a rank may still take.
#pragma once

#include <petscsys.h>

namespace ivanov {

/// In bytes: the least that the process's limits, its control group and its share of the node allow.
/// Collective.
double available_memory(MPI_Comm comm);

}  // namespace ivanov
