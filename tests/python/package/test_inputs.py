"""What `solve` takes, and what it refuses."""
import inspect
import tracemalloc

import ivanov
import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc
from problems import (
    COMPLEX, H1, SIGMA, A, Y, alone, assert_stationary, assert_tikhonov, derivative, exponential, mat, vec,
)
from scipy.sparse.linalg import LinearOperator, aslinearoperator


def unsorted(array):
    """With each entry as two halves, and the columns backwards."""
    rows, columns = array.shape
    halves = np.repeat(array[:, ::-1] / 2, 2)
    indices = np.tile(np.repeat(np.arange(columns)[::-1], 2), rows)
    return scipy.sparse.csr_matrix((halves, indices, 2 * columns * np.arange(rows + 1)))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


MATRICES = [
    np.array,
    np.asfortranarray,
    np.ndarray.tolist,
    read_only,
    lambda array: np.repeat(array, 2, axis=1)[:, ::2],
    scipy.sparse.csr_matrix,
    scipy.sparse.csc_array,
    scipy.sparse.coo_matrix,
    scipy.sparse.dia_matrix,
    unsorted,
    aslinearoperator,
    mat,
]


@pytest.mark.parametrize("vector", [np.array, vec])
@pytest.mark.parametrize("matrix", MATRICES)
def test_every_kind_of_matrix_is_a_model_and_a_metric(matrix, vector):
    result = ivanov.solve(matrix(A), vector(Y), sigma=SIGMA, prior=0.5, metric=matrix(H1), rtol=1e-7)
    assert isinstance(result.x, PETSc.Vec if vector is vec else np.ndarray)
    assert_tikhonov(result, prior=0.5, metric=H1)


@pytest.mark.parametrize("matrix", [np.array, scipy.sparse.csr_matrix, aslinearoperator, mat])
def test_every_kind_of_matrix_is_a_jacobian(matrix):
    prior = vec(np.zeros(20))
    assert_stationary(
        ivanov.solve(exponential, Y, jacobian=lambda x: matrix(derivative(x)), sigma=SIGMA, prior=prior, rtol=1e-6)
    )


def test_functions_get_vecs_if_the_data_are_one():
    matrix = mat(A)

    def forward(x):
        x.exp()
        return matrix * x

    def jacobian(x):
        x.exp()
        scaled = matrix.copy()
        scaled.diagonalScale(R=x)
        return scaled

    assert_stationary(ivanov.solve(forward, vec(Y), jacobian=jacobian, sigma=SIGMA, prior=vec(np.zeros(20)), rtol=1e-6))


@alone
@pytest.mark.parametrize("form", [list, lambda y: y[:, None], lambda y: y[None], lambda y: y.astype(int), np.float32])
def test_lists_columns_and_other_types_of_number(form):
    matrix, data = np.round(100 * A), np.round(100 * Y)
    for given in matrix.astype(np.int16), np.float32(matrix), scipy.sparse.csr_matrix(matrix, dtype=int):
        result = ivanov.solve(
            given, form(data), sigma=form(np.full(30, 11.0)), rtol=np.float32(1e-7), max_it=np.int64(50)
        )
        assert result.x.shape == (20,)
        assert_tikhonov(result, matrix, data, precision=np.eye(30) / 11**2)


@alone
def test_x_keeps_the_shape_of_its_prior():
    def forward(x):
        assert x.shape == (4, 5)
        return (A @ x.ravel()).reshape(5, 6)

    result = ivanov.solve(forward, Y.reshape(5, 6), jacobian=A, sigma=SIGMA, prior=np.zeros((4, 5)), rtol=1e-7)
    assert result.prediction == pytest.approx(forward(result.x)) and result.summary["shape"] == [5, 4]
    result.x = result.x.ravel()
    assert_tikhonov(result)


