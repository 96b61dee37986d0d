// Reads the matrices -input0, -input1, ..., and writes each to output0.npy, ..., or prints why it was
// refused. Several files in one run spare the tests a start-up of MPI for each.
#include <ivanov/ivanov.hpp>
#include <string>

using namespace ivanov;

static void copy(Mat matrix, const std::string& path) {
  PetscInt rows = 0, columns = 0, first = 0, last = 0;
  check(MatGetSize(matrix, &rows, &columns));
  check(MatGetOwnershipRange(matrix, &first, &last));
  Ref<Vec> flat;
  check(VecCreateMPI(PETSC_COMM_WORLD, (last - first) * columns, PETSC_DETERMINE, flat.out()));
  {
    const WriteScalars entries(flat);
    for (PetscInt k = 0; k < entries.size(); ++k)
      check(MatGetValue(matrix, first + k / columns, k % columns, &entries[k]));
  }
  write_array(path, flat, {{rows, columns}});
}

int main(int argc, char** argv) {
  return Program::main(argc, argv, "", [](Program& program) {
    for (int index = 0; !program.text("-input" + std::to_string(index)).empty(); ++index) {
      try {
        copy(program.read_matrix("-input" + std::to_string(index)),
             "output" + std::to_string(index) + ".npy");
      } catch (const InputError& error) {
        check(PetscPrintf(PETSC_COMM_WORLD, "refused: %s\n", error.what()));
      }
    }
    return 0;
  });
}
