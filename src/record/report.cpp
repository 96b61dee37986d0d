#include "record/report.hpp"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <string>
#include <utility>

#include "petsc/ensemble.hpp"
#include "petsc/errors.hpp"
#include "record/reasons.hpp"

namespace ivanov {

namespace {

thread_local Phrasing::Rewrite rewrite_in_force = nullptr;

}  // namespace

Phrasing::Phrasing(Rewrite rewrite) : before_(std::exchange(rewrite_in_force, rewrite)) {}
Phrasing::~Phrasing() { rewrite_in_force = before_; }
std::string Phrasing::of(const std::string& message) {
  return rewrite_in_force ? rewrite_in_force(message) : message;
}

void print(MPI_Comm comm, const std::string& lines) {
  if (in_first_group(comm)) check(PetscPrintf(comm, "%s", lines.c_str()));
}

void print_notice(MPI_Comm comm, const std::string& sentence) {
  if (in_first_group(comm)) check(PetscFPrintf(comm, stderr, "ivanov: %s\n", Phrasing::of(sentence).c_str()));
}

std::string monitor_heading() {
  return "level  step           rho        lambda        misfit   residual  products\n";
}

std::string monitor_line(const Step& step) {
  using std::setw;
  const double scale = step.lambda * std::sqrt(step.rho);
  const std::string residual =
      scale > 0 ? text(std::scientific, std::setprecision(2), step.residual / scale) : "-";
  return text(setw(5), step.level, setw(6), step.step < 0 ? "..." : text(step.step), std::scientific,
              std::setprecision(6), setw(14), step.rho, setw(14), step.lambda, setw(14), step.misfit,
              setw(11), residual, setw(10), step.counts.products, step.nonconvex ? "  nonconvex\n" : "\n");
}

std::string reason_line(const Summary& summary) {
  return text(summary.converged ? "Converged (" : "Not converged (", name(summary.reason), ") after ",
              summary.steps, summary.steps == 1 ? " step. " : " steps. ", summary.message, "\n");
}

std::string result_lines(const Summary& summary) {
  std::string lines = reason_line(summary);
  const auto digits = std::setprecision(10);
  if (summary.misfit) {
    lines += text("  misfit   ", digits, *summary.misfit);
    if (summary.window_upper)
      lines += text("   (window ", *summary.window_lower, " to ", *summary.window_upper, ")");
    lines += text("\n  rho      ", digits, summary.rho.value_or(0), "\n  lambda   ",
                  summary.lambda.value_or(0), "\n");
  }
  if (summary.data_left_out > 0) lines += text("  data     ", summary.data_left_out, " left out\n");
  if (summary.length)
    lines +=
        text("  metric   ", summary.smoothness, ", of length ", std::setprecision(3), *summary.length, "\n");
  constexpr std::size_t most_gains = 8;
  for (const GroupSummary& group : summary.groups) {
    const auto& level = group.delta_estimate ? group.delta_estimate : group.delta;
    lines += text("  group    ", group.name, ": ", group.count, " data, misfit ", std::setprecision(4),
                  group.misfit, level ? text(std::setprecision(4), " for a level of ", *level) : "",
                  group.weight != 1 ? text(std::setprecision(3), ", weight ", group.weight) : "", "\n");
  }
  for (std::size_t i = 0; i < std::min(summary.gains.size(), most_gains); ++i) {
    const Gain& gain = summary.gains[i];
    lines += text(
        "  gain     ", gain.name, ": ", std::setprecision(4), gain.real,
        summary.complex_data ? text(std::showpos, std::setprecision(4), gain.imaginary, "i") : "",
        i + 1 == most_gains && most_gains < summary.gains.size() ? "; the summary has the others\n" : "\n");
  }
  for (const FieldSummary& field : summary.fields) {
    lines +=
        text("  field    ", field.name, ": from ", std::setprecision(4), field.least, " to ", field.greatest,
             field.relative_error ? text(std::setprecision(3), ", error ", *field.relative_error) : "", "\n");
  }
  if (summary.on_lower_bound && summary.on_upper_bound) {
    lines += text("  bounds   ", *summary.on_lower_bound, " entries on the lower, ", *summary.on_upper_bound,
                  " on the upper\n");
  }
  if (summary.relative_error)
    lines += text("  error    ", std::setprecision(3), *summary.relative_error, " of the truth's norm\n");
  if (summary.verdict != Verdict::not_checked) {
    const auto& eigenvalue = summary.lagrangian_min_eigenvalue;
    lines += text("  evidence ", eigenvalue ? text("smallest eigenvalue ", *eigenvalue, ". ") : "",
                  sentence(summary.verdict), "\n");
  }
  const Counts& counts = summary.counts;
  lines += text("  cost     ", counts.forward, " forward, ", counts.jacobian, " Jacobian, ", counts.adjoint,
                " adjoint, ", counts.hessian, " Hessian; ",
                counts.pde_solves ? text(counts.pde_solves, " PDE solves; ") : "",
                counts.krylov_iterations ? text(counts.krylov_iterations, " Krylov iterations; ") : "",
                counts.factorisations ? text(counts.factorisations, " factorisations; ") : "",
                counts.model_products ? text(counts.model_products, " recycled products; ") : "",
                std::setprecision(3), summary.seconds, " s\n");
  if (const auto& bars = summary.error_bar_counts) {
    lines += text("  bars     ", bars->jacobian, " Jacobian, ", bars->adjoint, " adjoint, ", bars->hessian,
                  " Hessian", bars->pde_solves ? text("; ", bars->pde_solves, " PDE solves") : "", "\n");
  }
  return lines;
}

std::string derivative_lines(const DerivativeReport& report) {
  std::string lines = "Derivative check:\n";
  for (const DerivativeTest& test : report.tests) {
    lines += text(test.passed ? "  ok      " : "  FAILED  ", test.callback, ": ", test.measure, ": ",
                  std::setprecision(3), test.value, "\n");
  }
  return lines;
}

}  // namespace ivanov
