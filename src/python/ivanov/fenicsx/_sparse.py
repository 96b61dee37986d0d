"""Distributed matrices from entries that any rank may have."""
from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

Entries = tuple[Any, Any, Any]  # Global rows, global columns and values.


def matrix_of(entries: list[Entries], rows: Any, columns: Any) -> Any:
    """`rows` and `columns` are Vecs that lay it out. Entries at one place are added."""
    comm = rows.comm.tompi4py()
    table = np.concatenate([np.zeros((0, 3)), *(np.column_stack(np.broadcast_arrays(*each)) for each in entries)])
    table = table[table[:, 2] != 0]
    owners = np.searchsorted(rows.getOwnershipRanges()[1:], table[:, 0].real, "right")
    table = np.concatenate(comm.alltoall([table[owners == rank] for rank in range(comm.size)]))
    row, column = table[:, :2].real.astype(np.int64).T
    keys = (row - rows.owner_range[0]) * columns.size + column
    places, which = np.unique(keys, return_inverse=True)
    starts = np.searchsorted(places // columns.size, np.arange(rows.local_size + 1))
    values = np.bincount(which, table[:, 2].real, len(places)).astype(PETSc.ScalarType)
    if np.iscomplexobj(values):
        values.imag = np.bincount(which, table[:, 2].imag, len(places))
    csr = starts.astype(PETSc.IntType), (places % columns.size).astype(PETSc.IntType), values
    return PETSc.Mat().createAIJ((rows.sizes, columns.sizes), csr=csr, comm=rows.comm)


def global_numbers(space: Any, local: Any) -> Any:
    block, blocks = space.dofmap.index_map_bs, space.dofmap.index_map
    numbers = np.r_[np.arange(*blocks.local_range), blocks.ghosts].astype(np.int64)
    return block * numbers[local // block] + local % block
