"""Forward models, objectives and misfits. Each is a description: every run builds its own from it."""
from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from petsc4py import PETSc

from ._binding import collectively, core
from ._errors import InputError, RunWarning, warn
from ._labels import indices_of
from ._matrices import as_matrix, checked, is_complex, is_function, layouts
from ._numbers import COMPLEX_BUILD, holds_complex, number_array, real_array
from ._options import petsc_options_set, unread, warn_of_unread
from ._vectors import Space, communicator


class Forward(ABC):
    """What all kinds of forward model can do."""

    _data_axes = "(sensors, sources)"

    def _layouts(self) -> tuple[Any, Any]:
        """Of the data and of x, each a Vec, a size or None."""
        return None, None

    def _data_shape(self) -> tuple[int, ...] | None:
        """The one shape that data of several dimensions may have, if there is one."""
        return None

    def _may_be_complex(self) -> bool:
        """Whether its predictions may be, as far as that shows without one."""
        return COMPLEX_BUILD

    def _state(self) -> Space | None:
        """Where a PDE's states live."""
        return None

    def _arranged(self, states: list[Any]) -> list[Any]:
        """The compiled model's states, with an entry for each source."""
        return states

    def _state_prefixes(self) -> list[str]:
        """Those of the options of a PDE's solvers."""
        return []

    @abstractmethod
    def _build(self, data: Space, unknown: Space) -> Any:
        """The compiled module's model."""

    def _predict(self, x: Any, unknown: Space, name: str = "the data") -> tuple[Space, Any]:
        data = Space.of(name, x.comm, unknown.shape is None, [self._layouts()[0]], {})
        assert data
        data = replace(data, complex=self._may_be_complex())
        y = data.stored.duplicate()
        self._evaluate(self._build(data, unknown), x, y)
        return data if data.paired or holds_complex(y, name) else data.real(), y

    @staticmethod
    def _evaluate(model: Any, x: Any, y: Any) -> None:
        if not model.evaluate(x, y):
            raise InputError(f"the model refuses this x. {model.record().failure}".strip())
        if model.record().warning:
            warn(model.record().warning.removeprefix("Warning: "), RunWarning)


class Linear(Forward):
    def __init__(self, matrix: Any) -> None:
        converted = checked(matrix, "the matrix")
        self.matrix = matrix if indices_of(matrix) else converted

    def _layouts(self) -> tuple[Any, Any]:
        return layouts(self.matrix, "the matrix")

    def _may_be_complex(self) -> bool:
        return COMPLEX_BUILD or is_complex(checked(self.matrix, "the matrix"))

    def _build(self, data: Space, unknown: Space) -> Any:
        return core.linear_model(as_matrix(self.matrix, "the matrix", data, unknown))


@dataclass(frozen=True, eq=False)
class Model(Forward):
    """A forward model of functions. They take and return arrays, or Vecs if the data are a Vec.

    forward(x): F(x). Where it is not finite, the step is shortened.
    jacobian(x): F'(x) as any kind of matrix, always at the x of the latest `forward`. A matrix in place of this
        function says that F is affine.
    second_order(x, v, w): F''(x)[v, .]^T w. Without it the solver uses Gauss-Newton.

    For complex data, a transpose is the conjugate transpose, as in SciPy's rmatvec, and its real part is taken.
    """

    forward: Callable[[Any], Any]
    jacobian: Any = None
    second_order: Callable[[Any, Any, Any], Any] | None = None

    def _layouts(self) -> tuple[Any, Any]:
        return layouts(None if is_function(self.jacobian) else self.jacobian, "jacobian")

    def _build(self, data: Space, unknown: Space) -> Any:
        if self.jacobian is None:
            raise InputError("a forward function needs jacobian=, which returns its derivative at x as a matrix")
        forward = data.returning(self.forward, "forward", unknown.copy)
        constant = None if is_function(self.jacobian) else as_matrix(self.jacobian, "jacobian", data, unknown)

        def evaluate(x: Any, y: Any) -> bool:
            forward(x, y)
            return True

        def jacobian(x: Any) -> Any:
            if constant is not None:
                return constant
            value = collectively(x.comm, partial(self.jacobian, unknown.copy(x)))
            return as_matrix(value, "what jacobian returned", data, unknown, finite=False)

        second = unknown.from_adjoint(self.second_order, data)
        second = unknown.returning(second, "second_order", unknown.view, unknown.view, data.adjoint_view)
        lend = unknown.lend
        return core.Model(lend(jacobian), evaluate=lend(evaluate), second_order=lend(second), linear=bool(constant))

    def _predict(self, x: Any, unknown: Space, name: str = "the data") -> tuple[Space, Any]:
        y = self.forward(unknown.copy(x))
        values = {"what forward returned": y if isinstance(y, PETSc.Vec) else number_array(y, "what forward returned")}
        data = Space.of(name, x.comm, unknown.shape is None, [], values)
        if data is None:
            raise InputError("forward must return a vector, and returned a number")
        data = replace(data, complex=holds_complex(y, "what forward returned"))
        return data, data.vector(y, "what forward returned")


