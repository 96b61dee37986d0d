"""Unknowns that vary in time, and the x of one step."""
from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem, mesh

from .._errors import InputError
from .._transient import time_list
from .._vectors import own_entries
from ._unknowns import Unknowns
from ._versions import make_space


@dataclass(frozen=True, eq=False)
class History:
    """A scalar Constant whose course in time is unknown. Each step sees its value at the step's end.

    times: those between which it is linear. By default they are the equation's.
    Its prior, its bounds and its result are Functions on a mesh of the time axis, whose coordinate is x[0].
    """

    constant: Any
    times: Any = None


def on_time_axis(history: History, times: list[float], comm: Any) -> Any:
    if not isinstance(history.constant, fem.Constant) or history.constant.ufl_shape:
        raise InputError("a History takes a scalar Constant")
    knots = np.array(times if history.times is None else time_list(history.times, "a History's times"))
    if len(knots) < 2 or not (np.diff(knots) > 0).all():
        raise InputError("a History needs two times or more, which must rise")
    if knots[0] > times[1] or knots[-1] < times[-1] - 1e-9 * (times[-1] - times[0]):
        raise InputError(f"a History's times must cover the ends of all steps, from {times[1]} to {times[-1]}")
    axis = mesh.create_interval(comm, len(knots) - 1, [0, len(knots) - 1])
    axis.geometry.x[:, 0] = knots[np.rint(axis.geometry.x[:, 0]).astype(int)]
    return fem.Function(make_space(axis, "Lagrange", 1))


def replaced(coefficient: Any, change: Any) -> Any:
    """With change(history) for each History."""
    if isinstance(coefficient, Mapping):
        return {name: replaced(each, change) for name, each in coefficient.items()}
    if isinstance(coefficient, (list, tuple)):
        return [replaced(each, change) for each in coefficient]
    return change(coefficient) if isinstance(coefficient, History) else coefficient


class Moment:
    """The linear map from the run's x to that of a step, in which each History is its Constant."""

    def __init__(self, whole: Unknowns, of_step: Unknowns) -> None:
        self.comm = of_step.like.comm.tompi4py()
        pairs = list(zip(whole.fields, of_step.fields))
        self.steady = [(own.place, step.place) for own, step in pairs if own.given is step.given]
        self.varying = [step for own, step in pairs if own.given is not step.given]
        self.histories = []
        for own, step in pairs:
            if own.given is not step.given:
                knots = own.space.tabulate_dof_coordinates()[own.entries, 0]
                every = np.sort(np.concatenate(self.comm.allgather(knots)))
                self.histories.append((own.place, step.place, np.searchsorted(every, knots), every))

    @staticmethod
    def weights(time: float, numbers: Any, knots: Any) -> Any:
        return np.maximum(0, 1 - abs(numbers - np.interp(time, knots, np.arange(len(knots)))))

    def apply(self, time: float, x: Any, out: Any) -> Any:
        entries = own_entries(x)
        for own, step in self.steady:
            out.array[step] = entries[own]
        for own, step, *knots in self.histories:
            out.array[step] = self.comm.allreduce(self.weights(time, *knots) @ entries[own])
        return out

    def apply_transpose(self, time: float, by_step: Any, out: Any) -> None:
        entries = own_entries(by_step)
        for own, step in self.steady:
            out.array[own] = entries[step]
        for own, step, *knots in self.histories:
            out.array[own] = self.weights(time, *knots) * self.comm.allreduce(entries[step].sum())
