// The Poisson benchmark's forward model, from theta in -input to the readings in -output.
#include "poisson_benchmark/benchmark.hpp"

int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, "", [](ivanov::Program& program) {
    const ivanov::Pde pde = poisson_benchmark::equation(PETSC_COMM_WORLD);
    const ivanov::Ref<Vec> x = ivanov::read_vector(PETSC_COMM_WORLD, program.text("-input"));
    const ivanov::Ref<Vec> readings = ivanov::data_vector(pde);
    ivanov::check(VecLog(x));
    if (!ivanov::pde_model(pde).evaluate(x, readings)) return 1;
    ivanov::write_vector(program.text("-output"), readings);
    return 0;
  });
}
