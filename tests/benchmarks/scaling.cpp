// What one product of `diffusion` communicates, and what a rank holds and does, counted through MPI's
// profiling interface. With -space, instead the reductions of one recycled product; with -cache_size or
// -added_memory, the memory that the library takes; with -read, the cost of reading a matrix.
#include <petscsys.h>

#include <string>
// PETSc's logging macros would rename the wrappers below.
#undef MPI_Allreduce
#undef MPI_Bcast
#undef MPI_Iallreduce

#include <malloc.h>

#include <fstream>

#include "benchmarks/report.hpp"
#include "diffusion/experiment.hpp"
#include "model/recycler.hpp"
#include "volterra/volterra.hpp"

namespace {

struct Traffic {
  double reductions = 0;
  double bytes = 0;
};
Traffic by_library, by_model, between_groups;
int inside_model = 0;
int ranks_a_group = 0;

bool spans_groups(MPI_Comm comm) {
  if (ranks_a_group == 0) return false;
  MPI_Group own = MPI_GROUP_NULL, world = MPI_GROUP_NULL;
  PMPI_Comm_group(comm, &own);
  PMPI_Comm_group(MPI_COMM_WORLD, &world);
  int ends[2] = {}, places[2] = {};
  PMPI_Comm_size(comm, &ends[1]);
  --ends[1];
  PMPI_Group_translate_ranks(own, 2, ends, world, places);
  PMPI_Group_free(&own);
  PMPI_Group_free(&world);
  return places[0] / ranks_a_group != places[1] / ranks_a_group;
}

void note(int count, MPI_Datatype type, MPI_Comm comm) {
  int size = 0;
  PMPI_Type_size(type, &size);
  Traffic& traffic = spans_groups(comm) ? between_groups : inside_model ? by_model : by_library;
  traffic.reductions += 1;
  traffic.bytes += count * size;
}

}  // namespace

extern "C" int MPI_Allreduce(const void* in, void* out, int count, MPI_Datatype type, MPI_Op operation,
                             MPI_Comm comm) {
  note(count, type, comm);
  return PMPI_Allreduce(in, out, count, type, operation, comm);
}

extern "C" int MPI_Bcast(void* values, int count, MPI_Datatype type, int root, MPI_Comm comm) {
  if (spans_groups(comm)) note(count, type, comm);
  return PMPI_Bcast(values, count, type, root, comm);
}

extern "C" int MPI_Iallreduce(const void* in, void* out, int count, MPI_Datatype type, MPI_Op operation,
                              MPI_Comm comm, MPI_Request* request) {
  note(count, type, comm);
  return PMPI_Iallreduce(in, out, count, type, operation, comm, request);
}

namespace {
using namespace benchmark;
using namespace ivanov;

template <class Function>
Function counted_as_model(const Function& function) {
  return [function](auto... arguments) {
    struct Inside {
      Inside() { ++inside_model; }
      ~Inside() { --inside_model; }
    } const inside;
    return function(arguments...);
  };
}

/// Wraps the callbacks, and the metric's solves, which count with the model.
void instrument(Problem& problem) {
  Model& model = problem.model;
  const Ref<Mat> jacobian = model.jacobian(problem.truth);
  model.jacobian = nullptr;
  model.product = [=](Vec, Vec v, Vec out) { check(MatMult(jacobian, v, out)); };
  model.transpose = [=](Vec, Vec w, Vec out) { check(MatMultTranspose(jacobian, w, out)); };
  model.evaluate = counted_as_model(model.evaluate);
  model.product = counted_as_model(model.product);
  model.transpose = counted_as_model(model.transpose);
  model.transpose_and_second_order = counted_as_model(model.transpose_and_second_order);
  check(KSPSetPreSolve(
      problem.metric.solver, [](KSP, Vec, Vec, void*) { return PetscErrorCode(++inside_model < 0); },
      nullptr));
  check(KSPSetPostSolve(
      problem.metric.solver, [](KSP, Vec, Vec, void*) { return PetscErrorCode(--inside_model < 0); },
      nullptr));
}

double most(double value) {
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD);
  return value;
}

/// Since the start, or since `forget_peak`.
double peak_megabytes() {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != "VmHWM:") continue;
  double kibibytes = 0;
  status >> kibibytes;
  return most(kibibytes) * 1024 / 1e6;
}

void forget_peak() {
  malloc_trim(0);
  std::ofstream("/proc/self/clear_refs") << "5";
}

