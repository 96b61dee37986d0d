"""Arrays beside a DMDA are in natural order, on any number of ranks."""
import ivanov
import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc
from problems import COMM
from scipy.sparse.linalg import aslinearoperator

SIZES = [9, 5]
X, Y = np.meshgrid(np.linspace(0, 2, 9), np.linspace(0, 1, 5))
FIELD = np.sin(2 * X) + Y**2
PICKED = np.random.default_rng(2).choice(FIELD.size, 20, replace=False)
READING = np.eye(FIELD.size)[PICKED]
DATA = READING @ FIELD.ravel()
SETTINGS = dict(sigma=0.05, rtol=1e-8, prior=0.3 * X, lower=Y / 2 - 0.6)


def make_grid(comm=COMM, sizes=SIZES, dof=1):
    grid = PETSc.DMDA().create(sizes, dof=dof, stencil_width=1, comm=comm)
    grid.setUniformCoordinates(0, 2, 0, 1, 0, 1)
    return grid


def solved(model, grid, **keywords):
    return ivanov.solve(model, DATA, metric=ivanov.grid_metric(grid, 0.7), **SETTINGS | keywords)


def sensors(grid):
    return ivanov.point_observations(grid, np.c_[X.ravel()[PICKED], Y.ravel()[PICKED]])


@pytest.mark.parametrize("kind", [np.array, np.asfortranarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix,
                                  aslinearoperator, None])
def test_every_kind_of_matrix_gives_the_answer_of_one_rank(kind):
    expected = solved(READING, make_grid(PETSc.COMM_SELF), error_bars=True)
    grid = make_grid()
    result = solved(kind(READING) if kind else sensors(grid), grid, error_bars=True)
    assert result.x == pytest.approx(expected.x, abs=1e-6)
    assert READING @ result.x.ravel() == pytest.approx(result.prediction)
    assert result.deviation() == pytest.approx(expected.deviation(), rel=0.1)


def test_functions_get_and_return_arrays_in_natural_order():
    def nonlinear(grid):
        return solved(lambda x: READING @ np.sinh(x.ravel()), grid, jacobian=lambda x: READING * np.cosh(x.ravel()))

    assert nonlinear(make_grid()).x == pytest.approx(nonlinear(make_grid(PETSc.COMM_SELF)).x, abs=1e-6)


def test_sensors_alone_tell_the_grid():
    assert ivanov.predict(sensors(make_grid()), FIELD) == pytest.approx(DATA)


@pytest.mark.parametrize("sizes, dof", [([4, 5], 2), ([4, 3, 5], 1)])
def test_a_matrix_of_the_grid_tells_the_order_of_both_sides(sizes, dof):
    grid = make_grid(sizes=sizes, dof=dof)
    natural, factors = grid.createNaturalVec(), grid.createGlobalVec()
    natural.array[:] = np.arange(*natural.owner_range)
    grid.naturalToGlobal(natural, factors)
    matrix = grid.createMatrix()
    matrix.setDiagonal(factors)
    matrix.assemble()
    counting = np.arange(natural.size)
    assert ivanov.predict(matrix, counting + 1.0).tolist() == (counting * (counting + 1)).tolist()


def test_a_checkpoint_passes_between_numbers_of_ranks():
    saved = f"{COMM.rank}.h5"
    first = solved(READING, make_grid(PETSc.COMM_SELF), checkpoint=saved)
    COMM.barrier()
    assert solved(READING, make_grid(), resume="0.h5").x == pytest.approx(first.x, abs=1e-6)


def test_a_checkpoint_in_petscs_order_still_resumes():
    grid = make_grid()
    plain = PETSc.Vec().createMPI(grid.createGlobalVec().sizes)
    first = solved(sensors(grid), grid, truth=plain, checkpoint="c.h5")
    assert solved(sensors(grid), grid, resume="c.h5").x == pytest.approx(first.x, abs=1e-6)


def test_a_transposed_array_is_refused():
    with pytest.raises(ivanov.InputError, match=r"prior has the shape \(9, 5\), and its grid has \(5, 9\)"):
        ivanov.solve(READING, DATA, sigma=1, prior=FIELD.T, dm=make_grid())
