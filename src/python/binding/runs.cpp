// Options, inversions and subproblems.
#include <algorithm>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "python/binding/parts.hpp"
#include "record/json.hpp"
#include "record/report.hpp"
#include "solver/option_table.hpp"

namespace ivanov::python {
namespace {

using Interrupt = std::function<bool()>;

template <class Member>
void assign(const char* name, py::handle value, Member& member) {
  try {
    // As in max_it=1e3.
    const bool whole =
        std::is_integral_v<Member> && PyFloat_Check(value.ptr()) && value.attr("is_integer")().cast<bool>();
    member = whole ? value.attr("__int__")().template cast<Member>() : value.cast<Member>();
  } catch (const py::cast_error&) {
    const char* wanted = std::is_same_v<Member, bool>          ? "True or False"
                         : std::is_integral_v<Member>          ? "a whole number below 2^31"
                         : std::is_same_v<Member, std::string> ? "a string or a path"
                                                               : "a real number";
    throw py::type_error(text(name, "=", std::string(py::repr(value)), ": must be ", wanted));
  }
}

template <class Enumeration>
void assign(const char* name, py::handle value, Enumeration& member, const Choices& choices) {
  const auto found = std::find(choices.begin(), choices.end(), lower_case(py::str(value)));
  require(found != choices.end(), name, "=", std::string(py::repr(value)), ": must be one of ",
          join(choices, ", "));
  member = static_cast<Enumeration>(found - choices.begin());
}

/// Returns what sets an option from `given`, if it is there.
auto assigner(const py::dict& given) {
  return [&given](const char* name, auto& member, const char*, const auto&... choices) {
    if (given.contains(name)) assign(name, given[name], member, choices...);
  };
}

/// PETSc's database overrides the keywords, as it does a C++ program's settings.
Options make_options(const py::dict& given, const std::string& prefix) {
  Options options;
  for_each_option(options, assigner(given));
  if (given.contains("tau") && options.aim == Aim::automatic) options.aim = Aim::middle;
  read_options(prefix, options);
  return options;
}

/// An inversion, and what its error bars need later.
class Run {
 public:
  /// Python collects garbage at different times on different ranks, and to destroy a solver may be
  /// collective. So a Mat owns the run, and petsc4py holds back its last reference until all ranks can drop
  /// it.
  static std::shared_ptr<Run> make(std::vector<Problem> levels, const Vector& x, const Options& options,
                                   const std::string& prefix, const Run* earlier) {
    const auto run = std::make_shared<Run>();
    if (earlier) run->solver_ = earlier->solver_;  // It holds the shared subspace.
    run->levels_ = std::move(levels);
    run->x_ = x;
    run->solver_.options = options;
    run->solver_.prefix = prefix;
    return {while_python_lives(py::cast(shell_matrix(x, x, [run](Vec, Vec) {}))), run.get()};
  }

  /// Returns the summary as JSON, the report, the prediction and the outliers.
  py::tuple solve(bool from_guess, const std::function<bool(std::string, Vec)>& on_step, Interrupt interrupt,
                  std::map<std::string, std::string> labels) {
    const PrintInPython printing;
    solver_.on_step = [&](const Step& step, Vec x) { return on_step(to_json(step), x); };
    solver_.interrupt = std::move(interrupt);
    solver_.labels = std::move(labels);
    const std::shared_ptr<Solver> release(&solver_, [](Solver* solver) {
      solver->on_step = {};
      solver->interrupt = {};
    });
    summary_ = from_guess ? solver_.solve_from(levels_.back(), x_) : solver_.solve(levels_, x_);
    if (summary_.error_bar_counts) posterior_ = solver_.posterior();
    return py::make_tuple(to_json(summary_), result_lines(summary_), Vector(solver_.prediction()),
                          Vector(solver_.outliers()));
  }

