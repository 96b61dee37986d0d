#include "cli/commands.hpp"

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "record/report.hpp"

namespace ivanov {
namespace {

constexpr const char* help =
    R"(ivanov solve -matrix A -data y [-sigma FILE_OR_NUMBER] [-metric M] [-prior FILE_OR_NUMBER] -output x
  Minimises the misfit of A x = y in a ball around the prior, with the radius found from the noise level.
  -data_column, -sigma_column C   pick a table's column by number or name; -sigma_column alone uses the data's file
  -start FILE_OR_NUMBER           a starting guess
  -truth FILE                     report the error against it
  -output_fit FILE                write A x
ivanov trs -hessian H -gradient g [-metric M] -ivanov_rho R -output x
  Finds the global minimiser of 1/2 x^T H x + g^T x subject to x^T M x <= R.
Both read text, CSV, Matrix Market, PETSc binary, NumPy and HDF5, and write by the extension:
.txt .csv .mtx .bin .npy .h5. Use -decimal point|comma for a text file that is ambiguous.
Exit status: 0 converged, 1 not converged, 2 bad input.
)";

}  // namespace

int command_line(int argc, char** argv) {
  const std::string command = argc > 1 ? argv[1] : "";
  return Program::main(argc, argv, help, [&](Program& program) {
    if (command == "solve") return solve_command(program);
    if (command == "trs") return trs_command(program);
    require(command == "--version", command.empty() ? "no command" : "unknown command " + command,
            ": use solve or trs; see ivanov --help");
    is_set("--version");
    print(PETSC_COMM_WORLD, "ivanov " IVANOV_VERSION "\n");
    return 0;
  });
}

}  // namespace ivanov
