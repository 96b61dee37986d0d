"""The data of a time-dependent equation, as users hold them and as the solver does."""
from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._errors import InputError
from .._vectors import broadcasts, gathered, make_vector
from ._sensors import Sensors
from ._survey import Survey


class Series(Survey):
    """At times that all readings share, the data are those of a survey with a source for each time and source.

    axis: the shape that the sources add to the data, which is empty if the equation names none.
    """

    axes = "(readings, times, sources)"

    def __init__(self, sensors: Sensors, times: int, axis: tuple[int, ...]) -> None:
        super().__init__([sensors] * times * int(np.prod(axis)), True)
        self.times, self.axis = times, axis
        self.shape = (sensors.like.size, times, *axis)

    def for_each_source(self, value: Any, name: str) -> list[Any]:
        """From a Function for each time, or such a list for each source."""
        lists = list(value) if self.axis and isinstance(value, (list, tuple)) else [value]
        if not all(isinstance(each, (list, tuple)) and len(each) == self.times for each in lists):
            lists = []
        if len(lists) * self.times != len(self.sensors):
            each_source = ", in a list for each source" if self.axis else ""
            raise InputError(f"{name} needs a Function for each of the {self.times} times{each_source}")
        return [each for at_a_time in zip(*lists) for each in at_a_time]

    def labels(self, groups: Any, name: str) -> Any:
        """A label for each reading, or for each source, stands for one for each datum."""
        if groups is None or isinstance(groups, PETSc.Vec):
            return groups
        labels = np.asarray(groups)
        assert self.shape
        if labels.shape == self.shape[:1]:
            labels = labels.reshape(-1, *[1] * (len(self.shape) - 1))
        return np.broadcast_to(labels, self.shape).ravel() if broadcasts(labels.shape, self.shape) else labels

    def shown(self, vector: Any, flags: bool = False) -> Any:
        values = super().shown(vector, flags)
        return [values[source:: self.axis[0]] for source in range(self.axis[0])] if self.field and self.axis else values


class OwnSeries(Survey):
    """Where each reading has its own times, the data are a list with an array (times, sources) for each reading."""

    def __init__(self, sensors: Sensors, counts: list[int], axis: tuple[int, ...]) -> None:
        if sensors.field or len(counts) != sensors.like.size:
            raise InputError(f"reading_times has {len(counts)} lists, and there are {sensors.like.size} readings")
        super().__init__([sensors], False)
        self.axis, self.sizes = axis, [count * int(np.prod(axis)) for count in counts]
        self.like = make_vector(sensors.like.comm, (sum(self.sizes[slice(*sensors.like.owner_range)]), PETSc.DECIDE))

    def joined(self, value: Any, name: str) -> Any:
        if not isinstance(value, (list, tuple)):
            return value
        if len(value) != len(self.sizes):
            raise InputError(f"{name} needs an entry for each of the {len(self.sizes)} readings, and has {len(value)}")
        for reading, (part, size) in enumerate(zip(value, self.sizes)):
            if np.size(part) != size and (name == "data" or np.ndim(part)):
                raise InputError(f"{name} has {np.size(part)} entries for reading {reading}, which needs {size}")
        return np.concatenate([np.resize(part, size) for part, size in zip(value, self.sizes)])

    def shown(self, vector: Any, flags: bool = False) -> Any:
        whole = gathered(vector) > 0 if flags else gathered(vector)
        return [part.reshape(-1, *self.axis) for part in np.split(whole, np.cumsum(self.sizes)[:-1])]
