#include "cli/commands.hpp"

#include <string>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "record/report.hpp"

namespace ivanov {
namespace {

constexpr const char* help =
    R"(ivanov solve -matrix A -data y [-sigma FILE_OR_NUMBER] [-metric M] [-prior FILE_OR_NUMBER] -output x
  Minimises the misfit of A x = y in a ball around the prior, with the radius found from the noise level.
  -series FILE                    in place of -data: a data set in each column; -output x.txt gives x.1.txt, ...
  -start FILE_OR_NUMBER           a starting guess
  -truth FILE                     report the error against it
  -lower, -upper FILE_OR_NUMBER   bounds on x
  -nullspace constant|FILE        the directions, one a column, that a singular -metric leaves free
  -stiffness K -mass B -length L  in place of -metric: B + L^2 K, or with -smoothness squared its square
  -covariance FILE                of the data, in place of -sigma
  -missing refuse|skip            what to do with a NaN, an empty cell or a fill value in the data
  -length L|auto                  alone: the same on the grid of the prior's shape; auto lets the data choose
  -ball tv|l1                     bound the total variation on that grid, or the L1 norm, in place of a metric
  -spacing H[,H[,H]]              the size of the grid's cells, along each axis of the prior
  -differences D [-components N]  your own terms for -ball, with N blocks of rows; -difference_weights FILE
  -ball_weights FILE              a factor on each entry in any ball; see also -ivanov_sensitivity_weights
  -groups FILE                    a label for each datum: report each group's misfit; see -ivanov_balance
  -gains FILE                     a label for each datum: those of one label share an unknown factor
  -output_error FILE              the expected error of each entry of x
  -output_deviation FILE          its standard deviation for the run's own lambda
  -output_outliers FILE           1 for each datum that is an outlier, and else 0
  -output_fit, -output_data, -output_truth, -output_prior, -output_sigma FILE
ivanov trs -hessian H -gradient g [-metric M] -ivanov_rho R -output x
  Finds the global minimiser of 1/2 x^T H x + g^T x subject to x^T M x <= R.
Both read text, CSV, Matrix Market, PETSc binary, NumPy, SciPy, MATLAB, Octave, HDF5 and netCDF, and write by the
extension: .txt .csv .mtx .bin .npy .h5. FILE:/NAME picks a variable, and FILE:/2 the second table of a text file.
Each input has these, as -data has:
  -data_column C                  a column by number or name, or several as 2:5; -sigma_column alone uses the data's file
  -data_rows, -data_lines LIST    rows of the table, or lines of the file, as 1:10,15,20:
  -data_header true|false         whether a first row of numbers is a header
  -data_order rows|columns        how an array becomes a vector
  -decimal point|comma            for text that leaves it open
Exit status: 0 converged, 1 not converged, 2 bad input.
)";

}  // namespace

int command_line(int argc, char** argv) {
  const std::string command = argc > 1 ? argv[1] : "";
  // The command is no stray word.
  std::vector<char*> words(argv, argv + argc + 1);
  if (command == "solve" || command == "trs") words.erase(words.begin() + 1);
  return Program::main(static_cast<int>(words.size()) - 1, words.data(), help, [&](Program& program) {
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
