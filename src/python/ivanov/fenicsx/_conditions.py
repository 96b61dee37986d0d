"""Dirichlet conditions, whose values may be unknowns."""
from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from ._forms import Variables
from ._functions import owned_count, vector_like
from ._sparse import matrix_of
from ._versions import is_on, set_boundary_values


class Conditions:
    """They fix the state at g + G x. The values are read when this is made, and by `refresh`.

    fixed: the local numbers of the fixed entries that this rank owns.
    matrix: G, with a row for each entry of the state. None if no value is unknown.
    """

    def __init__(self, conditions: list[Any], at: Variables) -> None:
        comm = at.space.mesh.comm
        if not comm.allreduce(all(is_on(each, at.space) for each in conditions), MPI.LAND):
            raise InputError("a Dirichlet condition belongs to another space than the state's, or a subspace of that")
        self.given, self.at = conditions, at
        plain, marked = (self.read(conditions, at, marker) for marker in (0, 1))
        self.fixed = np.flatnonzero(~np.isnan(plain))
        self.constants, self.work = plain[self.fixed], vector_like(at.space)
        columns = (marked - plain).real[self.fixed] - 1
        rows = self.work.owner_range[0] + self.fixed
        self.matrix = None
        if comm.allreduce((columns >= 0).any(), MPI.LOR):
            self.matrix = matrix_of([(rows, columns.clip(0), columns >= 0)], self.work, at.unknowns.like)

    @staticmethod
    def read(conditions: list[Any], at: Variables, marker: int) -> Any:
        """The values while each unknown is `marker` times its number from 1. DOLFINx does not say where they lead."""
        values, kept = at.by_u.x.array, [each.array().copy() for each in at.fields]
        values[:] = np.nan
        try:
            for each in at.fields:
                np.copyto(each.array(), marker * (each.columns + 1), where=each.columns >= 0)
            set_boundary_values(values, conditions)
        finally:
            for each, before in zip(at.fields, kept):
                each.array()[:] = before
        return values[: owned_count(at.space)].copy()

    def refresh(self) -> None:
        if self.given:
            self.constants = self.read(self.given, self.at, 0)[self.fixed]

    def change(self, v: Any) -> Any:
        """G v, on the fixed entries."""
        if self.matrix is None:
            return np.zeros(len(self.fixed))
        self.matrix.mult(v, self.work)
        return self.work.array[self.fixed]

    def values(self, x: Any) -> Any:
        return self.constants + self.change(x)

    def add_transposed(self, entries: Any, out: Any) -> None:
        if self.matrix is not None:
            self.work.array[:] = entries
            self.matrix.multTransposeAdd(self.work, out, out)
