// The measured tank, against Gauss-Newton with the Jacobian from reciprocity. One rank.
#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "benchmarks/tikhonov.hpp"
#include "impedance/experiment.hpp"

namespace {
using namespace benchmark;
using namespace impedance;

/// One solve for each pattern of readings gives the Jacobian, and the states too: the currents are
/// combinations of those patterns.
class Reciprocity {
 public:
  explicit Reciprocity(ivanov::Pde pde) : pde_(std::move(pde)) {
    check(MatCreateVecs(voltmeters(), work_.out(), readings_.out()));
    check(VecGetSize(readings_, &count_));
    for (PetscInt m = 0; m < count_; ++m) fields_.push_back(owned_.emplace_back(ivanov::duplicate(work_)));
    for (int source = 0; source < pde_.sources; ++source) states_.push_back(ivanov::duplicate(work_));
    Ref<Mat> gram;
    check(MatMatTransposeMult(voltmeters(), voltmeters(), MAT_INITIAL_MATRIX, PETSC_DEFAULT, gram.out()));
    for (const auto& [solver, matrix] : {std::pair(&solver_, pde_.matrix), {&combiner_, gram}}) {
      check(KSPCreate(PETSC_COMM_WORLD, solver->out()));
      check(KSPSetOperators(*solver, matrix, matrix));
      pde_.configure(*solver);
    }
  }

  void evaluate(Vec x, Vec y) {
    if (!point_) point_ = ivanov::duplicate(x);
    PetscBool same = PETSC_FALSE;
    check(VecEqual(x, point_, &same));
    if (!same || solves == 0) move_to(x);
    const WriteView out(y);
    for (int source = 0; source < pde_.sources; ++source) {
      check(MatMult(voltmeters(), states_[source], readings_));
      const ReadView values(readings_);
      std::copy(values.begin(), values.end(), &out[source * count_]);
    }
  }

  void product(Vec v, Vec y) {
    const WriteView out(y);
    for (int source = 0; source < pde_.sources; ++source) {
      pde_.parameter_product({source, states_[source], point_}, v, work_);
      check(VecScale(work_, -1));
      check(VecMDot(work_, count_, fields_.data(), &out[source * count_]));
    }
  }

  void transpose(Vec w, Vec out) {
    const ReadView weights(w);
    const Ref<Vec> term = ivanov::duplicate(out);
    check(VecZeroEntries(out));
    for (int source = 0; source < pde_.sources; ++source) {
      combine(weights.begin() + source * count_, work_);
      pde_.parameter_transpose({source, states_[source], point_}, work_, term);
      check(VecAXPY(out, -1, term));
    }
  }

  long solves = 0;

 private:
  Mat voltmeters() const { return pde_.observations[0]; }

  void combine(const double* weights, Vec out) {
    check(VecZeroEntries(out));
    check(VecMAXPY(out, count_, weights, fields_.data()));
  }

  void move_to(Vec x) {
    check(VecCopy(x, point_));
    pde_.state_jacobian({0, states_[0], point_}, pde_.matrix);
    for (PetscInt m = 0; m < count_; ++m, ++solves) {
      check(VecZeroEntries(readings_));
      WriteView{readings_}[m] = 1;
      check(MatMultTranspose(voltmeters(), readings_, work_));
      check(KSPSolve(solver_, work_, fields_[m]));
    }
    for (int source = 0; source < pde_.sources; ++source) {
      check(VecZeroEntries(states_[source]));
      pde_.residual({source, states_[source], point_}, work_);
      check(VecScale(work_, -1));
      check(MatMult(voltmeters(), work_, readings_));
      check(KSPSolve(combiner_, readings_, readings_));
      combine(ReadView(readings_).begin(), states_[source]);
    }
  }

  ivanov::Pde pde_;
  Ref<KSP> solver_, combiner_;
  Ref<Vec> point_, work_, readings_;
  PetscInt count_ = 0;
  std::vector<Ref<Vec>> owned_, states_;
  std::vector<Vec> fields_;
};

int run(ivanov::Program& program) {
  constexpr double sigma = 0.005;
  constexpr double rtol = 1e-2;
  const std::string reference = program.text("-reference");
  const std::string folder = program.text("-images");
  const Survey survey = read_survey(reference);
  const Ref<Vec> change = program.read_vector("-data");
  check(VecAXPY(change, -1, program.read_vector("-reference")));
  const auto disc = tank_mesh(PETSC_COMM_WORLD, 3);
  const Ref<Vec> x = ivanov::duplicate(disc->layout());
  const auto publish = [&](const std::string& name, bool converged, long solves) {
    ivanov::write_array(folder + "/" + name + ".npy", image_of(*disc, x), {{pixels, pixels}}, "image");
    report(name, {{"converged", converged}, {"solves", solves}});
  };

  ivanov::Problem problem =
      difference_problem(*disc, equation(disc, survey.currents, survey.readings), change, sigma);
  ivanov::Solver solver;
  solver.options.rtol = rtol;
  solver.options.aim = ivanov::Aim::middle;
  solver.set_from_options();
  const ivanov::Summary summary = solver.solve(problem, x);
  publish("ivanov", summary.converged, problem.model.solves());

  Reciprocity explicit_model(equation(disc, survey.currents, survey.readings));
  const Ref<Mat> jacobian = ivanov::shell_matrix(
      problem.data, x, [&](Vec v, Vec out) { explicit_model.product(v, out); },
      [&](Vec w, Vec out) { explicit_model.transpose(w, out); });
  problem.model = {};
  problem.model.evaluate = [&](Vec at, Vec y) { return explicit_model.evaluate(at, y), true; };
  problem.model.jacobian = [&](Vec) { return jacobian.get(); };
  problem.model.set_accuracy = [](const ivanov::Accuracy&) {};
  problem.model.solves = [&] { return explicit_model.solves; };
  problem.truth = duplicate(x);
  // Its products take no solves, so its steps are solved fully.
  const double weight = summary.lambda.value() * sigma * sigma;
  for (const char* type : {"nls", "ntr"}) {
    check(VecZeroEntries(x));
    explicit_model.solves = 0;
    const bool converged = Tikhonov(problem, {type, 0, 1e-6}).solve(weight, rtol, x);
    publish(type, converged, explicit_model.solves);
  }
  // A weight that falls from step to step can take fewer of them.
  explicit_model.solves = 0;
  const bool converged = solver.solve(problem, x).converged;
  publish("falling", converged, explicit_model.solves);
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return ivanov::Program::main(argc, argv, "See run.py.\n", run); }
