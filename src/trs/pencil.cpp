#include "trs/pencil.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <utility>

#include "petsc/complex.hpp"
#include "petsc/database.hpp"

namespace ivanov {
namespace {

/// Relative to the eigenvalue, as the subproblem's residual is to lambda, but not below rounding error.
PetscErrorCode relative_error(EPS eps, PetscScalar value, PetscScalar /*imaginary*/, double residual,
                              double* error, void* /*context*/) {
  double tolerance = 0;
  const PetscErrorCode code = EPSGetTolerances(eps, &tolerance, nullptr);
  *error = residual / (std::abs(value) + 8 * epsilon / tolerance);
  return code;
}

}  // namespace

Pencil::Pencil(Vec like, InnerProduct& metric, const std::string& prefix)
    : metric_(metric),
      comm_(comm_of(like)),
      offset_(rank_in(comm_) == 0 ? 1 : 0),
      in_(duplicate(like)),
      out_(duplicate(like)),
      whole_(make_local_vector(comm_, local_size(like) + offset_)),
      solver_(whole_, [this](Vec in, Vec out) { multiply(in, out); }) {
  if (!metric.identity())
    solver_.set_metric(whole_, on_tail(&InnerProduct::apply), on_tail(&InnerProduct::solve));
  const PetscInt length = std::min<PetscInt>(48, size(whole_));
  if (!is_set("-" + prefix + "ivanov_eps_ncv")) check(EPSSetDimensions(solver_.eps(), 1, length, length));
  check(EPSSetTolerances(solver_.eps(), 1e-10, 10000));
  check(EPSSetConvergenceTestFunction(solver_.eps(), relative_error, nullptr, nullptr));
  solver_.read_options(prefix);
  for (const char* type : {EPSLOBPCG, EPSGD, EPSJD, EPSRQCG}) {
    require(
        !has_type(solver_.eps(), type), "the eigensolver ", type,
        " cannot run in the classic solver: it needs a preconditioner for D(t), which offers only products");
  }
  fixed_tolerance_ = is_set("-" + prefix + "ivanov_eps_tol");
}

double Pencil::split(Vec whole, Vec tail) const {
  const ReadView from(whole);
  const WriteView to(tail);
  std::copy(from.begin() + offset_, from.end(), to.begin());
  double head = offset_ ? from[0] : 0;
  MPI_Bcast(&head, 1, MPI_DOUBLE, 0, comm_);
  return head;
}

void Pencil::join(double head, Vec tail, Vec whole) const {
  const ReadView from(tail);
  const WriteView to(whole);
  std::copy(from.begin(), from.end(), to.begin() + offset_);
  if (offset_) to[0] = head;
}

Product Pencil::on_tail(void (InnerProduct::*operation)(Vec, Vec)) {
  return [this, operation](Vec in, Vec out) {
    const double head = split(in, in_);
    (metric_.*operation)(in_, out_);
    join(head, out_, out);
  };
}

void Pencil::multiply(Vec in, Vec out) {
  const double head = split(in, in_);
  product_(in_, out_);
  check(VecAXPY(out_, -head, border_));
  join(t_ * head - dot(border_, in_), out_, out);
}

void Pencil::set(Product product, Vec border, double rtol) {
  product_ = std::move(product);
  border_ = border;
  PetscInt iterations = 0;
  check(EPSGetTolerances(solver_.eps(), nullptr, &iterations));
  if (!fixed_tolerance_) check(EPSSetTolerances(solver_.eps(), rtol, iterations));
}

std::optional<Eigenpair> Pencil::lowest(double t, const Eigenpair* guess, bool explore,
                                        const std::function<bool()>& stop) {
  t_ = t;
  Eigenpair pair{t, 0, 0, duplicate(in_)};
  // SLEPc multiplies the start by a pencil first, so it must not be an exact null vector.
  if (explore || (!guess && norm(border_) == 0)) {
    fill_normal(pair.tail, 0x1fa90f);
    check(VecScale(pair.tail, 0.1 / std::sqrt(metric_.squared_norm(pair.tail))));
  }
  if (guess) check(VecAXPY(pair.tail, 1, guess->tail));
  // A guess from the hard side has no first entry, and would never gain one.
  join(guess ? std::max(guess->head, 0.1) : 1, pair.tail, whole_);
  solver_.give_up = stop;
  solver_.solve(whole_);

  PetscInt converged = 0;
  check(EPSGetConverged(solver_.eps(), &converged));
  if (converged == 0) return std::nullopt;
  PetscScalar value = 0;
  check(EPSGetEigenpair(solver_.eps(), 0, &value, nullptr, whole_, nullptr));
  pair.value = PetscRealPart(value);
  turn_to_real(whole_);
  const double head = split(whole_, pair.tail);
  const double squared_tail = metric_.squared_norm(pair.tail);
  const double factor = std::copysign(1.0, head) / std::sqrt(head * head + squared_tail);
  check(VecScale(pair.tail, factor));
  pair.head = factor * head;
  pair.squared_tail = factor * factor * squared_tail;
  return pair;
}

}  // namespace ivanov
