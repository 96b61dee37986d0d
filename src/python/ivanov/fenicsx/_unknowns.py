"""The coefficients of an equation, and their places in x."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError
from .._vectors import Space, make_vector, own_entries
from ._functions import assembled_matrix, load, one_sided, owned_count, vector_like
from ._sparse import matrix_of
from ._transfer import function_in, interpolation
from ._versions import make_space


@dataclass(frozen=True, eq=False)
class On:
    """A Function that is unknown only on a measure, such as ds(1) or dx(2). Elsewhere it keeps its values."""

    function: Any
    measure: Any


def entries_on(space: Any, measure: Any) -> Any:
    """The local numbers of the owned entries whose basis functions do not vanish on the measure."""
    square = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space))
    masses = assembled_matrix(one_sided(square, measure) * measure).getDiagonal()
    return np.flatnonzero(masses.array.real > 1e-18 * masses.max()[1])


class Unknown:
    """One field of x. In the forms, `value` stands for it: for a Constant, a Function that is the same everywhere."""

    def __init__(self, name: str, given: Any, mesh: Any) -> None:
        self.name = name
        self.given, self.measure = (given.function, given.measure) if isinstance(given, On) else (given, None)
        self.constant = isinstance(self.given, fem.Constant) and self.measure is None
        if not self.constant and not isinstance(self.given, fem.Function):
            raise InputError("the coefficient must be a Function, a Constant, On(a Function, a measure), or several")
        self.space = (
            make_space(mesh, "Lagrange", 1, self.given.ufl_shape) if self.constant else self.given.function_space
        )
        self.value, self.change, self.work = (fem.Function(self.space) for _ in range(3))
        if self.constant:
            self.entries = np.arange(self.given.value.size if mesh.comm.rank == 0 else 0)
        else:
            whole = self.measure is None
            self.entries = np.arange(owned_count(self.space)) if whole else entries_on(self.space, self.measure)
        self.like = make_vector(mesh.comm, (len(self.entries), PETSc.DECIDE))
        if self.like.size == 0:
            raise InputError(f"the measure of {name} holds no part of the mesh")

    def place_in(self, x: Any, first: int) -> None:
        """This rank's entries go from `first` on among its entries of x."""
        self.place = slice(first, first + len(self.entries))
        numbers = x.owner_range[0] + np.arange(first, self.place.stop)
        # For each entry of the user's own array, its number in x, or -1.
        if self.constant:
            self.columns = self.space.mesh.comm.bcast(numbers)
        else:
            self.work.x.array[:] = -1
            self.work.x.array[self.entries] = numbers
            self.work.x.scatter_forward()
            self.columns = self.work.x.array.real.astype(np.int64)
        self.whole = vector_like(self.space)
        columns = np.resize(self.columns, self.whole.local_size)
        self.embedding = matrix_of([(np.arange(*self.whole.owner_range), columns.clip(0), columns >= 0)], self.whole, x)

    def array(self) -> Any:
        """The user's own."""
        return self.given.value.reshape(-1) if self.constant else self.given.x.array

    def load(self, function: Any, x: Any, known: Any = None) -> Any:
        """Outside the measure, it gets the `known` values, or else zero."""
        self.embedding.mult(x, self.whole)
        load(function, self.whole)
        if known is not None and self.measure is not None:
            np.copyto(function.x.array, known, where=self.columns < 0)
        return function

    def add_transposed(self, entries: Any, out: Any) -> None:
        self.whole.array[:] = entries
        self.embedding.multTransposeAdd(self.whole, out, out)

    def own_part(self, value: Any, name: str) -> Any:
        """This rank's entries, from a Function, a function of the coordinates, a number, an array or a Vec."""
        if isinstance(value, fem.Constant) and self.constant:
            value = value.value
        if isinstance(value, ufl.core.expr.Expr) and not isinstance(value, fem.Function):
            raise InputError(f"{name} must be a Function in the coefficient's space: interpolate it there")
        if callable(value) and not self.constant:
            return function_in(self.space, value, name, "the coefficient's").x.array[self.entries]
        block = self.space.dofmap.index_map_bs
        if not self.constant and not isinstance(value, PETSc.Vec) and block > 1 and np.size(value) == block:
            return np.ravel(value)[self.entries % block]
        return own_entries(Space(self.name, self.like, None).vector(value, name)).copy()

    def shown(self, x: Any, offset: bool) -> Any:
        """A Function, or for a Constant its value. An offset, such as an error, is zero outside the measure."""
        if self.constant:
            return self.space.mesh.comm.bcast(own_entries(x)[self.place].real.copy()).reshape(self.given.ufl_shape)[()]
        return self.load(fem.Function(self.space, name=self.name), x, None if offset else self.array())