void count_traffic(PetscInt cells, int sources, int groups) {
  diffusion::Settings settings;
  settings.cells = cells;
  settings.sources = sources;
  const Ensemble ensemble(PETSC_COMM_WORLD, groups);
  MPI_Comm_size(ensemble.comm(), &ranks_a_group);
  auto [levels, noise_norm] = diffusion::make(ensemble.comm(), settings);
  instrument(levels[0]);
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.options.rtol = 1e-2;
  by_library = by_model = between_groups = {};
  const double sent = petsc_isend_len + petsc_send_len;
  const double messages = petsc_isend_ct + petsc_send_ct;
  const double flops = petsc_TotalFlops;
  const Summary summary = solver.solve(levels, duplicate(levels[0].truth));
  const Traffic library = by_library, model = by_model, between = between_groups;
  const auto products = static_cast<double>(summary.counts.products);
  report("traffic", {{"products", products},
                     {"solves", summary.counts.pde_solves},
                     {"library_reductions", library.reductions / products},
                     {"library_bytes", library.bytes / products},
                     {"model_reductions", model.reductions / products},
                     {"exchanges", between.reductions / products},
                     {"exchanged_bytes", between.bytes / products},
                     {"messages", most(petsc_isend_ct + petsc_send_ct - messages) / products},
                     {"message_bytes", most(petsc_isend_len + petsc_send_len - sent) / products},
                     {"flops", most(petsc_TotalFlops - flops) / products},
                     {"seconds", summary.seconds / products},
                     {"megabytes", peak_megabytes()}});
}

void count_reductions(int vectors) {
  diffusion::Settings settings;
  settings.cells = 64;
  settings.sources = 16;
  const Problem problem = diffusion::make(PETSC_COMM_WORLD, settings).levels[0];
  const Ref<Vec> v = duplicate(problem.truth), image = duplicate(problem.data);
  Recycler& recycler = *problem.model.recycler;
  const auto basis = recycler.make_basis(vectors);
  recycler.use(basis, Fidelity::exact);
  problem.model.evaluate(problem.truth, image);
  Mat jacobian = problem.model.jacobian(problem.truth);
  const auto product = [&](Fidelity fidelity, int seed) {
    fill_normal(v, seed);
    recycler.use(basis, fidelity);
    by_library = {};
    check(MatMult(jacobian, v, image));
    check(MatMultTranspose(jacobian, image, v));
  };
  for (int i = 0; i <= vectors / settings.sources; ++i) product(Fidelity::enriching, i);
  product(Fidelity::recycled, 0);
  const Traffic traffic = by_library;
  report("space", {{"reductions", traffic.reductions}, {"bytes", traffic.bytes}});
}

/// The peak of a run, over that of the models and the metrics, each of which has run once.
void count_added_memory(PetscInt cells) {
  diffusion::Settings settings;
  settings.cells = cells;
  settings.sources = 8;
  settings.levels = 3;
  settings.noise = 1e-3;
  const auto [levels, noise_norm] = diffusion::make(PETSC_COMM_WORLD, settings);
  for (const Problem& level : levels) {
    const Ref<Vec> v = duplicate(level.truth), image = duplicate(level.data);
    level.model.evaluate(v, image);
    check(MatMultTranspose(level.model.jacobian(v), image, v));
    check(MatMult(level.model.jacobian(v), v, image));
    check(KSPSolve(level.metric.solver, v, v));
  }
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.options.rtol = 1e-2;
  solver.options.certify = true;
  solver.set_from_options();
  // By then the search has filled its cache.
  const long most_solves = 2L * settings.sources * (solver.options.cache_size + 100);
  solver.interrupt = [&, &model = levels.back().model] { return model.solves() > most_solves; };
  forget_peak();
  const double before = peak_megabytes();
  const Summary summary = solver.solve(levels, duplicate(levels.back().truth));
  report("added", {{"megabytes", peak_megabytes() - before},
                   {"solves", summary.history.back().counts.pde_solves},
                   {"products", summary.counts.products}});
}

void count_memory(int cache_size) {
  const PetscInt size = 200000;
  const auto [problem, noise_norm] = volterra::make(PETSC_COMM_WORLD, {size, 0.1, 0, 1e-4});
  const Ref<Vec> x = duplicate(problem.truth);
  Solver solver;
  solver.options.noise_norm = noise_norm;
  solver.options.cache_size = cache_size;
  forget_peak();
  const double before = peak_megabytes();
  const Summary summary = solver.solve(problem, x);
  report("memory", {{"vectors", (peak_megabytes() - before) * 1e6 / (8.0 * size)},
                    {"converged", summary.converged},
                    {"products", summary.counts.products},
                    {"restarts", summary.counts.restarts}});
}

int run(Program& program) {
  const auto cells = static_cast<PetscInt>(program.integer("-cells", 64, 4));
  if (const long cache_size = program.integer("-cache_size", 0, 0)) {
    count_memory(static_cast<int>(cache_size));
  } else if (const std::string path = program.text("-read"); !path.empty()) {
    const double before = peak_megabytes();
    const double time = seconds([&] { read_matrix(PETSC_COMM_WORLD, path); });
    report("read", {{"seconds", time}, {"megabytes", peak_megabytes() - before}});
  } else if (const long vectors = program.integer("-space", 0, 0)) {
    count_reductions(static_cast<int>(vectors));
  } else if (program.integer("-added_memory", 0, 0) > 0) {
    count_added_memory(cells);
  } else {
    count_traffic(cells, static_cast<int>(program.integer("-sources", 4, 1)),
                  static_cast<int>(program.integer("-ensemble", 1, 1)));
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "See run.py.\n", run); }
