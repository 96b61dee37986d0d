"""Sources over groups of ranks."""
from __future__ import annotations

import importlib
import operator
from typing import Any

from petsc4py import PETSc

from ._binding import core


class Ensemble:
    """Splits the ranks of `comm`, by default all, into groups of consecutive ones. It needs mpi4py.

    Make the same mesh and the same problem, with all of its sources, on each group's communicator. A PDE there solves
    for the group's share of the sources, and every group gets the whole answer. All groups make the same calls.

    comm: mpi4py's communicator of this rank's group.
    group: its number, from 0. The first group alone prints and writes files.
    """

    def __init__(self, groups: int, comm: Any = None) -> None:
        mpi = importlib.import_module("mpi4py.MPI")
        whole = PETSc.COMM_WORLD if comm is None else comm
        whole = whole.tompi4py() if isinstance(whole, PETSc.Comm) else whole
        self.groups = operator.index(groups)
        self.comm: Any = mpi.Intracomm(mpi.Comm.f2py(core.group_of_ensemble(whole.py2f(), self.groups)))
        self.group: int = whole.rank // self.comm.size


def in_first_group(comm: Any) -> bool:
    like = PETSc.Vec().create(comm)
    try:
        return bool(core.in_first_group(like))
    finally:
        like.destroy()
