"""A weak form with its sources and sensors."""
from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._errors import InputError
from .._models import predict
from .._pde import Pde
from .._vectors import Space, gathered, real_array
from ._forms import Fields, Term
from ._functions import as_vector, vector_like
from ._sensors import observation_matrix
from ._system import System


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, (list, tuple)) else [value]


class Equation:
    """The equation residual(state, coefficient; v) = source(v) for each source, and how its states are read.

    residual: a form that is linear in a test function v of the state's space.
    state, coefficient: the Functions in it. They are never changed. The state's values are the first guess of
        Newton's method, if the residual is nonlinear in it.
    bcs: the Dirichlet conditions of all sources, or a list of them for each source.
    sources: for each, a form in v, or an expression f for inner(f, v) * dx, or None. By default there is one, None.
    sensors: points, each of which reads every component of the state; or forms that are linear in the state; or both.
        All ranks pass all of them.

    The data are an array of the shape (readings, sources). UFL gives all derivatives.
    """

    def __init__(
        self,
        residual: Any,
        state: Any,
        coefficient: Any,
        *,
        sensors: Any,
        bcs: Sequence[Any] = (),
        sources: Sequence[Any] | None = None,
    ) -> None:
        if not isinstance(state, fem.Function) or not isinstance(coefficient, fem.Function) or state is coefficient:
            raise InputError("the state and the coefficient must be two Functions")
        self._state, self._space = state, coefficient.function_space
        self._fields = Fields(state.function_space, self._space)

        def term(form: Any, name: str) -> Term:
            arguments = form.arguments() if isinstance(form, ufl.Form) else ()
            if len(arguments) != 1 or arguments[0].ufl_function_space() != state.function_space:
                raise InputError(f"{name} must be a form in a TestFunction of the state's space, and no TrialFunction")
            return Term(ufl.replace(form, {state: self._fields.u, coefficient: self._fields.x}), self._fields)

        def right_side(source: Any) -> list[Term]:
            if source is not None and not isinstance(source, ufl.Form):
                source = ufl.inner(source, ufl.TestFunction(state.function_space)) * ufl.dx
            return [] if source is None or source.empty() else [term(-source, "a source")]

        conditions = listed(bcs)
        each_its_own = any(isinstance(each, (list, tuple)) for each in conditions)
        sources = [None] * (len(conditions) if each_its_own else 1) if sources is None else listed(sources)
        self._conditions = [listed(each) for each in conditions] if each_its_own else [conditions] * len(sources)
        if not sources or len(self._conditions) != len(sources):
            raise InputError(f"there are {len(sources)} sources, and conditions for {len(self._conditions) or 'some'}")
        common = term(residual, "the residual")
        self._terms = [[common, *right_side(source)] for source in sources]
        if not any(self._fields.x in each.form.coefficients() for terms in self._terms for each in terms):
            raise InputError("neither the residual nor a source depends on the coefficient")
        self._observation, self._points = observation_matrix(sensors, state, coefficient)

    def _vector(self, value: Any, name: str) -> Any:
        if isinstance(value, ufl.core.expr.Expr):
            if not isinstance(value, fem.Function) or value.function_space != self._space:
                raise InputError(f"{name} must be a Function in the coefficient's space: interpolate it there")
            return as_vector(value)
        if callable(value):
            function = fem.Function(self._space)
            function.interpolate(value)
            return as_vector(function)
        return Space("the coefficient", vector_like(self._space), None).vector(value, name)

    def _data(self, value: Any, name: str) -> Any:
        """Refuses an array that would be read in the wrong order."""
        shape = self._observation.size[0], len(self._terms)
        if value is not None and not isinstance(value, PETSc.Vec) and min(shape) > 1:
            given = real_array(value, name).shape
            if len(given) > 1 and min(given) > 1 and given != shape:
                raise InputError(f"{name} has the shape {given}, and (readings, sources) is {shape}")
        return value

    def pde(self, near: Any = 0) -> Pde:
        """The equation for `ivanov.solve` and `ivanov.Problem`, as for levels. Its x is a Vec of the owned entries.

        near: a typical coefficient. There the fixed rows get their scale, and the symmetry of dc/du is tested.
        """
        system = System(self._fields, self._terms, self._conditions, as_vector(self._state))
        return system.pde(self._observation, self._vector(near, "near"))

    def predict(self, coefficient: Any, petsc_options: Mapping[str, Any] | None = None) -> Any:
        """The readings for a coefficient: a Function, a number, or a function of the coordinates to interpolate.

        Every rank gets the whole array, of the shape (readings, sources).
        """
        x = self._vector(coefficient, "the coefficient")
        return gathered(predict(self.pde(x), x, petsc_options)).reshape(-1, len(self._terms))
