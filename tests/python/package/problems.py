"""A small blur, its dense answers, and its parts as PETSc's objects."""
from contextlib import contextmanager

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

COMM = MPI.COMM_WORLD
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
RANKS = [COMM]
SIGMA = 0.1
A = np.exp(-(((np.arange(30)[:, None] / 30 - np.arange(20) / 20) / 0.1) ** 2))
TRUTH = 1 + np.sin(np.arange(20) / 3)
NOISE = np.random.default_rng(1).normal(size=30)
NOISE *= SIGMA * np.sqrt(30) / np.linalg.norm(NOISE)
Y = A @ TRUTH + NOISE
DIFFERENCES = np.diff(np.eye(20), axis=0)
STIFFNESS = DIFFERENCES.T @ DIFFERENCES
H1 = np.eye(20) + 4 * STIFFNESS

alone = pytest.mark.skipif(COMM.size > 1, reason="arrays alone are the same on any number of ranks")


@contextmanager
def on_ranks(comm):
    """New vectors and matrices live there."""
    RANKS.append(comm)
    try:
        yield
    finally:
        RANKS.pop()


def vec(array):
    vector = PETSc.Vec().createMPI(len(array), comm=RANKS[-1])
    vector.array[:] = array[slice(*vector.owner_range)]
    return vector


def mat(array):
    matrix = PETSc.Mat().createAIJ(array.shape, nnz=(array.shape[1], array.shape[1]), comm=RANKS[-1])
    for row in range(*matrix.owner_range):
        matrix.setValues(row, range(array.shape[1]), array[row])
    matrix.assemble()
    return matrix


def aij(matrix):
    """From a sparse one."""
    result = PETSc.Mat().createAIJ(matrix.shape)
    result.setUp()
    rows = matrix.tocsr()[slice(*result.owner_range)].sorted_indices()
    result.setPreallocationCSR((rows.indptr, rows.indices, rows.data))
    result.assemble()
    return result


def whole(vector):
    """Real, unless it has an imaginary part."""
    if not isinstance(vector, PETSc.Vec):
        return vector
    entries = np.concatenate(vector.comm.tompi4py().allgather(vector.array_r))
    return entries if entries.imag.any() else entries.real


def assert_tikhonov(result, matrix=A, data=Y, prior=0, metric=np.eye(20), precision=np.eye(30) / SIGMA**2):
    """The result is the dense solution for its own multiplier, and meets the noise level."""
    weighted = matrix.T @ precision
    offset = np.linalg.solve(
        weighted @ matrix + result.multiplier * metric, weighted @ (data - matrix @ (prior + 0 * TRUTH))
    )
    assert whole(result.x) == pytest.approx(prior + offset, abs=1e-5)
    assert result.rho == pytest.approx(offset @ metric @ offset, rel=1e-4)
    assert result.converged and 1 < result.misfit / result.summary["delta"] <= 1.1


def exponential(x):
    return A @ np.exp(x)


def derivative(x):
    return A * np.exp(x)


def assert_stationary(result):
    """For the model `exponential`."""
    x = whole(result.x)
    gradient = derivative(x).T @ (exponential(x) - Y) / SIGMA**2
    assert result.converged and gradient == pytest.approx(-result.multiplier * x, abs=1e-4 * np.abs(gradient).max())


def blurring(data, unknowns, width):
    """A Gaussian kernel on the unit interval."""
    return np.exp(-(np.subtract.outer(np.linspace(0, 1, data), np.linspace(0, 1, unknowns)) / width) ** 2)


def decaying(seed, data, unknowns, decades):
    """A matrix with smooth singular vectors, a smooth x, and unit noise."""
    random = np.random.default_rng(seed)
    line, rank = (np.arange(unknowns) + 0.5) / unknowns, min(data, unknowns)
    left = np.linalg.qr(random.normal(size=(data, rank)))[0]
    right = np.linalg.qr(np.cos(np.pi * np.outer(line, np.arange(rank))))[0]
    return left * np.logspace(0, -decades, rank) @ right.T, np.sin(7 * line + seed) / 2, random.normal(size=data)


def differences(unknowns, order):
    steps = np.diff(np.eye(unknowns), order, axis=0)
    return steps.T @ steps
