// Reads the matrices -input0, -input1, ..., and writes their entries, row by row, to output0.npy, ...
#include <ivanov/ivanov.hpp>

int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, "", [](ivanov::Program& program) {
    using namespace ivanov;
    // Several files in one run spare the tests a start-up of MPI for each.
    for (int index = 0; !program.text("-input" + std::to_string(index)).empty(); ++index) {
      const Ref<Mat> matrix = read_matrix(PETSC_COMM_WORLD, program.text("-input" + std::to_string(index)));
      PetscInt rows = 0, columns = 0, first = 0, last = 0;
      check(MatGetSize(matrix, &rows, &columns));
      check(MatGetOwnershipRange(matrix, &first, &last));
      Ref<Vec> flat;
      check(VecCreateMPI(PETSC_COMM_WORLD, (last - first) * columns, PETSC_DETERMINE, flat.out()));
      {
        const WriteView entries(flat);
        for (PetscInt k = 0; k < entries.size(); ++k)
          check(MatGetValue(matrix, first + k / columns, k % columns, &entries[k]));
      }
      write_vector("output" + std::to_string(index) + ".npy", flat);
    }
    return 0;
  });
}
