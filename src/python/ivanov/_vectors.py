"""From what users hold to PETSc's vectors, and back."""
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import collectively, free_dropped_objects
from ._callbacks import Lend, as_it_is
from ._errors import InputError
from ._grids import grid_of, natural_indices, natural_shape
from ._labels import Labels, indices_of
from ._numbers import COMPLEX_BUILD, number_array, real_array


def own_entries(vector: Any) -> Any:
    return vector.getArray(readonly=True)


def set_own_entries(vector: Any, values: Any) -> None:
    vector.array[:] = values


def gathered(vector: Any, everywhere: bool = True) -> Any:
    """A copy of all entries, on every rank or on the first."""
    if vector.comm.size == 1:
        return own_entries(vector).copy()
    scatter, whole = (PETSc.Scatter.toAll if everywhere else PETSc.Scatter.toZero)(vector)
    scatter.scatter(vector, whole)
    scatter.destroy()
    return own_entries(whole).copy()


def communicator(*objects: Any) -> Any:
    """That of the PETSc objects among these. Arrays alone are solved by each rank for itself."""
    comms = [each.comm for each in objects if isinstance(each, PETSc.Object)]
    if any(comm == PETSc.COMM_NULL for comm in comms):
        raise InputError("a PETSc object was destroyed, or never created")
    sizes = sorted({comm.size for comm in comms})
    if len(sizes) > 1:
        raise InputError(f"the PETSc objects must share a communicator, but have {sizes[0]} and {sizes[-1]} ranks")
    return comms[0] if comms else PETSc.COMM_SELF


def make_vector(comm: Any, sizes: Any) -> Any:
    vector = PETSc.Vec().create(comm)
    vector.setSizes(sizes)
    vector.setType("standard")
    return vector


