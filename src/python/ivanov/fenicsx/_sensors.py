"""From points and forms to the matrix that reads a state."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError
from .._vectors import real_array
from ._functions import assemble_into, differentiate, owned_count
from ._versions import cells_at

Row = tuple[Any, Any]  # This rank's share of a reading: local numbers of the state's entries, and their factors.
NO_SHARE: Row = (np.zeros(0, int), np.zeros(0))


def as_points(sensors: list[Any], mesh: Any) -> Any:
    """With three coordinates each."""
    points, axes = real_array(sensors, "the sensors"), mesh.geometry.dim
    points = points[:, None] if points.ndim == 1 and axes == 1 else points
    if points.ndim != 2 or points.shape[1] not in (axes, 3) or not np.isfinite(points).all():
        raise InputError(f"each sensor must be a form, or a point with {axes} finite coordinates")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def point_rows(points: Any, probe: Any) -> list[list[Row]]:
    """For each point, a row for each component of the state. The first rank that has the point gives them."""
    space = probe.function_space
    mesh, block = space.mesh, space.dofmap.bs
    if space.num_sub_spaces > block:
        raise InputError("a state of mixed elements takes its sensors as forms, and not as points")
    cells = cells_at(mesh, points)
    owners = np.array([mesh.comm.rank if len(each) else mesh.comm.size for each in cells])
    mesh.comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    for point in points[owners == mesh.comm.size]:
        raise InputError(f"the sensor at {point[: mesh.geometry.dim].tolist()} lies outside the mesh")

    def rows(point: Any, cell: int) -> list[Row]:
        entries = (block * space.dofmap.cell_dofs(cell)[:, None] + np.arange(block)).ravel()
        values = []
        for entry in entries:
            probe.x.array[entry] = 1
            values.append(np.ravel(probe.eval(point[None], np.array([cell], np.int32))))
            probe.x.array[entry] = 0
        return [(entries, component) for component in np.transpose(values)]

    probe.x.array[:] = 0
    absent = [NO_SHARE] * int(np.prod(probe.ufl_shape))
    return [rows(at, found[0]) if own else absent for at, found, own in zip(points, cells, owners == mesh.comm.rank)]


def form_row(form: Any, state: Any, coefficient: Any, work: Any) -> Row:
    problem = "a sensor's form must be linear in the state or in its test function, and free of the coefficient"
    linear = form if form.arguments() else differentiate(form, state)
    if linear is None or len(linear.arguments()) != 1 or {state, coefficient} & set(linear.coefficients()):
        raise InputError(problem)
    if linear.arguments()[0].ufl_function_space() != state.function_space:
        raise InputError(problem)
    if linear is not form:
        work.x.array[:] = 0
        if work.function_space.mesh.comm.allreduce(fem.assemble_scalar(fem.form(ufl.replace(form, {state: work})))):
            raise InputError(problem)
    values = assemble_into(work, [fem.form(linear)])
    return np.flatnonzero(values), values[values != 0]


def observation_matrix(sensors: Any, state: Any, coefficient: Any) -> tuple[Any, Any]:
    """The matrix, and the sensors that are points."""
    space, work = state.function_space, fem.Function(state.function_space)
    sensors = [sensors] if isinstance(sensors, ufl.Form) else list(sensors)
    if not sensors:
        raise InputError("there are no sensors")
    places = [each for each in sensors if not isinstance(each, ufl.Form)]
    points = as_points(places, space.mesh) if places else np.zeros((0, 3))
    at_points = iter(point_rows(points, work) if places else [])
    rows: list[Row] = []
    for sensor in sensors:
        rows += [form_row(sensor, state, coefficient, work)] if isinstance(sensor, ufl.Form) else next(at_points)

    matrix = PETSc.Mat().create(space.mesh.comm)
    matrix.setSizes((len(rows), (owned_count(space), PETSc.DECIDE)))
    matrix.setType("aij")
    matrix.setUp()
    lengths = space.mesh.comm.allreduce(np.array([len(entries) for entries, _ in rows], PETSc.IntType))
    lengths, (own, total) = lengths[slice(*matrix.owner_range)], matrix.sizes[1]
    matrix.setPreallocationNNZ((np.minimum(lengths, own), np.minimum(lengths, total - own)))
    block = space.dofmap.index_map_bs
    for number, (entries, values) in enumerate(rows):
        blocks = np.asarray(space.dofmap.index_map.local_to_global((entries // block).astype(np.int32)))
        matrix.setValues(number, (block * blocks + entries % block).astype(PETSc.IntType), values)
    matrix.assemble()
    return matrix, points
