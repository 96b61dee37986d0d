"""A weak form with its sources and sensors."""
from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from .._errors import InputError
from .._models import predict
from .._numbers import plain
from .._pde import Pde
from .._vectors import gathered
from ._forms import Term, Variables
from ._functions import as_function, as_vector, load
from ._sensors import Points, Sensors, point_load
from ._survey import Survey
from ._system import System
from ._transfer import function_in
from ._unknowns import Unknowns


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, (list, tuple)) else [value]


class Equation:
    """The equation residual(state, coefficient; v) = source(v) for each source, and how its states are read.

    residual: a form that is linear in a test function v of the state's space. Or a list with one for each source, as
        for several frequencies: sources with the same form share its operator.
    state: its Function. It is never changed. Its values are the first guess of Newton's method, if that is needed.
    coefficient: a Function, a Constant or `On` a measure; or a dictionary or a list of these. They are never changed.
        One may be the value of a Dirichlet condition.
    bcs: the Dirichlet conditions of all sources, or a list of them for each source.
    sources: for each, a form in v, an expression f for inner(f, v) * dx, `Points`, or None. By default there is one.
    sensors: a list of points, each of which reads every component of the state, of `Points`, and of forms that are
        linear in the state. All ranks pass all of them. The data are then an array of the shape (readings, sources).
        Or the state's space or a subspace, for a whole field. The data are then a Function for each source.
    sensors_by_source: in place of `sensors`, such a list for each source. The data are then an array for each.
    nullspace: what the equation leaves free: "constant", "rigid" for rigid motions, a subspace for its constants, a
        Function, a function of the coordinates, or a list of these. Only what the conditions allow of it counts.
    configure(ksp): sets up each of the state's linear solvers, before it reads the options -state_*.

    UFL gives all derivatives. On a complex PETSc, states and data may be complex, and the coefficient is real.
    """

    _past: Sequence[Any] = ()  # In time, the Functions of the states before a step.

    def __init__(
        self,
        residual: Any,
        state: Any,
        coefficient: Any,
        *,
        sensors: Any = None,
        bcs: Sequence[Any] = (),
        sources: Sequence[Any] | None = None,
        sensors_by_source: Sequence[Any] | None = None,
        nullspace: Any = (),
        configure: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(state, fem.Function):
            raise InputError("the state must be a Function")
        space = state.function_space
        self._unknowns = Unknowns(coefficient, space.mesh)
        if any(each.given is state for each in self._unknowns.fields):
            raise InputError("the state and the coefficient must be two Functions")
        self._at = Variables(state, self._unknowns, self._past)
        self._nullspace, self._configure = [] if nullspace is None else listed(nullspace), configure

        def term(form: Any, name: str) -> Term:
            arguments = form.arguments() if isinstance(form, ufl.Form) else ()
            if len(arguments) != 1 or arguments[0].ufl_function_space() != space:
                raise InputError(f"{name} must be a form in a TestFunction of the state's space, and no TrialFunction")
            return Term(form, self._at)

        def right_side(source: Any) -> list[Term]:
            if source is None or isinstance(source, Points):
                return []
            source = source if isinstance(source, ufl.Form) else ufl.inner(source, ufl.TestFunction(space)) * ufl.dx
            return [] if source.empty() else [term(-source, "a source")]

        conditions = listed(bcs)
        each_its_own = any(isinstance(each, (list, tuple)) for each in conditions)
        count = len(conditions) if each_its_own else len(sensors_by_source or listed(residual))
        sources = [None] * count if sources is None else listed(sources)
        self._conditions = [listed(each) for each in conditions] if each_its_own else [conditions] * len(sources)
        if not sources or len(self._conditions) != len(sources):
            raise InputError(f"there are {len(sources)} sources, and conditions for {len(self._conditions) or 'some'}")
        residuals = list(residual) if isinstance(residual, (list, tuple)) else [residual] * len(sources)
        if len(residuals) != len(sources):
            raise InputError(f"there are {len(sources)} sources, and residuals for {len(residuals)}")
        shared = {key: term(form, "the residual") for key, form in {id(each): each for each in residuals}.items()}
        self._terms = [[shared[id(form)], *right_side(source)] for form, source in zip(residuals, sources)]
        self._loads = [point_load(each, space) if isinstance(each, Points) else 0 for each in sources]
        if (sensors is None) == (sensors_by_source is None):
            raise InputError("give either sensors or sensors_by_source")
        given = [sensors] * len(sources) if sensors_by_source is None else list(sensors_by_source)
        if len(given) != len(sources):
            raise InputError(f"there are {len(sources)} sources, and sensors for {len(given)}")
        made = {key: Sensors(each, self._at) for key, each in {id(each): each for each in given}.items()}
        self._survey: Survey = Survey([made[id(each)] for each in given], sensors_by_source is None)
        self._require_dependence()

    def _require_dependence(self) -> None:
        if not any(each.holds_x for terms in self._terms for each in terms):
            self._system()  # It refuses an equation that does not depend on the coefficient.

    def _system(self) -> System:
        return System(self._at, self._terms, self._loads, self._conditions, self._survey)

    def pde(self, near: Any = 0) -> Pde:
        """The equation for `ivanov.solve` and `ivanov.Problem`. Its x is a Vec of the owned entries.

        near: a typical coefficient. There the fixed rows get their scale, and the symmetry of dc/du is tested.
        """
        return self._system().pde(self._unknowns.vector(near, "near"), self._nullspace, self._configure)

    def predict(self, coefficient: Any, petsc_options: Mapping[str, Any] | None = None) -> Any:
        """The data for a coefficient: a Function, a number, a function of the coordinates, or one for each field.

        Every rank gets whole arrays.
        """
        x = self._unknowns.vector(coefficient, "the coefficient")
        return self._survey.shown(predict(self.pde(x), x, petsc_options))

    def states(self, coefficient: Any, petsc_options: Mapping[str, Any] | None = None) -> list[Any]:
        """The state of each source for a coefficient, as in `predict`."""
        x = self._unknowns.vector(coefficient, "the coefficient")
        return [as_function(each, self._at.space, "state") for each in self.pde(x)._states(x, petsc_options)]

    def _moments(self, states: list[Any]) -> Iterator[tuple[float, Callable[[Any], Any], Sequence[Any]]]:
        """Each time, what takes a vector like x to the fields of the forms then, and the states of the sources."""
        yield 0, lambda x: x, states

    def read(self, state: Any, coefficient: Any = None, source: int = 0) -> Any:
        """What a source's sensors read of any state: a Function, or a function of the coordinates.

        coefficient: for sensors that hold it. By default it has the values of its own Function.
        """
        at, sensors = self._at, self._survey.sensors[source]
        u = as_vector(function_in(at.space, state, "the state", "the state's"))
        load(at.u, u)
        if sensors.varying:
            own = {each.name: each.given for each in at.fields}
            x = self._unknowns.vector(own if coefficient is None else coefficient, "the coefficient")
            for each in at.fields:
                each.load(each.value, x, each.array())
        readings = sensors.like.duplicate()
        sensors.read(u, readings)
        return self._survey.function(readings.array) if sensors.field else plain(gathered(readings))