@dataclass(frozen=True, eq=False)
class Composed(Forward):
    """F(x) = outer(inner(x)), as for the logarithms of a PDE's readings. Only the inner one may be a PDE.

    size: that of the inner one's output. It is needed if neither model tells it, and it differs from the data's.
    """

    outer: Any
    inner: Any
    size: int | None = None

    def _layouts(self) -> tuple[Any, Any]:
        return as_forward(self.outer)._layouts()[0], as_forward(self.inner)._layouts()[1]

    def _state(self) -> Space | None:
        return as_forward(self.inner)._state()

    def _arranged(self, states: list[Any]) -> list[Any]:
        return as_forward(self.inner)._arranged(states)

    def _state_prefixes(self) -> list[str]:
        return as_forward(self.inner)._state_prefixes()

    def _build(self, data: Space, unknown: Space) -> Any:
        outer, inner = as_forward(self.outer), as_forward(self.inner)
        told = [inner._layouts()[0], outer._layouts()[1], self.size]
        between = Space.of("the inner model's output", data.like.comm, data.shape is None, told, {}, data.lend) or data
        between = replace(between, complex=COMPLEX_BUILD and data.complex and inner._state() is not None)
        return core.composed_model(outer._build(data, between), inner._build(between, unknown), between.like)

    def _predict(self, x: Any, unknown: Space, name: str = "the data") -> tuple[Space, Any]:
        between, values = as_forward(self.inner)._predict(x, unknown, "the inner model's output")
        return as_forward(self.outer)._predict(values, between, name)


def as_forward(model: Any, jacobian: Any = None, second_order: Any = None) -> Forward:
    if is_function(model):
        return Model(model, jacobian, second_order)
    if jacobian is not None or second_order is not None:
        raise InputError("jacobian and second_order go with a forward function, and not with this model")
    return model if isinstance(model, Forward) else Linear(model)


def predict(model: Any, x: Any, petsc_options: Mapping[str, Any] | None = None) -> Any:
    """F(x) for any model that `solve` takes, as to make synthetic data. It is an array, or a Vec if x is one."""
    forward = as_forward(model)
    told = forward._layouts()
    unknown = Space.of("x", communicator(x, *told), isinstance(x, PETSc.Vec), [told[1]], {"x": x})
    if unknown is None:
        raise InputError("x must be an array or a Vec")
    with petsc_options_set(petsc_options):
        data, y = forward._predict(unknown.vector(x, "x"), unknown)
        idle = unread(petsc_options)
    warn_of_unread(idle, forward._state_prefixes())
    return data.copy(y) if data.shape is None else data.copy(y).reshape(forward._data_shape() or data.shape)


def number_from(function: Callable[[Any], Any], space: Space) -> Callable[[Any], float]:
    def callback(vector: Any) -> float:
        value = real_array(function(space.copy(vector)), "what value returned")
        if value.size != 1:
            raise InputError(f"value must return one number, and returned {value.size}")
        return float(value.item())

    return callback


@dataclass(frozen=True, eq=False)
class Objective:
    """The misfit r(x) itself, in place of a model and data. Its vectors are arrays, or Vecs if the prior is a Vec.

    value(x): r(x), the same on every rank. Where it is not finite, the step is shortened.
    gradient(x): r'(x).
    hessian(x, v): r''(x) v. Without it the solver builds a quasi-Newton model.
    convex: a promise that skips the search for negative curvature.
    """

    value: Callable[[Any], float]
    gradient: Callable[[Any], Any]
    hessian: Callable[[Any, Any], Any] | None = None
    convex: bool = False

    def _build(self, space: Space) -> Any:
        return core.Objective(
            value=space.lend(number_from(self.value, space)),
            gradient=space.lend(space.returning(self.gradient, "gradient", space.copy)),
            hessian=space.lend(space.returning(self.hessian, "hessian", space.view, space.view)),
            convex=self.convex,
        )


@dataclass(frozen=True, eq=False)
class Misfit:
    """Your own distance S(y) of a prediction y from the data, convex in y. Its vectors are of the data's kind.

    value(y), gradient(y), hessian(y, v): S(y), S'(y) and S''(y) v.
    safe_hessian(y, v): a curvature that is safer far from the solution, as that of reweighted least squares.
    expected: the value that noise alone gives. It is the default delta.
    quadratic: a promise that S'' is constant.
    """

    value: Callable[[Any], float]
    gradient: Callable[[Any], Any]
    hessian: Callable[[Any, Any], Any]
    safe_hessian: Callable[[Any, Any], Any] | None = None
    expected: float | None = None
    quadratic: bool = False

    def _build(self, space: Space) -> Any:
        safe_hessian = self.safe_hessian or self.hessian
        return core.Misfit(
            value_at=space.lend(number_from(self.value, space)),
            gradient_at=space.lend(space.returning(self.gradient, "gradient", space.copy)),
            hessian_at=space.lend(space.returning(self.hessian, "hessian", space.view, space.view)),
            safe_hessian_at=space.lend(space.returning(safe_hessian, "safe_hessian", space.view, space.view)),
            expected=self.expected,
            is_quadratic=self.quadratic,
        )
