"""From a FEniCSx form to a reconstruction. docs/python.md is the manual.

    equation = ivanov.fenicsx.Equation(F, u, m, bcs=[bc], sources=[f * v * dx], sensors=points)
    result = ivanov.fenicsx.solve(equation, data, sigma=0.01, length=0.2)

Every call is collective on the mesh's communicator.
"""
from ._equation import Equation
from ._history import History
from ._level import ByLevel
from ._metric import metric
from ._result import Result
from ._sensors import Points
from ._solve import solve
from ._transient import Transient
from ._unknowns import On
from ._variation import variation

__all__ = ["ByLevel", "Equation", "History", "On", "Points", "Result", "Transient", "metric", "solve", "variation"]
