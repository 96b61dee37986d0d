"""From what users hold to PETSc's vectors, and back."""
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import collectively
from ._errors import InputError


def real_array(value: Any, name: str) -> Any:
    """An array of doubles, which is `value` itself if it is one. A masked entry becomes NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "cSUMm" and value is not None:
            array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    require_real(array.dtype, name)
    if array.dtype != float:
        raise InputError(f"{name} must hold real numbers, and is {value!r:.60}")
    return np.where(value.mask, np.nan, array) if isinstance(value, np.ma.MaskedArray) else array


def require_real(dtype: Any, name: str) -> None:
    if np.dtype(dtype).kind == "c":
        raise InputError(f"{name} is complex, and Ivanov takes real numbers: stack the real and imaginary parts")


def own_entries(vector: Any) -> Any:
    return vector.getArray(readonly=True)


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


@dataclass(frozen=True)
class Space:
    """Where x or the data live. Users see Vecs if `shape` is None, and otherwise whole arrays of that shape."""

    name: str
    like: Any
    shape: tuple[int, ...] | None

    @staticmethod
    def of(name: str, comm: Any, vecs: bool, layouts: list[Any], values: dict[str, Any]) -> Space | None:
        """Laid out by the first Vec among `values` and `layouts`, or else by the first array. None if there is none."""
        given = {key: value for key, value in values.items() if value is not None}
        likes = [value for value in (*given.values(), *layouts) if isinstance(value, PETSc.Vec)]
        shapes = [real_array(value, key).shape for key, value in given.items() if not isinstance(value, PETSc.Vec)]
        sizes = [each for each in layouts if isinstance(each, int)] + [int(np.prod(each)) for each in shapes if each]
        if not likes and not sizes:
            return None
        like = likes[0].duplicate() if likes else make_vector(comm, sizes[0])
        like.zeroEntries()
        if like.size == 0:
            raise InputError(f"{name} has no entries")
        grids = [each for each in shapes if len(without_ones(each)) > 1 and np.prod(each) == like.size]
        return Space(name, like, None if vecs else grids[0] if grids else (like.size,))

    def flat(self) -> Space:
        return Space(self.name, self.like, (self.like.size,))

    def store(self, value: Any, out: Any, name: str) -> None:
        """Copies a Vec, a whole array, or an array of this rank's entries. Not collective."""
        if isinstance(value, PETSc.Vec):
            if value.sizes != out.sizes:
                raise InputError(f"{name} has the sizes {value.sizes}, and {self.name} has {out.sizes}")
            value = own_entries(value)
        array = real_array(value, name)
        grid, own = without_ones(array.shape), without_ones(self.shape or ())
        if min(len(grid), len(own)) > 1 and grid != own:
            raise InputError(f"{name} has the shape {array.shape}, and {self.name} has {self.shape}")
        if array.size == out.size:
            out.array[:] = array.reshape(-1)[slice(*out.owner_range)]
        elif array.size == out.local_size and self.shape is None:
            out.array[:] = array.reshape(-1)
        else:
            raise InputError(f"{name} has {array.size} entries, and {self.name} has {out.size}")

    def vector(self, value: Any, name: str) -> Any:
        """A Vec or None as it is, or a new Vec from a number or an array."""
        if value is None or isinstance(value, PETSc.Vec):
            return value
        out = self.like.duplicate()

        def fill() -> None:
            array = real_array(value, name)
            self.store(array if array.ndim else np.broadcast_to(array, out.size), out, name)

        collectively(out.comm, fill)
        return out

    def copy(self, vector: Any) -> Any:
        """What a user may keep and change."""
        return vector.copy() if self.shape is None else gathered(vector).reshape(self.shape)

    def view(self, vector: Any) -> Any:
        """What a user may read until the callback returns."""
        if self.shape is None:
            return vector
        return (own_entries(vector) if vector.comm.size == 1 else gathered(vector)).reshape(self.shape)

    def returning(self, function: Callable[..., Any] | None, name: str, *shown: Callable[[Any], Any]) -> Any:
        """From a function that returns a vector of this space to a callback that fills its last argument."""
        if function is None:
            return None
        given = function

        def callback(*vectors: Any) -> None:
            value = given(*(show(vector) for show, vector in zip(shown, vectors)))
            self.store(value, vectors[-1], f"what {name} returned")

        return callback