def without_ones(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return len(shape) <= len(to) and all(size in (1, other) for size, other in zip(shape[::-1], to[::-1]))


@dataclass(frozen=True)
class Space:
    """Where x or the data live. Users see Vecs if `shape` is None, and otherwise whole arrays of that shape.

    grid: a DMDA whose natural order whole arrays have.
    extent: the shape that a sigma or a bound broadcasts to, if it is not `shape`.
    lend: makes from a function what the compiled module may keep.
    gaps: a flat mask of the data that are left out, if there are any.
    complex: whether its entries are. On a real PETSc its Vecs then hold pairs, and are twice as long as `like`.
    """

    name: str
    like: Any
    shape: tuple[int, ...] | None
    grid: Any = None
    extent: tuple[int, ...] | None = None
    lend: Lend = as_it_is
    labels: Labels = field(default_factory=Labels)
    gaps: Any = None
    complex: bool = False

    @staticmethod
    def of(
        name: str, comm: Any, vecs: bool, layouts: list[Any], values: dict[str, Any], lend: Lend = as_it_is
    ) -> Space | None:
        """Laid out by the first Vec among `values` and `layouts`, or else by the first array. None if there is none."""
        free_dropped_objects(comm)  # Every call starts here, also one whose input is then refused.
        given = {key: value for key, value in values.items() if value is not None}
        likes = [value for value in (*given.values(), *layouts) if isinstance(value, PETSc.Vec)]
        shapes = [number_array(value, key).shape for key, value in given.items() if not isinstance(value, PETSc.Vec)]
        sizes = [each for each in layouts if isinstance(each, int)] + [int(np.prod(each)) for each in shapes if each]
        if not likes and not sizes:
            return None
        alike = [each for each in likes if np.array_equal(each.getOwnershipRanges(), likes[0].getOwnershipRanges())]
        on_grid = [each for each in alike if grid_of(each)]
        # A Vec of the user's own says what kind of Vec their functions want.
        own = any(isinstance(value, PETSc.Vec) for value in given.values())
        like = (likes if own else on_grid + likes)[0].duplicate() if likes else make_vector(comm, sizes[0])
        like.zeroEntries()
        if like.size == 0:
            raise InputError(f"{name} has no entries")
        arrays = [each for each in shapes if len(without_ones(each)) > 1 and np.prod(each) == like.size]
        shape = None if vecs else arrays[0] if arrays else (like.size,)
        return Space(name, like, shape, grid_of(on_grid[0]) if on_grid else None, lend=lend)

    def flat(self) -> Space:
        return replace(self, shape=(self.like.size,))

    @property
    def paired(self) -> bool:
        return self.complex and not COMPLEX_BUILD

    @cached_property
    def stored(self) -> Any:
        """Lays out the library's Vecs."""
        return make_vector(self.like.comm, [2 * each for each in self.like.sizes]) if self.paired else self.like

    def numbers(self, entries: Any) -> Any:
        """Those that a Vec's entries stand for."""
        return entries.view(complex) if self.paired else entries if self.complex else entries.real

    def array(self, value: Any, name: str) -> Any:
        return (number_array if self.complex else real_array)(value, name)

    def set_own(self, out: Any, values: Any) -> None:
        self.numbers(out.array)[:] = values
        if COMPLEX_BUILD and not self.complex:
            out.array.imag[:] = 0

    @cached_property
    def order(self) -> Any:
        """Picks the entries of a Vec, on all ranks, from a whole array. None if they are in the same order."""
        return natural_indices(self.grid) if self.grid and self.grid.dim > 1 and self.grid.comm.size > 1 else None

    def own_places(self) -> Any:
        """Picks this rank's entries from a whole array."""
        own = slice(*self.like.owner_range)
        return own if self.order is None else self.order[own]

    def whole(self, vector: Any, everywhere: bool = True) -> Any:
        """A flat copy of all entries, on every rank or on the first."""
        entries = np.ascontiguousarray(self.numbers(gathered(vector, everywhere)))
        if len(entries) and self.order is not None:
            entries[self.order] = entries.copy()
        return entries

    def require_orientation(self, shape: tuple[int, ...], name: str) -> None:
        given, own = without_ones(shape), without_ones(self.shape or ())
        if min(len(given), len(own)) > 1 and given != own:
            raise InputError(f"{name} has the shape {shape}, and {self.name} has {self.shape}")
        natural = without_ones(natural_shape(self.grid)) if self.grid else given
        if given != natural and sorted(given) == sorted(natural):
            raise InputError(f"{name} has the shape {shape}, and its grid has {natural}, with the first axis last")

    def store(self, value: Any, out: Any, name: str) -> None:
        """Copies a Vec, a whole array, or an array of this rank's entries. Not collective."""
        if isinstance(value, PETSc.Vec):
            if value.sizes != out.sizes:
                raise InputError(f"{name} has the sizes {value.sizes}, and {self.name} has {out.sizes}")
            return set_own_entries(out, own_entries(value))
        array = self.array(value, name)
        if array.size == self.like.size:
            self.require_orientation(array.shape, name)
            self.labels.meet(indices_of(value), name)
            self.set_own(out, array.reshape(-1)[self.own_places()])
        elif array.size == out.local_size and self.shape is None:
            self.set_own(out, array.reshape(-1))
        else:
            self.require_orientation(array.shape, name)
            has = f"the shape {array.shape}" if array.ndim > 1 else f"{array.size} entries"
            raise InputError(f"{name} has {has}, and {self.name} has {self.like.size}")

    def vector(self, value: Any, name: str, broadcast: bool = False) -> Any:
        """A Vec or None as it is, or a new Vec from a number or an array."""
        if value is None or isinstance(value, PETSc.Vec):
            return value
        out = self.stored.duplicate()

        def fill() -> None:
            array, shape = self.array(value, name), self.extent or self.shape or (self.like.size,)
            fits = array.size == self.like.size or array.size == out.local_size and self.shape is None
            if array.ndim == 0:
                self.set_own(out, array)
            elif broadcast and not fits and broadcasts(array.shape, shape):
                indices = indices_of(value)
                self.labels.meet([each if size > 1 else None for each, size in zip(indices, array.shape)], name)
                self.store(np.broadcast_to(array, shape), out, name)
            else:
                self.store(value, out, name)

        collectively(out.comm, fill)
        return out

    def real(self) -> Space:
        return replace(self, complex=False)

    def for_both_parts(self, vector: Any) -> Any:
        """From a Vec of `real()`, or None, to the library's."""
        if vector is None or not self.paired:
            return vector
        out = self.stored.duplicate()
        out.array[:] = own_entries(vector).repeat(2)
        return out

    def of_either_part(self, vector: Any) -> Any:
        """The way back, for flags."""
        if vector is None or not self.paired:
            return vector
        out = self.like.duplicate()
        out.array[:] = own_entries(vector).reshape(-1, 2).max(axis=1)
        return out

    def copy(self, vector: Any) -> Any:
        """What a user may keep and change."""
        return vector.copy() if self.shape is None else self.whole(vector).reshape(self.shape)

    def view(self, vector: Any) -> Any:
        """What a user may read until the callback returns."""
        if self.shape is None:
            return vector
        return (self.numbers(own_entries(vector)) if vector.comm.size == 1 else self.whole(vector)).reshape(self.shape)

    # On a complex PETSc, the library's transposes take no conjugate. Those of users do, as SciPy's rmatvec does.

    def adjoint_view(self, vector: Any) -> Any:
        if self.complex and COMPLEX_BUILD:
            vector = vector.copy()
            vector.conjugate()
        return self.view(vector)

    def from_adjoint(self, function: Callable[..., Any] | None, of: Space) -> Any:
        """For a function that takes vectors of `of` back to this space."""
        if function is None or not of.complex:
            return function
        given = function

        def converted(*arguments: Any) -> Any:
            value = given(*arguments)
            value = own_entries(value) if isinstance(value, PETSc.Vec) else value
            return np.conj(value) if self.complex else np.real(value)

        return converted

    def returning(self, function: Callable[..., Any] | None, name: str, *shown: Callable[[Any], Any]) -> Any:
        """From a function that returns a vector of this space to a callback that fills its last argument."""
        if function is None:
            return None
        given = function

        def callback(*vectors: Any) -> None:
            value = given(*(show(vector) for show, vector in zip(shown, vectors)))
            self.store(value, vectors[-1], f"what {name} returned")

        return callback