@alone
@pytest.mark.skipif(COMPLEX, reason="a complex PETSc cannot hold real entries in place")
@pytest.mark.parametrize("kind", [np.array, np.asfortranarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_a_matrix_is_not_copied(kind):
    dense = np.random.default_rng(2).normal(size=(500, 400))
    matrix, data = kind(dense), dense.sum(axis=1)
    tracemalloc.start()
    result = ivanov.solve(matrix, data, rho=1, rtol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dense.nbytes / 10
    # Nor does PETSc hold a copy: the error bars see a change to the entries.
    (matrix.data if scipy.sparse.issparse(matrix) else matrix)[:] = 0
    assert result.directions() == []


def with_nan(array):
    array = array.copy()
    array[3, 4] = np.nan
    return array


@pytest.mark.parametrize("vector", [np.array, vec])
@pytest.mark.parametrize(
    "change, message",
    [
        ({"model": A + 1j}, "the matrix is complex"),
        ({"model": scipy.sparse.csr_matrix(A + 1j)}, "complex"),
        ({"model": aslinearoperator(A + 1j)}, "complex"),
        ({"prior": [1j] * 20}, "prior is complex"),
        ({"model": lambda x: Y + 1j, "jacobian": A}, "what forward returned is complex"),
        ({"model": lambda x: None, "jacobian": A}, "what forward returned must hold real numbers, and is None"),
        ({"model": lambda x: Y[:29], "jacobian": A}, "has 29 entries, and the data has 30"),
        ({"model": exponential, "prior": np.zeros(20)}, "needs jacobian"),
        ({"model": exponential, "jacobian": derivative}, "size of x"),
        ({"model": LinearOperator(A.shape, lambda v: A @ v)}, "needs a rmatvec"),
        ({"model": A.T}, "20 x 30|has 30 entries"),
        ({"model": A[0]}, "must be a matrix"),
        ({"model": with_nan(A)}, "row 3 and column 4"),
        ({"model": scipy.sparse.csc_matrix(with_nan(A))}, "row 3 and column 4"),
        ({"metric": np.triu(H1)}, "symmetric"),
        ({"prior": np.zeros(19)}, "prior has 19 entries, and x has 20"),
        ({"sigma": "0.1"}, "real numbers"),
        ({"sigma": -1}, "positive"),
        ({"rtol": 2}, "between 0 and 1"),
        ({"hessian": "newton"}, "auto, full, gauss_newton"),
    ],
)
def test_bad_input_is_named_on_every_rank(change, message, vector):
    with pytest.raises(ivanov.InputError, match=message):
        ivanov.solve(**{"model": A, "data": vector(Y), "sigma": SIGMA, **change})


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ivanov.solve(A, Y, sigam=1), "no keyword 'sigam'. The nearest is 'sigma'"),
        (lambda: ivanov.solve(A, Y, maxit=1), "nearest is 'max_it'"),
        (lambda: ivanov.solve(A, Y, x0=1), "nearest is 'prior'"),
        (lambda: ivanov.solve(A, Y, ivanov_rho=1), "nearest is 'rho'"),
        (lambda: ivanov.Problem(A, Y, priors=1), "nearest is 'prior'"),
        (lambda: ivanov.solve_subproblem(H1, Y[:20], 1, rtl=1), "nearest is 'rtol'"),
        (lambda: ivanov.solve(A, Y, rho=1, max_it=2.5), "max_it=2.5: must be a whole number"),
        (lambda: ivanov.solve(A, Y, rho=1, monitor="false"), "True or False"),
        (lambda: ivanov.solve(A, Y, rho=np.complex128(1 + 1j)), "real number"),
    ],
)
def test_a_mistyped_keyword_or_value(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def undocumented(module):
    named = {name: getattr(module, name) for name in module.__all__}
    for name, kind in list(named.items()):
        if inspect.isclass(kind):
            named |= {f"{name}.{key}": each for key, each in vars(kind).items() if key[0] != "_" and callable(each)}
    # A dataclass with no docstring makes one of its signature.
    return [name for name, each in named.items() if (each.__doc__ or f"{name}(").startswith(f"{name}(")]


def test_every_public_name_has_a_docstring():
    assert undocumented(ivanov) == []
    assert undocumented(pytest.importorskip("ivanov.fenicsx")) == []
