"""The metric on a coefficient's space."""
from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from .._errors import InputError
from .._metrics import Metric, mesh_metric
from ._functions import assembled_matrix
from ._versions import is_continuous

DEFAULT_SHARE = 0.2


def longest_side(mesh: Any) -> float:
    ends = np.array([(sign * mesh.geometry.x).max(axis=0, initial=-np.inf) for sign in (-1, 1)])
    mesh.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return float(ends.sum(axis=0).max())


def metric(space: Any, length: float | str | None = None, smoothness: str | None = None) -> Metric:
    """The metric of `ivanov.mesh_metric` on a function space. Between discontinuous cells, jumps count as slopes.

    length: by default, a fifth of the longest side of the mesh's bounding box. Zero gives L2, and "auto" lets the
        data choose it, and the smoothness unless that is given.
    """
    mesh = space.mesh
    length = DEFAULT_SHARE * longest_side(mesh) if length is None else length
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffness = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    if not is_continuous(space):
        ghosts = mesh.comm.allreduce(mesh.topology.index_map(mesh.topology.dim).num_ghosts)
        if length and mesh.comm.size > 1 and not ghosts:
            raise InputError("on several ranks, a discontinuous coefficient needs a mesh with GhostMode.shared_facet")
        stiffness += ufl.inner(ufl.jump(u), ufl.jump(v)) / ufl.avg(ufl.CellDiameter(mesh)) * ufl.dS
    mass = assembled_matrix(ufl.inner(u, v) * ufl.dx)
    return mesh_metric(assembled_matrix(stiffness) if length else mass, mass, length, smoothness)
