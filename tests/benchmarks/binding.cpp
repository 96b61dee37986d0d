// The runs of binding.py, from C++: the models A x and A exp(x), for the files -matrix and -data.
#include <utility>

#include "benchmarks/report.hpp"

namespace {
using namespace benchmark;
using namespace ivanov;

Model exponential(const Ref<Mat>& matrix, Vec like) {
  const Ref<Vec> factors = duplicate(like);
  const Ref<Vec> work = duplicate(like);
  Model model;
  model.evaluate = [=](Vec x, Vec y) {
    check(VecCopy(x, factors));
    check(VecExp(factors));
    check(MatMult(matrix, factors, y));
    return true;
  };
  model.product = [=](Vec, Vec v, Vec out) {
    check(VecPointwiseMult(work, factors, v));
    check(MatMult(matrix, work, out));
  };
  model.transpose = [=](Vec, Vec w, Vec out) {
    check(MatMultTranspose(matrix, w, out));
    check(VecPointwiseMult(out, out, factors));
  };
  return model;
}

int run(Program& program) {
  const Ref<Mat> matrix = program.read_matrix("-matrix");
  Problem problem;
  problem.data = program.read_vector("-data");
  check(VecSet(problem.sigma = duplicate(problem.data), 0.001));
  const Ref<Vec> x = duplicate(problem.data);
  for (const auto& [name, model] :
       {std::pair("A x", linear_model(matrix)), {"A exp(x)", exponential(matrix, x)}}) {
    problem.model = model;
    Summary summary;
    const double time = seconds([&] { summary = Solver().solve(problem, x); });
    if (!summary.converged) return 1;
    report(name, {{"seconds", time},
                  {"products", static_cast<double>(summary.counts.jacobian + summary.counts.adjoint)}});
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) { return Program::main(argc, argv, "", run); }
