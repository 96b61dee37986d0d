"""From a state equation c(u, x) = 0 to a forward model."""
from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._callbacks import Lend, as_it_is
from ._errors import InputError
from ._grids import grid_of, mark
from ._matrices import as_matrix, checked, is_complex, layouts
from ._models import Forward
from ._numbers import COMPLEX_BUILD, real_array
from ._options import petsc_options_set
from ._vectors import Space, make_vector


class PdePoint(NamedTuple):
    """Where a callback of a `Pde` is evaluated: the source from 0, and the Vecs of the state and the coefficient."""

    source: int
    u: Any
    x: Any


@contextmanager
def petsc_messages() -> Iterator[None]:
    """The library silences PETSc's errors, which would leave those of a callback's own calls without their text."""
    PETSc.Sys.pushErrorHandler("python")
    try:
        yield
    finally:
        PETSc.Sys.popErrorHandler()


def filling(function: Callable[..., Any] | None, name: str, point: Any = PdePoint) -> Callable[..., None] | None:
    if function is None:
        return None
    given = function

    def callback(first: Any, *others: Any) -> None:
        with petsc_messages():
            returned = given(point(*first) if isinstance(first, tuple) else first, *others)
        if returned is not None and not any(returned is each for each in (first, *others)):
            raise InputError(f"the PDE's {name} must fill its last argument, and not return a value")

    return callback


