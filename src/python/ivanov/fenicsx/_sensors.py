"""From points and forms to the matrix that reads a state."""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from .._errors import InputError
from .._numbers import COMPLEX_BUILD
from .._vectors import make_vector, own_entries
from ._conjugates import without_conjugates
from ._forms import Variables, compiled
from ._functions import assemble_into, differentiate, vector_like
from ._points import as_points, rows_at
from ._sparse import Entries, global_numbers, matrix_of
from ._unknowns import is_same
from ._versions import is_space


@dataclass(frozen=True, eq=False)
class Points:
    """Sensors, or point sources, at these coordinates.

    of: a subspace of the state's, such as V.sub(0). By default, a point has every component of the state.
    strengths: for a source, a number for each point and component.
    """

    points: Any
    of: Any = None
    strengths: Any = 1.0


def subspace(given: Any, space: Any) -> Any:
    part = given.function_space if isinstance(given, fem.Function) else space if given is None else given
    if not is_space(part) or not space.contains(part):
        raise InputError("sensors and sources must name the state's space, or a subspace of it such as V.sub(0)")
    return part


def point_load(source: Points, space: Any) -> Any:
    """This rank's entries of the load vector."""
    points = as_points(source.points, space.mesh, "point source")
    (rows, columns, values), count = rows_at(space, subspace(source.of, space), points, "point source")
    strengths = np.ravel(source.strengths)
    if np.iscomplexobj(strengths) and not COMPLEX_BUILD:
        raise InputError("complex strengths need a complex PETSc")
    if strengths.size not in (1, count):
        raise InputError(f"the source has {strengths.size} strengths, and its points have {count} components")
    one = make_vector(space.mesh.comm, 1)
    column = matrix_of([(columns, 0, values * np.resize(strengths, count)[rows])], vector_like(space), one)
    one.set(1)
    return own_entries(column * one).copy()


def nonzero(row: int, values: Any, like: Any) -> Entries:
    places = np.flatnonzero(values)
    return row, like.owner_range[0] + places, values[places]


class Reading:
    """A form that is linear in the state, but for a term without it."""

    def __init__(self, form: Any, at: Variables) -> None:
        arguments = form.arguments()
        self.form = at.adopt(ufl.action(without_conjugates(form)[0], at.state) if len(arguments) == 1 else form)
        by_state = differentiate(self.form, at.u)
        own = all(each.ufl_function_space() == at.space for each in arguments) and len(arguments) < 2
        if not own or by_state is None or at.u in by_state.coefficients():
            raise InputError("a sensor's form must be linear in the state or in its test function")
        self.by_state, self.value = compiled(by_state), fem.form(self.form) if not arguments else None
        at.u.x.array[:] = 0
        self.varies = any(at.held_by(self.form)) or bool(self.value and self.total(at))
        if self.varies:
            self.value = self.value or fem.form(self.form)
            self.by_coefficient = [compiled(differentiate(self.form, each.value)) for each in at.fields]

    def total(self, at: Variables) -> Any:
        return at.space.mesh.comm.allreduce(fem.assemble_scalar(self.value))


class Sensors:
    """Those of one source, or of all. `field` is the space of the readings, if they are a whole field."""

    def __init__(self, given: Any, at: Variables) -> None:
        self.at, self.state, self.field = at, vector_like(at.space), None
        self.points = np.zeros((0, 3))
        self.varying: dict[int, Reading] = {}
        self.entries: list[Entries] = []
        self.filled_for: Any = None
        whole = is_space(given) or isinstance(given, fem.Function)
        self.like = self.take_field(subspace(given, at.space)) if whole else self.take_list(given)
        self.matrix = matrix_of(self.entries, self.like, self.state)
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)

    def take_field(self, part: Any) -> Any:
        self.field, places = part.collapse() if part.component() else (part, np.arange(self.state.local_size))
        like = vector_like(self.field)
        columns = global_numbers(self.at.space, np.ravel(places)[: like.local_size])
        self.entries = [(np.arange(*like.owner_range), columns, 1.0)]
        return like

    def take_list(self, given: Any) -> Any:
        space, count = self.at.space, 0
        sensors: list[Any] = []
        for each in [given] if isinstance(given, (ufl.Form, Points)) else given:
            if is_space(each) or isinstance(each, fem.Function):
                raise InputError("a whole field must be the only sensor, and not in a list")
            if isinstance(each, (ufl.Form, Points)):
                sensors.append(each)
            elif sensors and isinstance(sensors[-1], list):
                sensors[-1].append(each)
            else:
                sensors.append([each])
        for sensor in (Points(each) if isinstance(each, list) else each for each in sensors):
            if isinstance(sensor, Points):
                points = as_points(sensor.points, space.mesh)
                (rows, columns, values), added = rows_at(space, subspace(sensor.of, space), points, "sensor")
                self.entries.append((rows + count, columns, values))
                self.points = np.r_[self.points, points]
            elif (reading := Reading(sensor, self.at)).varies:
                self.varying[count], added = reading, 1
            else:
                self.entries.append(nonzero(count, assemble_into(self.at.by_u, reading.by_state), self.state))
                added = 1
            count += added
        if not count:
            raise InputError("there are no sensors")
        return make_vector(space.mesh.comm, count)

    def refill(self, x: Any) -> None:
        """For the coefficient that the forms hold, which has these entries."""
        if is_same(self.filled_for, [x], self.at.space.mesh.comm):
            return
        self.filled_for = [x.copy()]
        work = self.at.by_u
        rows = [nonzero(row, assemble_into(work, each.by_state), self.state) for row, each in self.varying.items()]
        if rows:
            whole = matrix_of(self.entries + rows, self.like, self.state)
            whole.copy(self.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            whole.destroy()

    def read(self, u: Any, out: Any) -> None:
        """Of a state that the forms hold too."""
        self.matrix.mult(u, out)
        first, last = out.owner_range
        for row, reading in self.varying.items():
            value = reading.total(self.at)
            if first <= row < last:
                out.array[row - first] = value

    def derivative(self) -> Any:
        """Of the readings by x, at the state and the coefficient that the forms hold."""
        x, rows = self.at.unknowns.like.duplicate(), []
        for row, reading in self.varying.items():
            x.zeroEntries()
            for field, forms in zip(self.at.fields, reading.by_coefficient):
                field.add_transposed(assemble_into(field.work, forms), x)
            rows.append(nonzero(row, own_entries(x), x))
        return matrix_of(rows, self.like, x)
