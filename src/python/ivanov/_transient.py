"""From one time step's equation to a forward model."""
from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._callbacks import Lend, as_it_is
from ._errors import InputError
from ._matrices import as_matrix, layouts
from ._numbers import real_array
from ._options import petsc_options_set
from ._pde import StateEquation, filling
from ._vectors import Space

CALLBACKS = (
    "residual state_jacobian parameter_product parameter_transpose initial_state initial_product initial_transpose "
    "configure"
).split()


class StepPoint(NamedTuple):
    """Where a callback of a `Transient` is evaluated.

    source counts from 0, and step from 1. time is that at the step's end, and earlier_length that of the step before.
    u, previous and earlier are the Vecs of the states at its end, at its start and, for a two-step scheme, one step
    before. The first step has the initial state and its own length as the earlier ones.
    """

    source: int
    step: int
    time: float
    length: float
    earlier_length: float
    u: Any
    previous: Any
    earlier: Any
    x: Any


def time_list(value: Any, name: str) -> list[float]:
    array = real_array(value, name)
    if array.ndim > 1:
        raise InputError(f"{name} must be a list of times, and has the shape {array.shape}")
    return list(map(float, np.atleast_1d(array)))


def is_nested(reading_times: Any) -> bool:
    """Whether each sensor has its own."""
    return np.iterable(reading_times) and any(map(np.iterable, reading_times))


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(StateEquation):
    """A time-dependent PDE, as a forward model. Its callbacks take a `StepPoint` and Vecs, and fill their outputs.

    times: the initial time, and the end of each step.
    matrices: preallocated Mats for dc/du and dc/dprevious, and for a two-step scheme dc/dearlier.
    observation: any kind of matrix from a state to its readings.
    reading_times: by default the end of each step. The data are (sensors, times), or (sensors, times, sources). Or a
        list for each sensor; the data then hold one sensor's (times, sources) after another's.
    residual(at, c): the step's equation is c = 0.
    state_jacobian(at, lag, matrix): fills and assembles the derivative of c by the state `lag` steps back.
    parameter_product(at, v, out), parameter_transpose(at, p, out): (dc/dx) v and (dc/dx)^T p, if c holds x.
    initial_state(source, x, u): by default zero. If it holds x, initial_product(source, x, v, out) and
        initial_transpose(source, x, p, out) apply its derivative.
    linear: whether c is affine in the states, with the same matrices for all sources. Otherwise a SNES solves it.
    time_invariant: a promise that a linear step's matrices depend only on its length, and in a two-step scheme on the
        earlier length and on whether it is the first. They are then assembled and factored once.
    linear_in_x: a promise that the readings are affine in x, as for an initial state or a source of a linear PDE.
    symmetric, configure, prefix, null_weights: as in `Pde`.
    """

    times: Any
    matrices: Sequence[Any]
    observation: Any
    reading_times: Any = None
    residual: Callable[[StepPoint, Any], Any] | None = None
    state_jacobian: Callable[[StepPoint, int, Any], Any] | None = None
    parameter_product: Callable[[StepPoint, Any, Any], Any] | None = None
    parameter_transpose: Callable[[StepPoint, Any, Any], Any] | None = None
    initial_state: Callable[[int, Any, Any], Any] | None = None
    initial_product: Callable[[int, Any, Any, Any], Any] | None = None
    initial_transpose: Callable[[int, Any, Any, Any], Any] | None = None
    sources: int = 1
    linear: bool = True
    time_invariant: bool = False
    linear_in_x: bool = False
    symmetric: bool = False
    configure: Callable[[Any], Any] | None = None
    prefix: str = "state_"
    null_weights: Any = None
    _of_ts: Any = field(default=None, repr=False)

    _data_axes = "(sensors, times, sources)"

    @staticmethod
    def from_ts(ts: Any, parameter_jacobian: Any, select: Callable[..., Any] | None, **members: Any) -> Transient:
        """The steps of a petsc4py TS that is ready to solve, by the theta method or an explicit Runge-Kutta method.

        They have its time step, and start from a copy of its solution. The keywords, such as `observation`, add the
        other members or override these.

        parameter_jacobian: the Mat of its setRHSJacobianP or setIJacobianP, or None if only the initial state holds x.
        select(source, x): has the TS's callbacks use this source and this x from then on.
        """
        given = core.transient_of(ts, parameter_jacobian, filling(select, "select"))
        own = {name: getattr(given, name) for name in ("times", "matrices", "linear", "symmetric")}
        return Transient(**(own | members), _of_ts=given)

    def _matrices(self) -> list[Any]:
        matrices = list(self.matrices) if isinstance(self.matrices, (list, tuple)) else []
        if not matrices or not all(isinstance(each, PETSc.Mat) for each in matrices):
            raise InputError("the step's matrices must be a list of petsc4py Mats")
        return matrices

    def _time_lists(self) -> list[list[float]]:
        if self.reading_times is None:
            return [time_list(self.times, "times")[1:]]
        lists = self.reading_times if is_nested(self.reading_times) else [self.reading_times]
        return [time_list(each, "reading_times") for each in lists]

    def _compiled(self, lend: Lend = as_it_is) -> Any:
        state = replace(self._state(), lend=lend, complex=False)
        readings = Space.of("the readings", state.like.comm, True, [layouts(self.observation, "observation")[0]], {})
        if readings is None:
            raise InputError("the PDE needs an observation")
        kinds = "sources", "linear", "time_invariant", "linear_in_x", "symmetric", "prefix"
        return core.Transient(
            self._of_ts,
            times=time_list(self.times, "times"),
            matrices=self._matrices(),
            observation=as_matrix(self.observation, "observation", replace(readings, lend=lend), state),
            reading_times=self._time_lists(),
            null_weights=state.vector(self.null_weights, "null_weights"),
            **{name: getattr(self, name) for name in kinds},
            **{name: lend(filling(getattr(self, name), name, StepPoint)) for name in CALLBACKS},
        )

    def _arranged(self, states: list[Any]) -> list[Any]:
        count = len(self.times)
        return [states[source * count: (source + 1) * count] for source in range(self.sources)]

    def _states(self, x: Any, petsc_options: Mapping[str, Any] | None) -> list[Any]:
        with petsc_options_set(petsc_options):
            return list(core.transient_model(self._compiled()).states(x))

    def _layouts(self) -> tuple[Any, Any]:
        return core.transient_data_vector(self._compiled()), None

    def _data_shape(self) -> tuple[int, ...] | None:
        if is_nested(self.reading_times):
            return None
        size, times = self._layouts()[0].size, len(self._time_lists()[0])
        return (size // times // self.sources, times, self.sources)[: 2 if self.sources == 1 else 3]

    def _build(self, data: Space, unknown: Space) -> Any:
        return core.transient_model(self._compiled(unknown.lend))
