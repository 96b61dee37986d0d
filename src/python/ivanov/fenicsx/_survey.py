"""The data of all sources, as users hold them and as the solver does."""

from __future__ import annotations

from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._errors import InputError
from .._numbers import COMPLEX_BUILD, number_array, plain, real_array
from .._vectors import Space, broadcasts, gathered, make_vector, own_entries, without_ones
from ._functions import load
from ._sensors import Sensors
from ._transfer import function_in


def holds_functions(value: Any) -> bool:
    return any(map(holds_functions, value)) if isinstance(value, (list, tuple)) else callable(value)


class Survey:
    """The data are an array of the shape (readings, sources), or a list with an entry for each source: an array if
    the sources have their own sensors, and a Function if the sensor is a whole field."""

    axes = "(readings, sources)"

    def __init__(self, sensors: list[Sensors], shared: bool) -> None:
        self.sensors, self.shared, self.field = sensors, shared, sensors[0].field
        if not shared and any(each.field for each in sensors):
            raise InputError("a whole field must be the sensor of all sources")
        one, count = sensors[0].like, len(sensors)
        self.sizes = [each.like.size for each in sensors]
        self.shape: tuple[int, ...] | None = (one.size, count) if shared else None
        self.like = make_vector(one.comm, (one.local_size * count, PETSc.DECIDE) if shared else sum(self.sizes))

    def observation(self) -> Any:
        return self.sensors[0].matrix if self.shared else [each.matrix for each in self.sensors]

    def for_each_source(self, value: Any, name: str) -> list[Any]:
        values = list(value) if isinstance(value, (list, tuple)) else [value]
        if len(values) != len(self.sensors):
            raise InputError(
                f"{name} needs an entry for each of the {len(self.sensors)} sources, and has {len(values)}"
            )
        return values

    def joined(self, value: Any, name: str) -> Any:
        """Makes one array of a list with an entry for each source."""
        if self.shared or not isinstance(value, (list, tuple)):
            return value
        parts = self.for_each_source(value, name)
        for source, (part, size) in enumerate(zip(parts, self.sizes)):
            if np.size(part) != size and (name == "data" or np.ndim(part)):
                raise InputError(f"{name} has {np.size(part)} entries for source {source}, which has {size} readings")
        return np.concatenate([np.resize(part, size) for part, size in zip(parts, self.sizes)])

    def vector(self, value: Any, name: str) -> Any:
        if value is None or isinstance(value, PETSc.Vec):
            return value
        if self.field and holds_functions(value):
            one_for_all = name != "data" and callable(value)
            each = [value] * len(self.sensors) if one_for_all else self.for_each_source(value, name)
            functions = [function_in(self.field, one, name, "the sensed field's") for one in each]
            out = self.like.duplicate()
            out.array[:] = np.transpose([one.x.array[: self.sensors[0].like.local_size] for one in functions]).ravel()
            return out
        array = (number_array if name == "data" else real_array)(self.joined(value, name), name)
        if np.iscomplexobj(array) and not COMPLEX_BUILD:
            raise InputError("the data are complex, and FEniCSx takes such only on a complex PETSc")
        given, own = without_ones(array.shape), without_ones(self.shape or ())
        if min(len(given), len(own)) > 1 and given != own and not broadcasts(array.shape, self.shape or ()):
            raise InputError(f"{name} has the shape {array.shape}, and {self.axes} is {self.shape}")
        extent = self.shape if len(self.sensors) > 1 else None
        survey = Space("the survey", self.like, None, extent=extent, complex=np.iscomplexobj(array))
        return survey.vector(value if self.shared else array, name, broadcast=name != "data")

    def labels(self, groups: Any, name: str) -> Any:
        """A label for each reading, or for each source, stands for one for each datum."""
        if groups is None or isinstance(groups, PETSc.Vec):
            return groups
        labels = np.asarray(self.joined(groups, name))
        return labels[:, None] if self.shape and labels.shape == self.shape[:1] != self.shape[1:] else labels

    def shown(self, vector: Any, flags: bool = False) -> Any:
        if self.field:
            columns = own_entries(vector).reshape(-1, len(self.sensors)).T
            return [self.function(column) for column in columns]
        whole = gathered(vector).real > 0 if flags else plain(gathered(vector))
        return whole.reshape(self.shape) if self.shape else np.split(whole, np.cumsum(self.sizes)[:-1])

    def function(self, entries: Any) -> Any:
        vector = self.sensors[0].like.duplicate()
        vector.array[:] = entries
        return load(fem.Function(self.field, name="readings"), vector)
