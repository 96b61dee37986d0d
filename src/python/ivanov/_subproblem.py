"""The trust-region subproblem on its own."""
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from petsc4py import PETSc

from ._binding import Interruption, core
from ._errors import ConvergenceWarning, InputError, warn
from ._matrices import as_matrix, layouts
from ._metrics import as_metric, build_metric
from ._options import require_known, settings
from ._vectors import Space, communicator

OPTIONS = ("rtol", "trs_type", "cache_size", "max_products", "semidefinite", "prefix", "monitor")


@dataclass(frozen=True, eq=False)
class SubproblemResult:
    """The minimiser x, of the gradient's kind, with its value, x^T M x and lambda.

    kind: "interior", "boundary" or "hard".
    nonconvex: whether negative curvature was met.
    residual: |H x + g + lambda M x|, in the norm of the inverse of M.
    duality_gap: the value less a bound on the optimum, which holds if it converged.
    products: those with H.
    """

    x: Any = field(repr=False)
    converged: bool
    kind: str
    nonconvex: bool
    multiplier: float
    value: float
    squared_norm: float
    residual: float
    duality_gap: float
    products: int


def solve_subproblem(
    hessian: Any,
    gradient: Any,
    rho: float,
    metric: Any = None,
    *,
    interrupt: Callable[[], bool] | None = None,
    **options: Any,
) -> SubproblemResult:
    """Finds the global minimiser of x^T H x / 2 + g^T x with x^T M x <= rho. H is symmetric, and may be indefinite.

    The options are rtol (1e-8), trs_type, cache_size, prefix and monitor, as for `solve`; max_products (100000);
    and semidefinite, a promise about H that skips the check for the hard case.
    """
    require_known(options, [*OPTIONS, "hessian", "gradient", "rho", "metric", "interrupt"], "solve_subproblem")
    inner = as_metric(metric)
    comm = communicator(gradient, hessian, inner.matrix)
    sizes = [layouts(hessian, "the Hessian")[1], layouts(inner.matrix, "the metric")[1]]
    space = Space.of("x", comm, isinstance(gradient, PETSc.Vec), sizes, {"the gradient": gradient})
    if space is None:
        raise InputError("solve_subproblem needs a Hessian and a gradient")
    given = as_matrix(hessian, "the Hessian", space), space.vector(gradient, "the gradient")
    x = space.like.duplicate()
    with Interruption(comm, interrupt) as interruption:
        found = core.solve_subproblem(
            *given, rho, x, build_metric(inner, space), settings(options), interruption.requested
        )
        interruption.result = result = SubproblemResult(space.copy(x), **found)
    if not result.converged:
        warn(f"The subproblem did not converge in {result.products} products.", ConvergenceWarning)
    return result
