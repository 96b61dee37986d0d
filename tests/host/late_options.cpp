// A program on the frame that takes a plain word, and reads options after its solve.
#include <ivanov/ivanov.hpp>

int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, "-n: the size", [&](ivanov::Program& program) {
    ivanov::Problem problem;
    problem.data = ivanov::make_vector(PETSC_COMM_WORLD, static_cast<PetscInt>(program.integer("-n", 3, 1)));
    ivanov::fill_normal(problem.data, 1);
    const ivanov::Product identity = [](Vec in, Vec out) { ivanov::check(VecCopy(in, out)); };
    problem.model =
        ivanov::linear_model(ivanov::shell_matrix(problem.data, problem.data, identity, identity));
    program.solver.options.noise_norm = 0.1;
    const int status = program.solve(problem, ivanov::duplicate(problem.data));
    ivanov::check(PetscPrintf(PETSC_COMM_WORLD, "%s %ld %ld\n", argv[1], program.integer("-outputs", 0, 0),
                              program.integer("-m", 0, 0)));
    return status;
  });
}
