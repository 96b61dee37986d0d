// The whole C++ interface.
#pragma once

#include "ivanov/ensemble.hpp"
#include "ivanov/grid.hpp"
#include "ivanov/io.hpp"
#include "ivanov/mesh.hpp"
#include "ivanov/pde.hpp"
#include "ivanov/posterior.hpp"
#include "ivanov/program.hpp"
#include "ivanov/solver.hpp"
#include "ivanov/subproblem.hpp"
#include "ivanov/transient.hpp"
