"""The metric on a coefficient's space, or on a part of its mesh."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError
from .._metrics import Metric, mesh_metric
from ._functions import assembled_matrix, one_sided, vector_like
from ._unknowns import entries_on
from ._versions import is_continuous, is_real, make_space

DEFAULT_SHARE = 0.2


def default_length(mesh: Any) -> float:
    ends = np.array([(sign * mesh.geometry.x).max(axis=0, initial=-np.inf) for sign in (-1, 1)])
    mesh.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return DEFAULT_SHARE * float(ends.sum(axis=0).max())


class Region:
    """Where a space's functions count: the whole mesh, or a measure of it."""

    def __init__(self, space: Any, measure: Any = None) -> None:
        self.space, self.whole = space, measure is None
        self.measure = ufl.dx if measure is None else measure
        self.on_facets = self.measure.integral_type() != "cell"
        # DOLFINx 0.5.2 does not know those made after a mesh's first compilation for the same as those made before.
        self.trial, self.test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.entries = None
        if measure is not None:
            numbers = vector_like(space).owner_range[0] + entries_on(space, measure)
            self.entries = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=space.mesh.comm)

    def slope(self, function: Any) -> Any:
        """The gradient, which on facets is that along them."""
        slope, normal = ufl.grad(function), ufl.FacetNormal(self.space.mesh)
        if not self.on_facets:
            return slope
        return ufl.dot(slope, ufl.Identity(normal.ufl_shape[0]) - ufl.outer(normal, normal))

    def integral(self, integrand: Any) -> Any:
        return one_sided(integrand, self.measure) * self.measure

    def matrix(self, form: Any, rows: Region | None = None) -> Any:
        """Assembles a bilinear form, and keeps the region's entries. `rows` is that of another test space."""
        matrix = assembled_matrix(form)
        return matrix if self.whole else matrix.createSubMatrix((rows or self).entries, self.entries)

    def jumps(self) -> Any:
        """The product of the jumps of a trial and a test function, on the facets inside the region."""
        mesh = self.space.mesh
        if self.on_facets:
            raise InputError("a coefficient on facets must be continuous, unless its length is 0")
        if mesh.comm.size > 1 and not mesh.comm.allreduce(mesh.topology.index_map(mesh.topology.dim).num_ghosts):
            raise InputError("on several ranks, a discontinuous coefficient needs a mesh with GhostMode.shared_facet")
        product = ufl.inner(ufl.jump(self.trial), ufl.jump(self.test))
        if self.whole:
            return product
        inside = fem.Function(make_space(mesh, "DG", 0))
        inside.x.array[entries_on(inside.function_space, self.measure)] = 1
        inside.x.scatter_forward()
        return inside("+") * inside("-") * product


def metric(space: Any, length: float | str | None = None, smoothness: str | None = None, on: Any = None) -> Metric:
    """The metric of `ivanov.mesh_metric` on a function space. Between discontinuous cells, jumps count as slopes.

    length: by default, a fifth of the longest side of the mesh's bounding box. Zero gives L2, and "auto" lets the
        data choose it, and the smoothness unless that is given.
    on: the measure of a coefficient that is `On` one.
    """
    region, mesh = Region(space, on), space.mesh
    length = 0 if is_real(space) else default_length(mesh) if length is None else length
    u, v = region.trial, region.test
    mass = region.matrix(region.integral(ufl.inner(u, v)))
    if not length:
        return mesh_metric(mass, mass, 0, smoothness)
    stiffness = region.integral(ufl.inner(region.slope(u), region.slope(v)))
    if not is_continuous(space):
        stiffness += region.jumps() / ufl.avg(ufl.CellDiameter(mesh)) * ufl.dS
    return mesh_metric(region.matrix(stiffness), mass, length, smoothness)
