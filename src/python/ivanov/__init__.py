"""Ivanov regularisation of large inverse problems, on PETSc. docs/python.md is the manual.

    result = ivanov.solve(A, y, sigma=0.8)
    result = ivanov.solve(forward, y, jacobian=derivative, sigma=0.8, prior=x0, lower=0)

For weak forms, import ivanov.fenicsx. Under mpirun, every call on distributed objects is collective.
"""
import importlib
from types import ModuleType

from ._binding import core
from ._derivatives import DerivativeReport, check_derivatives, misfit_hessian
from ._ensemble import Ensemble
from ._errors import ConvergenceWarning, Error, InputError, RunWarning
from ._fields import Field
from ._metrics import Metric, grid_metric, mesh_metric, sample_prior
from ._models import Composed, Misfit, Model, Objective, predict
from ._pde import Pde, PdePoint, point_observations, use_multigrid
from ._problem import Problem
from ._result import Result
from ._solve import solve
from ._subproblem import SubproblemResult, solve_subproblem
from ._transient import StepPoint, Transient

__version__: str = core.version
__all__ = [
    "Composed",
    "ConvergenceWarning",
    "DerivativeReport",
    "Ensemble",
    "Error",
    "Field",
    "InputError",
    "Metric",
    "Misfit",
    "Model",
    "Objective",
    "Pde",
    "PdePoint",
    "Problem",
    "Result",
    "RunWarning",
    "StepPoint",
    "SubproblemResult",
    "Transient",
    "check_derivatives",
    "grid_metric",
    "mesh_metric",
    "misfit_hessian",
    "point_observations",
    "predict",
    "sample_prior",
    "solve",
    "solve_subproblem",
    "use_multigrid",
]


def __getattr__(name: str) -> ModuleType:
    """Only those who use it need DOLFINx."""
    if name == "fenicsx":
        return importlib.import_module(".fenicsx", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