class Unknowns:
    """Each rank holds its entries of one field after those of the last."""

    def __init__(self, given: Any, mesh: Any) -> None:
        self.kind = dict if isinstance(given, Mapping) else list if isinstance(given, (list, tuple)) else None
        named: Any = given if self.kind is dict else dict(enumerate(given)) if self.kind else {"coefficient": given}
        self.fields = [Unknown(str(name), each, mesh) for name, each in named.items()]
        if len({id(each.given) for each in self.fields}) != len(self.fields) or not self.fields:
            raise InputError("there must be a coefficient, and none may be given twice")
        starts = np.cumsum([0, *(len(each.entries) for each in self.fields)])
        self.like = make_vector(mesh.comm, (int(starts[-1]), PETSc.DECIDE))
        for each, first in zip(self.fields, starts):
            each.place_in(self.like, int(first))

    def split(self, value: Any, name: str) -> list[Any]:
        """What a keyword says for each field. A dictionary goes by name, and anything else holds for all."""
        if self.kind is list and isinstance(value, (list, tuple)) and len(value) == len(self.fields):
            return list(value)
        if not isinstance(value, Mapping):
            return [value] * len(self.fields)
        names, by_name = [each.name for each in self.fields], {str(key): each for key, each in value.items()}
        for key in by_name.keys() - set(names):
            raise InputError(f"{name} names the field {key!r}, and the fields are {', '.join(names)}")
        return [by_name.get(each) for each in names]

    def vector(self, value: Any, name: str, otherwise: Any = None) -> Any:
        """A field that a dictionary leaves out takes its part of `otherwise`, a number or a Vec."""
        if value is None or isinstance(value, PETSc.Vec):
            return value
        x = self.like.duplicate()
        for field, each in zip(self.fields, self.split(value, name)):
            if each is None and otherwise is None:
                raise InputError(f"{name} has no value for the field {field.name}")
            rest = own_entries(otherwise)[field.place] if isinstance(otherwise, PETSc.Vec) else otherwise
            x.array[field.place] = rest if each is None else field.own_part(each, name)
        return x

    def mask(self, field: Unknown) -> Any:
        mask = self.like.duplicate()
        mask.zeroEntries()
        mask.array[field.place] = 1
        return mask

    def shown(self, x: Any, offset: bool = False) -> Any:
        """In the form in which the coefficient was given."""
        values = {each.name: each.shown(x, offset) for each in self.fields}
        return values if self.kind is dict else list(values.values()) if self.kind else values["coefficient"]

    def interpolation_from(self, coarser: Unknowns) -> Any:
        """Where a coarse cell reaches beyond the measure, its other nodes share the weight."""
        kinds = [[(each.name, each.constant) for each in level.fields] for level in (self, coarser)]
        if kinds[0] != kinds[1]:
            raise InputError("the levels must have the same fields, in the same order")
        entries = []
        for fine, coarse in zip(self.fields, coarser.fields):
            rows = self.like.owner_range[0] + np.arange(fine.place.start, fine.place.stop)
            if fine.constant:
                entries.append((rows, coarse.columns[: len(rows)], 1.0))
                continue
            matrix = interpolation(coarse.space, fine.space).matMult(coarse.embedding)
            starts, columns, values = matrix.getValuesCSR()
            local = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            sums = np.bincount(local, values.real, len(starts) - 1)
            kept = (fine.columns[local] >= 0) & (sums[local] > 0)
            entries.append((fine.columns[local[kept]], columns[kept], values[kept] / sums[local[kept]]))
        return matrix_of(entries, self.like, coarser.like)


def is_same(first: Any, second: Any, comm: Any) -> bool:
    """Whether two tuples of arrays are equal on all ranks. The first may be None."""
    return bool(comm.allreduce(first is not None and all(map(np.array_equal, first, second)), MPI.LAND))
