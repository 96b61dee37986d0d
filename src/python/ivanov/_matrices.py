"""From arrays, SciPy's matrices and LinearOperators to PETSc's matrices, on the same memory where that can be."""
from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import collectively, core
from ._errors import InputError
from ._grids import vectors_of
from ._labels import indices_of
from ._numbers import number_array, require_real
from ._vectors import Space


def is_operator(value: Any) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocsr")


def is_function(value: Any) -> bool:
    """Mats and LinearOperators can be called too."""
    return callable(value) and not isinstance(value, PETSc.Mat) and not is_operator(value)


def checked(value: Any, name: str) -> Any:
    """A Mat, an operator, a sparse matrix or an array."""
    if isinstance(value, PETSc.Mat):
        return value
    if not is_operator(value) and not is_sparse(value):
        value = number_array(value, name)
    if len(value.shape) != 2:
        raise InputError(f"{name} must be a matrix, and has the shape {value.shape}")
    return value


def is_complex(value: Any) -> bool:
    """Of what `checked` returns. A Mat is not asked."""
    return np.dtype(getattr(value, "dtype", None)).kind == "c"


def layouts(value: Any, name: str) -> tuple[Any, Any]:
    """Of the range and the domain: Vecs for a Mat, None for None, and otherwise sizes."""
    if value is None:
        return None, None
    if isinstance(value, PETSc.Mat):
        return vectors_of(value)
    rows, columns = checked(value, name).shape
    return int(rows), int(columns)


def spoilt_places(value: Any) -> Any:
    """The row and the column of each entry that is not finite."""
    if isinstance(value, PETSc.Mat) or is_operator(value) or np.isfinite(value.sum()):
        return np.zeros((0, 2), int)
    if is_sparse(value):
        entries = value.tocoo()
        return np.c_[entries.row, entries.col][~np.isfinite(entries.data)]
    return np.argwhere(~np.isfinite(value))


def require_finite(value: Any, name: str, gaps: Any, symmetric: bool) -> None:
    """The rows of data that are left out may hold anything."""
    places = spoilt_places(value)
    if gaps is not None:
        places = places[~gaps[places if symmetric else places[:, :1]].any(axis=1)]
    if len(places):
        raise InputError(f"{name} is not finite in row {places[0][0]} and column {places[0][1]}, counted from 0")


def from_operator(operator: Any, name: str, rows: Space, columns: Space) -> Any:
    def product(method: str, source: Space, target: Space) -> Any:
        def apply(vector: Any) -> Any:
            try:
                return getattr(operator, method)(vector)
            except NotImplementedError as error:
                raise InputError(f"{name} needs a {method}") from error

        whole, called = target.flat(), f"the {method} of {name}"
        fill = whole.returning(apply, called, source.flat().view)
        if method == "rmatvec":
            fill = whole.returning(whole.from_adjoint(apply, source), called, source.flat().adjoint_view)
        # Inside a KSP, nothing else would tell the other ranks of an exception.
        return rows.lend(lambda vector, out: collectively(out.comm, lambda: fill(vector, out)))

    return core.shell_matrix(
        rows.stored, columns.stored, product("matvec", columns, rows), product("rmatvec", rows, columns)
    )


def own_part(matrix: Any, rows: Space, columns: Space) -> Any:
    """This rank's rows, with rows and columns in PETSc's order, and in pairs where the spaces have them."""
    part = matrix[rows.own_places()]
    part = part if columns.order is None else part[:, columns.order]
    if not rows.paired:
        return part
    kron = importlib.import_module("scipy.sparse").kron if is_sparse(part) else np.kron
    width = 2 if columns.paired else 1
    pairs = kron(part.real, np.eye(2)[:, :width]) + kron(part.imag, np.array([[0, -1], [1, 0]])[:, :width])
    return pairs.tocsr() if is_sparse(part) else pairs


def from_sparse(matrix: Any, rows: Space, columns: Space) -> Any:
    comm, sizes = rows.like.comm, (rows.stored.sizes, columns.stored.sizes)
    matrix = own_part(matrix.tocsr(), rows, columns) if comm.size > 1 or rows.paired else matrix.tocsr()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    indices = (np.asarray(each, PETSc.IntType) for each in (matrix.indptr, matrix.indices))
    csr = (*indices, np.asarray(matrix.data, PETSc.ScalarType))
    if comm.size > 1:
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    return PETSc.Mat().createAIJWithArrays(sizes, csr, comm=comm)


def from_dense(array: Any, rows: Space, columns: Space) -> Any:
    own = np.asfortranarray(own_part(array, rows, columns), PETSc.ScalarType).reshape(-1, order="F")
    matrix = PETSc.Mat().createDense((rows.stored.sizes, columns.stored.sizes), array=own, comm=rows.like.comm)
    matrix.assemble()
    return matrix


def as_matrix(value: Any, name: str, rows: Space, columns: Space | None = None, finite: bool = True) -> Any:
    """A Mat, or None for None. With no `columns`, the matrix is meant to be symmetric."""
    symmetric, domain = columns is None, columns or rows

    def check() -> Any:
        matrix = checked(value, name)
        if not isinstance(matrix, PETSc.Mat) and tuple(matrix.shape) != (rows.like.size, domain.like.size):
            sides = {side.name: f"{side.name} has {side.like.size} entries" for side in (rows, domain)}
            raise InputError(f"{name} is {matrix.shape[0]} x {matrix.shape[1]}, but {' and '.join(sides.values())}")
        if not rows.complex and not isinstance(matrix, PETSc.Mat):
            require_real(matrix, name)
        for side, index, part in zip((rows, domain), indices_of(value), ("rows", "columns")):
            side.labels.meet([index], f"the {part} of {name}")
        if finite:
            require_finite(matrix, name, rows.gaps, symmetric)
        return matrix

    if isinstance(value, PETSc.Mat) and rows.paired:
        raise InputError(f"{name} is a Mat of a real PETSc, but the data are complex: give an array or SciPy's matrix")
    if value is None or isinstance(value, PETSc.Mat):
        return value
    value = collectively(rows.like.comm, check)
    if is_operator(value):
        return from_operator(value, name, rows, domain)
    convert: Callable[[Any, Space, Space], Any] = from_sparse if is_sparse(value) else from_dense
    # PETSc keeps sparse matrices by rows and dense ones by columns. The other order is its transpose's.
    transposed = value.format == "csc" if is_sparse(value) else value.flags.c_contiguous
    # The library can clear the rows of missing data only in a matrix that has rows.
    if not transposed or rows.complex or (rows.gaps is not None and len(spoilt_places(value))):
        return convert(value, rows, domain)
    transpose = convert(value.T, domain, rows)
    return transpose if symmetric else PETSc.Mat().createTranspose(transpose)
