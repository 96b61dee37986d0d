"""Where the entries of a vector lie."""
from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .files import Record


@dataclass
class Axis:
    name: str
    points: Any
    physical: bool

    @property
    def logarithmic(self) -> bool:
        """Whether the points are spread over decades, as depths and relaxation times are."""
        steps = np.diff(self.points)
        return bool(len(steps) > 1 and self.points[0] > 0 and steps.min() > 0 and steps[-1] > 30 * steps[0])


@dataclass
class Grid:
    """Its axes go fastest first, and an array on it has them in reverse."""

    axes: list[Axis]
    by_columns: bool = False

    @classmethod
    def of(cls, records: list[Record], extent: list[float] | None = None) -> Grid:
        """From a summary's axes. `extent` gives the ends of each."""
        by_columns = len(records) > 1 and records[0].get("name") == "index 1"
        if by_columns:
            records = records[::-1]
        if extent and len(extent) != 2 * len(records):
            raise ValueError(f"--extent needs two ends for each of the {len(records)} axes")
        axes = []
        for number, record in enumerate(records):
            name, size, points = record.get("name") or "index", record["size"], record.get("points")
            if extent:
                name, points = name if points else "xyzw"[number % 4], extent[2 * number:][:2]
            if points and len(points) != size:
                points = np.linspace(points[0], points[-1], size).tolist()
            axes.append(Axis(name, np.array(points or range(size), dtype=float), bool(points)))
        return cls(axes, by_columns)

    @classmethod
    def plain(cls, shape: list[int], extent: list[float] | None = None) -> Grid:
        names = ["index"] if len(shape) == 1 else ["i", "j", "k"]
        return cls.of([{"name": name, "size": size} for name, size in zip(names + len(shape) * [""], shape)], extent)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.points) for axis in reversed(self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def arrange(self, name: str, values: Any) -> Any:
        """A number, a vector or an array as an array on the grid."""
        if values.ndim == 0:
            return np.full(self.shape, values)
        if values.size != self.size:
            raise ValueError(f"the {name} has {values.size} values, but the run's shape is {list(self.shape[::-1])}")
        return values.reshape(self.shape, order="F" if self.by_columns and values.squeeze().ndim < 2 else "C")
