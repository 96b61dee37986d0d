// Models, metrics and problems.
#include <array>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "ball/free_directions.hpp"
#include "model/forward.hpp"
#include "model/recycler.hpp"
#include "pde/array_grid.hpp"
#include "petsc/complex.hpp"
#include "petsc/ensemble.hpp"
#include "python/binding/parts.hpp"

namespace ivanov::python {
namespace {

struct PythonMisfit : Misfit {
  double value(Vec y) override { return value_at(y); }
  void gradient(Vec y, Vec out) override { gradient_at(y, out); }
  void hessian(Vec y, Vec v, Vec out) override { hessian_at(y, v, out); }
  void safe_hessian(Vec y, Vec v, Vec out) override { safe_hessian_at(y, v, out); }
  std::optional<double> expected_value() override { return expected; }
  bool quadratic() const override { return is_quadratic; }

  std::function<double(Vec)> value_at;
  std::function<void(Vec, Vec)> gradient_at;
  std::function<void(Vec, Vec, Vec)> hessian_at;
  std::function<void(Vec, Vec, Vec)> safe_hessian_at;
  std::optional<double> expected;
  bool is_quadratic = false;
};

/// Fills a struct's members from the keywords of their names.
struct Keywords {
  const py::kwargs& given;

  template <class Member>
  void operator()(const char* name, Member& member) const {
    if (given.contains(name) && !given[name].is_none()) member = given[name].cast<Member>();
  }
};

#define TAKE(record, member) Keywords{given}(#member, (record).member)

Model make_model(const std::function<Matrix(Vec)>& jacobian, const py::kwargs& given) {
  Model model;
  TAKE(model, evaluate), TAKE(model, second_order), TAKE(model, linear);
  model.jacobian = [jacobian, latest = std::make_shared<Matrix>()](Vec x) {
    return (*latest = jacobian(x)).get();
  };
  return model;
}

Objective make_objective(const py::kwargs& given) {
  Objective objective;
  TAKE(objective, value), TAKE(objective, gradient), TAKE(objective, hessian), TAKE(objective, convex);
  return objective;
}

std::shared_ptr<Misfit> make_own_misfit(const py::kwargs& given) {
  const auto misfit = std::make_shared<PythonMisfit>();
  TAKE(*misfit, value_at), TAKE(*misfit, gradient_at), TAKE(*misfit, hessian_at);
  TAKE(*misfit, safe_hessian_at), TAKE(*misfit, expected), TAKE(*misfit, is_quadratic);
  return misfit;
}

Pde make_pde(const py::kwargs& given) {
  Pde pde;
  TAKE(pde, sources), TAKE(pde, linear), TAKE(pde, symmetric), TAKE(pde, prefix);
  TAKE(pde, matrix), TAKE(pde, matrices), TAKE(pde, observation), TAKE(pde, observations);
  TAKE(pde, residual), TAKE(pde, state_jacobian), TAKE(pde, parameter_product),
      TAKE(pde, parameter_transpose);
  TAKE(pde, second_order), TAKE(pde, initial_state), TAKE(pde, configure), TAKE(pde, null_weights),
      TAKE(pde, sense);
  return pde;
}

/// Keywords override what a TS has given.
Transient make_transient(const std::optional<Transient>& of_ts, const py::kwargs& given) {
  Transient pde = of_ts.value_or(Transient());
  TAKE(pde, times), TAKE(pde, sources), TAKE(pde, linear), TAKE(pde, time_invariant), TAKE(pde, linear_in_x);
  TAKE(pde, symmetric), TAKE(pde, matrices), TAKE(pde, observation), TAKE(pde, reading_times);
  TAKE(pde, residual), TAKE(pde, state_jacobian), TAKE(pde, parameter_product);
  TAKE(pde, parameter_transpose), TAKE(pde, initial_state), TAKE(pde, initial_product);
  TAKE(pde, initial_transpose), TAKE(pde, configure), TAKE(pde, prefix), TAKE(pde, null_weights);
  return pde;
}

Field make_field(const std::string& ball, const py::kwargs& given) {
  Field field;
  TAKE(field, name), TAKE(field, mask), TAKE(field, scale), TAKE(field, metric), TAKE(field, length);
  TAKE(field.differences, components);
  Keywords{given}("difference_weights", field.differences.weights);
  field.ball = ball == "tv" ? BallType::tv : ball == "l1" ? BallType::l1 : BallType::quadratic;
  return field;
}

Problem make_problem(const py::kwargs& given) {
  Problem problem;
  TAKE(problem, model), TAKE(problem, objective), TAKE(problem, misfit), TAKE(problem, data);
  TAKE(problem, sigma), TAKE(problem, weights), TAKE(problem, covariance), TAKE(problem, precision);
  TAKE(problem, skip_missing), TAKE(problem, prior), TAKE(problem, metric), TAKE(problem, truth);
  TAKE(problem, lower), TAKE(problem, upper), TAKE(problem, dm), TAKE(problem, interpolation);
  TAKE(problem.differences, components), TAKE(problem, ball_weights), TAKE(problem, fields);
  Keywords{given}("difference_weights", problem.differences.weights);
  TAKE(problem, axes), TAKE(problem, data_axes), TAKE(problem, groups), TAKE(problem, group_names);
  TAKE(problem, gains), TAKE(problem, gain_names);
  bool complex = false;
  Keywords{given}("complex", complex);
  if (complex) problem.data_type = complex_build ? DataType::complex : DataType::pairs;
  return problem;
}

#undef TAKE

// To destroy a family's matrices may be collective, so a Mat owns it, as one does a run.
const char* const family_key = "ivanov_family";

Matrix carrier_of(const std::shared_ptr<const MetricFamily>& family, Vec like) {
  const auto owner = std::make_shared<std::shared_ptr<const MetricFamily>>(family);
  Matrix carrier = shell_matrix(like, like, [owner](Vec, Vec) {});
  PetscContainer container = nullptr;
  check(PetscContainerCreate(comm_of(like), &container));
  check(PetscContainerSetPointer(container, owner.get()));
  check(PetscObjectCompose(object(carrier.get()), family_key, object(container)));
  check(PetscContainerDestroy(&container));
  return carrier;
}

std::shared_ptr<const MetricFamily> carried_by(Mat carrier) {
  PetscObject container = nullptr;
  void* owner = nullptr;
  check(PetscObjectQuery(object(carrier), family_key, &container));
  check(PetscContainerGetPointer(reinterpret_cast<PetscContainer>(container), &owner));
  return *static_cast<std::shared_ptr<const MetricFamily>*>(owner);
}

Metric make_metric(const Matrix& matrix, const Ref<KSP>& solver, const Matrix& root, const Matrix& family) {
  Metric metric{matrix, solver};
  if (root) metric.root = [root](Vec in, Vec out) { check(MatMult(root, in, out)); };
  if (family) metric.family = carried_by(family);
  return metric;
}

/// The inverse of `make_metric`.
std::tuple<Matrix, Ref<KSP>, Matrix, Matrix> parts_of(const Metric& metric) {
  Vector like;
  check(MatCreateVecs(metric.matrix, like.out(), nullptr));
  return {metric.matrix, metric.solver, metric.root ? shell_matrix(like, like, metric.root) : nullptr,
          metric.family ? carrier_of(metric.family, like) : nullptr};
}

std::optional<Smoothness> smoothness(std::optional<bool> squared) {
  return squared ? std::optional(*squared ? Smoothness::squared : Smoothness::h1) : std::nullopt;
}

void bind_models(py::module_& module) {
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model))
      .def("evaluate",
           [](const Model& model, const Vector& x, const Vector& y) { return model.evaluate(x, y); })
      .def("states", [](const Model& model, const Vector& x) { return model.states(x); })
      .def("jacobian", [](const Model& model, const Vector& x) { return Matrix(model.jacobian(x)); })
      .def("set_accuracy",
           [](const Model& model, double state, double product) {
             model.set_accuracy({state, product});
           })
      .def("record",
           [](const Model& model) { return model.recycler ? model.recycler->record() : SolveRecord(); });
  py::class_<SolveRecord>(module, "SolveRecord")
      .def_readonly("solves", &SolveRecord::solves)
      .def_readonly("krylov_iterations", &SolveRecord::krylov_iterations)
      .def_readonly("failure", &SolveRecord::failure)
      .def_readonly("warning", &SolveRecord::warning);
  py::class_<Pde>(module, "Pde").def(py::init(&make_pde));
  py::class_<Objective>(module, "Objective").def(py::init(&make_objective));
  py::class_<Misfit, std::shared_ptr<Misfit>>(module, "Misfit").def(py::init(&make_own_misfit));
  module.def("pde_model", &pde_model);
  module.def("data_vector", &data_vector);
  py::class_<Transient>(module, "Transient")
      .def(py::init(&make_transient))
      .def_readonly("times", &Transient::times)
      .def_readonly("linear", &Transient::linear)
      .def_readonly("symmetric", &Transient::symmetric)
      .def_readonly("matrices", &Transient::matrices);
  module.def("transient_model", &transient_model);
  module.def("transient_data_vector", &transient_data_vector);
  module.def("transient_of", [](const Ref<TS>& ts, const Matrix& by_x, std::function<void(int, Vec)> select) {
    return transient_of(ts, by_x, std::move(select));
  });
  module.def("linear_model", [](const Matrix& matrix) { return linear_model(matrix); });
  module.def("composed_model", [](const Model& outer, const Model& inner, const Vector& between) {
    return composed_model(outer, inner, between);
  });
  module.def("flat_start", [](const Matrix& matrix, const Vector& data) { return flat_start(matrix, data); });
  module.def("shell_matrix",
             [](const Vector& range, const Vector& domain, Product product, Product transpose) {
               return shell_matrix(range, domain, std::move(product), std::move(transpose));
             });
}