class StateEquation(Forward):
    """What a steady PDE and one in time have alike."""

    linear: bool
    prefix: str

    @abstractmethod
    def _matrices(self) -> list[Any]:
        """Mats that act on the state."""

    def _state(self) -> Space:
        like = layouts(self._matrices()[0], "the PDE's matrix")[1]
        return Space("the state", like, None, grid_of(like), complex=COMPLEX_BUILD)

    def _state_prefixes(self) -> list[str]:
        return [self.prefix] if self.linear else [self.prefix, self.prefix + "newton_"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Pde(StateEquation):
    """A discretised PDE, as a forward model. Its callbacks take a `PdePoint` and Vecs, and fill their outputs.

    matrix: a preallocated Mat for dc/du, or a list with one for each source. Sources with one Mat share an operator.
    observation: any kind of matrix from a state to its readings; the data are then (sensors, sources). Or a list
        with one for each source; the data then hold one source's readings after another's. It may be complex also on a
        real PETSc, where it joins the two parts of a wave, which are components of the state.
    residual(at, c): c = c(u, x).
    state_jacobian(at, matrix): fills and assembles dc/du.
    parameter_product(at, v, out), parameter_transpose(at, p, out): (dc/dx) v and (dc/dx)^T p.
    second_order(at, p, du, dx, out_u, out_x): the Hessian of p^T c times (du, dx).
    linear: whether c = A(x) u - f. Otherwise a SNES solves it, from initial_state(source, u) or from zero.
    symmetric: whether dc/du is symmetric.
    configure(ksp): sets up each linear solver, before it reads the options that start with `prefix`. What neither
        sets is chosen by the matrix.
    null_weights: a singular matrix needs its NullSpace. States are orthogonal to that, under these weights if given.
    sense(at, y): for readings C(x) u + h(x) that hold the coefficient. After each solve, it refills the source's
        observation with C(x), sets y, and returns the Mat dy/dx.

    On a complex PETSc, c must be holomorphic in u. No transpose takes a conjugate, and `symmetric` means A^T = A.
    """

    matrix: Any
    observation: Any
    residual: Callable[[PdePoint, Any], Any]
    state_jacobian: Callable[[PdePoint, Any], Any]
    parameter_product: Callable[[PdePoint, Any, Any], Any]
    parameter_transpose: Callable[[PdePoint, Any, Any], Any]
    second_order: Callable[[PdePoint, Any, Any, Any, Any, Any], Any] | None = None
    sources: int = 1
    linear: bool = True
    symmetric: bool = False
    initial_state: Callable[[int, Any], Any] | None = None
    configure: Callable[[Any], Any] | None = None
    prefix: str = "state_"
    null_weights: Any = None
    sense: Callable[[PdePoint, Any], Any] | None = None

    def _has_own_sensors(self) -> bool:
        several = isinstance(self.observation, (list, tuple))
        return several and all(isinstance(each, PETSc.Mat) or np.ndim(each) == 2 for each in self.observation)

    def _matrices(self) -> list[Any]:
        matrices = list(self.matrix) if isinstance(self.matrix, (list, tuple)) else [self.matrix] * max(self.sources, 1)
        if not matrices or not all(isinstance(each, PETSc.Mat) for each in matrices):
            raise InputError("the PDE's matrix must be a petsc4py Mat, or a list of them")
        return matrices

    def _may_be_complex(self) -> bool:
        given = self.observation if self._has_own_sensors() else [self.observation]
        return COMPLEX_BUILD or any(each is not None and is_complex(checked(each, "observation")) for each in given)

    def _compiled(self, lend: Lend = as_it_is) -> Any:
        state = replace(self._state(), lend=lend)

        def sensors(observation: Any) -> Any:
            told = [layouts(observation, "observation")[0]]
            readings = Space.of("the readings", state.like.comm, True, told, {}, lend)
            readings = readings and replace(readings, complex=self._may_be_complex())
            return readings and as_matrix(observation, "observation", readings, state)

        if self._has_own_sensors():
            converted = {id(each): sensors(each) for each in self.observation}
            observed = {"observations": [converted[id(each)] for each in self.observation]}
        else:
            observed = {"observation": sensors(self.observation)}
        names = "residual state_jacobian parameter_product parameter_transpose second_order initial_state configure"
        callbacks = {name: lend(filling(getattr(self, name), name)) for name in names.split()}
        kinds = {"sources": self.sources, "linear": self.linear, "symmetric": self.symmetric, "prefix": self.prefix}
        callbacks["sense"] = self.sense and lend(self._sensed)
        weights = state.vector(self.null_weights, "null_weights")
        return core.Pde(matrices=self._matrices(), null_weights=weights, **observed, **callbacks, **kinds)

    def _sensed(self, at: tuple[int, Any, Any], readings: Any) -> Any:
        assert self.sense
        with petsc_messages():
            return self.sense(PdePoint(*at), readings)

    def _states(self, x: Any, petsc_options: Mapping[str, Any] | None) -> list[Any]:
        with petsc_options_set(petsc_options):
            model = core.pde_model(self._compiled())
            self._evaluate(model, x, core.data_vector(self._compiled()))
            return list(model.states(x))

    def _layouts(self) -> tuple[Any, Any]:
        data = core.data_vector(self._compiled())
        paired = self._may_be_complex() and not COMPLEX_BUILD
        return make_vector(data.comm, data.size // 2) if paired else data, None

    def _data_shape(self) -> tuple[int, ...] | None:
        if self._has_own_sensors() or self.sources == 1:
            return None
        return self._layouts()[0].size // self.sources, self.sources

    def _build(self, data: Space, unknown: Space) -> Any:
        if self._may_be_complex() != data.complex and not COMPLEX_BUILD:
            raise InputError("on a real PETSc, a PDE's data are complex if its observation is, and only then")
        compiled = self._compiled(unknown.lend)
        if not data.paired:
            return core.pde_model(compiled)
        # The two parts of a reading are two sensors to the library.
        own, places = core.data_vector(compiled), np.arange(*data.stored.owner_range, dtype=PETSc.IntType)
        count = 1 if self._has_own_sensors() else self.sources
        columns = (places // 2 // count * 2 + places % 2) * count + places // 2 % count
        csr = np.arange(len(places) + 1, dtype=PETSc.IntType), columns, np.ones(len(places))
        order = PETSc.Mat().createAIJ((data.stored.sizes, own.sizes), csr=csr, comm=own.comm)
        return core.composed_model(core.linear_model(order), core.pde_model(compiled), own)


def point_observations(grid: Any, points: Sequence[Sequence[float]]) -> Any:
    """A Mat that interpolates a function on a uniform DMDA at the rows of `points`. All ranks pass all points."""
    array = real_array(points, "points")
    if array.ndim != 2 and grid.dim > 1 or array.size != len(array) * grid.dim:
        raise InputError(f"points has the shape {array.shape}, and needs a column for each of {grid.dim} axes")
    padded = np.pad(array.reshape(-1, grid.dim), [(0, 0), (0, 3 - grid.dim)])
    return mark(core.point_observations(grid, padded.tolist()), None, grid)


def use_multigrid(ksp: Any, grid: Any) -> None:
    """Preconditions a KSP by geometric multigrid on a DMDA, as in a PDE's `configure`."""
    core.use_multigrid(ksp, grid)