  /// What `question` leaves half done is dropped.
  template <class Question>
  auto ask(const Interrupt& interrupt, Question question) {
    const PrintInPython printing;
    Posterior posterior = posterior_
                              ? *std::exchange(posterior_, std::nullopt)
                              : Posterior(levels_.back(), x_, summary_, solver_.options, solver_.prefix);
    posterior.set_interrupt(interrupt);
    auto answer = question(posterior);
    posterior.set_interrupt({});
    posterior_ = posterior;
    return answer;
  }

  std::vector<Vector> states() const {
    const Model& model = levels_.back().model;
    require(static_cast<bool>(model.states), "only a PDE has states");
    const QuietErrors quiet;
    return model.states(x_);
  }

 private:
  std::vector<Problem> levels_;
  Vector x_;
  Solver solver_;
  Summary summary_;
  std::optional<Posterior> posterior_;
};

py::dict subproblem(const Matrix& hessian, const Vector& gradient, double squared_radius, const Vector& x,
                    const Metric& metric, const py::dict& given, Interrupt interrupt) {
  using py::literals::operator""_a;
  SubproblemOptions options;
  const auto take = assigner(given);
  take("trs_type", options.type, "", Choices{"cached", "classic"});
  take("rtol", options.rtol, "");
  take("cache_size", options.cache_size, "");
  take("max_products", options.max_products, "");
  take("semidefinite", options.semidefinite, "");
  take("prefix", options.prefix, "");
  take("monitor", options.monitor, "");
  options.interrupt = std::move(interrupt);
  const PrintInPython printing;
  const SubproblemResult found = solve_subproblem(hessian, gradient, squared_radius, x, options, metric);
  return py::dict("converged"_a = found.converged, "kind"_a = name(found.kind),
                  "nonconvex"_a = found.nonconvex, "multiplier"_a = found.multiplier, "value"_a = found.value,
                  "squared_norm"_a = found.squared_norm, "residual"_a = found.residual,
                  "duality_gap"_a = found.duality_gap, "products"_a = found.products);
}

}  // namespace

void bind_runs(py::module_& module) {
  py::class_<Options>(module, "Options")
      .def(py::init(&make_options))
      .def_property_readonly(
          "ball", [](const Options& set) { return ball_names()[static_cast<std::size_t>(set.ball)]; })
      .def_property_readonly("poisson", [](const Options& set) { return set.misfit == MisfitType::poisson; });
  module.def("option_names", &option_names);
  module.def("option_choices", [] {
    std::map<std::string, Choices> found;
    Options options;
    for_each_option(options, [&](const char* name, auto&, const char*, const auto&... choices) {
      found[name] = Choices(choices...);
    });
    return found;
  });
  module.def("unread_options", &unread_options);
  module.def("solve_subproblem", &subproblem);
  py::class_<Run, std::shared_ptr<Run>>(module, "Run")
      .def(py::init(&Run::make))
      .def("solve", &Run::solve)
      .def("states", &Run::states)
      .def("deviation",
           [](Run& run, const Interrupt& stop) { return run.ask(stop, std::mem_fn(&Posterior::deviation)); })
      .def("error",
           [](Run& run, const Interrupt& stop) { return run.ask(stop, std::mem_fn(&Posterior::error)); })
      .def("prior_sample",
           [](Run& run, const Interrupt& stop, std::uint64_t seed) {
             return run.ask(stop, [&](const Posterior& posterior) { return posterior.prior_sample(seed); });
           })
      .def("sample",
           [](Run& run, const Interrupt& stop, std::uint64_t seed) {
             return run.ask(stop, [&](const Posterior& posterior) { return posterior.sample(seed); });
           })
      .def("directions", [](Run& run, const Interrupt& stop) {
        std::vector<std::pair<double, Vector>> pairs;
        for (const Direction& each : run.ask(stop, std::mem_fn(&Posterior::directions)))
          pairs.emplace_back(each.eigenvalue, each.vector);
        return pairs;
      });
}

}  // namespace ivanov::python