void bind_metrics(py::module_& module) {
  py::class_<Metric>(module, "Metric").def(py::init(&make_metric));
  module.def("set_null_space", [](const Matrix& matrix, const std::vector<Vector>& columns) {
    set_null_space(matrix, columns);
  });
  // With no length, the data choose.
  module.def("mesh_metric", [](const Matrix& stiffness, const Matrix& mass, std::optional<double> length,
                               std::optional<bool> squared) {
    return parts_of(length ? mesh_metric(stiffness, mass, *length, *smoothness(squared == true))
                           : learned_metric(stiffness, mass, smoothness(squared)));
  });
  module.def("grid_metric", [](const Ref<DM>& grid, const std::optional<std::array<double, 3>>& lengths,
                               std::optional<bool> squared) {
    return parts_of(lengths ? grid_metric(grid, *lengths, *smoothness(squared == true))
                            : learned_metric(grid, smoothness(squared)));
  });
  module.def("array_matrices",
             [](const Vector& like, const std::vector<long>& sizes, const std::vector<double>& spacing) {
               return array_matrices(like, sizes, spacing);
             });
  module.def("array_differences",
             [](const Vector& like, const std::vector<long>& sizes, const std::vector<double>& spacing) {
               const Differences differences = array_differences(like, sizes, spacing);
               return std::pair(differences.components, differences.weights);
             });
  module.def("sample_prior", [](const Metric& metric, const Vector& like, std::uint64_t seed) {
    return sample_prior(metric, like, seed);
  });
  module.def("point_observations", [](const Ref<DM>& grid, const std::vector<std::array<double, 3>>& points) {
    return point_observations(grid, points);
  });
  module.def("grid_of_vector", [](const Vector& vector) { return Ref<DM>(grid_of(vector)); });
  module.def("grid_of_matrix", [](const Matrix& matrix) {
    DM dm = nullptr;
    check(MatGetDM(matrix, &dm));
    return Ref<DM>(dm && has_type(dm, DMDA) ? dm : nullptr);
  });
  module.def("use_multigrid",
             [](const Ref<KSP>& solver, const Ref<DM>& grid) { use_multigrid(solver, grid); });
}

}  // namespace

void bind_problems(py::module_& module) {
  bind_models(module);
  bind_metrics(module);
  // mpi4py knows communicators by Fortran's handles.
  module.def("group_of_ensemble", [](MPI_Fint comm, int groups) {
    MPI_Comm group = MPI_COMM_NULL;
    MPI_Comm_dup(Ensemble(MPI_Comm_f2c(comm), groups).comm(), &group);
    return MPI_Comm_c2f(group);
  });
  module.def("in_first_group", [](const Vector& vector) { return in_first_group(comm_of(vector.get())); });
  py::class_<Axis>(module, "Axis").def(py::init<std::string, long>());
  py::class_<Field>(module, "Field").def(py::init(&make_field));
  py::class_<Problem>(module, "Problem").def(py::init(&make_problem));
  module.def("misfit_hessian", [](const Problem& problem, const Vector& x, const Options& options) {
    return misfit_hessian(problem, x, options);
  });
  module.def("check_derivatives", [](const Problem& problem, const Vector& x) {
    py::list tests;
    for (const DerivativeTest& test : check_derivatives(problem, x).tests)
      tests.append(py::make_tuple(test.callback, test.measure, test.value, test.passed));
    return tests;
  });
}

}  // namespace ivanov::python
