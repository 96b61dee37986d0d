"""The weak form of a time step, with its sources and sensors."""
from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from .. import _transient
from .._errors import InputError
from .._transient import is_nested, time_list
from ._equation import Equation, listed
from ._functions import as_function, as_vector, vector_like
from ._history import Moment, on_time_axis, replaced
from ._series import OwnSeries, Series
from ._stepping import Clock, Stepping
from ._transfer import function_in
from ._unknowns import Unknowns


class Transient(Equation):
    """The equation of one time step, residual(state, previous, coefficient; v) = source(v).

    previous: the Function of the state at the step's start. For a two-step scheme, a list of it and the one before,
        which in the first step is the initial state too. They are never changed.
    times: the initial time, and the end of each step.
    dt, time: Constants of the forms, which get each step's length and the time at its end. For a two-step scheme, dt
        may be a list with a second one for the step before.
    update(time): sets whatever else varies in time, such as a Dirichlet value. It may be called in any order.
    initial: the initial state, or a list with one for each source: a Function, a number or a function of the
        coordinates. It may be one of the coefficient's Functions. By default it is `previous`.
    coefficient: as in `Equation`. Any field may also be a `History`.
    sensors: as in `Equation`, but they cannot hold the coefficient.
    reading_times: by default the end of each step. The data are an array (readings, times), with a last axis for the
        sources if `sources` is given. For a whole field, they are a Function for each time, and then such a list for
        each source. Or give a list of times for each reading; the data are then a list with an array for each.

    The other keywords are those of `Equation`.
    """

    def __init__(
        self,
        residual: Any,
        state: Any,
        coefficient: Any,
        *,
        previous: Any,
        times: Any,
        sensors: Any,
        reading_times: Any = None,
        dt: Any = None,
        time: Any = None,
        update: Callable[[float], Any] | None = None,
        initial: Any = None,
        bcs: Sequence[Any] = (),
        sources: Sequence[Any] | None = None,
        nullspace: Any = (),
        configure: Callable[[Any], Any] | None = None,
    ) -> None:
        self._past = listed(previous)
        spaces = {getattr(each, "function_space", None) is getattr(state, "function_space", 0) for each in self._past}
        if spaces != {True} or len({id(each) for each in (state, *self._past)}) != len(self._past) + 1:
            raise InputError("previous must be another Function of the state's space, or a list of two")
        if len(self._past) > 2:
            raise InputError("a step may hold two states before it, and no more")
        self._clock = Clock(time_list(times, "times"), time, listed(dt), update)
        if not all(isinstance(each, (fem.Constant, type(None))) for each in (time, *self._clock.lengths)):
            raise InputError("dt and time must be the Constants that the forms hold")
        lengths = np.diff(self._clock.times)
        if not len(lengths) or not (lengths > 0).all():
            raise InputError("the times must rise, from the initial time to the end of the last step")
        if dt is None and update is None and np.ptp(lengths) > 1e-6 * lengths.max():
            raise InputError("the steps differ in length, so dt must name the Constant that the residual holds")
        self._initial, self._reading_times = self._past[0] if initial is None else initial, reading_times
        of_step = replaced(coefficient, lambda history: history.constant)
        super().__init__(
            residual, state, of_step,
            sensors=sensors, bcs=bcs, sources=sources, nullspace=nullspace, configure=configure,
        )
        if any(field.given is each for field in self._at.fields for each in self._past):
            raise InputError("previous cannot be unknown: give another Function as the coefficient and as initial")
        mesh, read = state.function_space.mesh, self._survey.sensors[0]
        if read.varying:
            raise InputError("in time, a sensor cannot hold the coefficient, nor a term without the state")
        whole = replaced(coefficient, lambda history: on_time_axis(history, self._clock.times, mesh.comm))
        self._unknowns = Unknowns(whole, mesh)
        self._moment = Moment(self._unknowns, self._at.unknowns)
        axis = (len(self._terms),) if sources is not None or len(self._terms) > 1 else ()
        if is_nested(reading_times):
            self._survey = OwnSeries(read, [np.size(each) for each in reading_times], axis)
        else:
            self._survey = Series(read, len(lengths) if reading_times is None else np.size(reading_times), axis)
        self._system()

    def _require_dependence(self) -> None:
        """That needs the initial states, and so waits until they are known."""

    def _initial_states(self) -> list[Any]:
        space, count = self._at.space, len(self._terms)
        given = list(self._initial) if isinstance(self._initial, (list, tuple)) else [self._initial] * count
        if len(given) != count:
            raise InputError(f"there are {count} sources, and {len(given)} initial states")

        def state(value: Any) -> Any:
            for field in self._at.fields:
                if field.given is value:
                    if field.constant or field.space is not space:
                        raise InputError("an unknown initial state must be a Function of the state's space")
                    return field
            if callable(value):
                return as_vector(function_in(space, value, "the initial state", "the state's"))
            vector = vector_like(space)
            vector.set(value)
            return vector

        return list(map(state, given))

    def _system(self) -> Stepping:
        steady = self._at, self._terms, self._loads, self._conditions, self._survey
        return Stepping(self._clock, self._moment, self._initial_states(), *steady)

    def pde(self, near: Any = 0) -> Any:
        """The equation as an `ivanov.Transient`. Its x is a Vec of the owned entries. `near` is as in `Equation`."""
        x = self._unknowns.vector(near, "near")
        return self._system().transient(x, self._nullspace, self._configure, self._reading_times)

    def states(self, coefficient: Any, petsc_options: Mapping[str, Any] | None = None) -> list[Any]:
        """For each source, a list of its states at all times."""
        x = self._unknowns.vector(coefficient, "the coefficient")
        pde: _transient.Transient = self.pde(x)
        return pde._arranged([as_function(each, self._at.space, "state") for each in pde._states(x, petsc_options)])

    def _moments(self, states: list[Any]) -> Iterator[tuple[float, Callable[[Any], Any], Sequence[Any]]]:
        for time, of_sources in zip(self._clock.times, zip(*states)):
            yield time, partial(self._moment.apply, time, out=self._at.unknowns.like.duplicate()), of_sources
