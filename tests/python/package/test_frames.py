"""pandas' objects, and arrays that broadcast."""
import ivanov
import numpy as np
import pandas
import pytest
import scipy.sparse
from problems import H1, SIGMA, STIFFNESS, A, Y, alone, assert_tikhonov

pytestmark = alone
SITES, CELLS = [f"site {i}" for i in range(30)], [f"cell {j}" for j in range(20)]
FRAME, SERIES = pandas.DataFrame(A, SITES, CELLS), pandas.Series(Y, SITES)


@pytest.mark.parametrize(
    "keywords, names",
    [
        (dict(data=SERIES[::-1]), "labels of the rows of the matrix and of data"),
        (dict(sigma=pandas.Series(SIGMA, SITES[1:] + SITES[:1])), "labels of sigma"),
        (dict(sigma=None, covariance=pandas.DataFrame(np.eye(30), SITES, SITES[::-1])), "columns of covariance"),
        (dict(prior=pandas.Series(1.0, sorted(CELLS))), "columns of the matrix and of prior"),
        (dict(metric=pandas.DataFrame(H1, CELLS[::-1], CELLS[::-1])), "rows of the metric"),
        (dict(model=pandas.DataFrame(A), data=pandas.Series(Y).sort_values()), "at position 0"),
        (dict(model=lambda x: (FRAME @ x)[::-1], jacobian=A), "what forward returned"),
    ],
)
def test_labels_in_another_order_are_refused(keywords, names):
    with pytest.raises(ivanov.InputError, match=f"{names}.*to_numpy"):
        ivanov.solve(**dict(model=FRAME, data=SERIES, sigma=SIGMA) | keywords)


@pytest.mark.parametrize(
    "matrix, data",
    [
        (FRAME, SERIES),
        (FRAME, SERIES.to_frame()),
        (pandas.DataFrame(A), pandas.Series(Y, 2 * np.arange(30))),
        (FRAME, pandas.Series(Y, pandas.date_range("2020-01-01", periods=30))),
        (FRAME.astype("Float64"), SERIES.astype("Float64")),
    ],
)
def test_labels_that_do_not_conflict_and_nullable_types_are_taken(matrix, data):
    assert_tikhonov(ivanov.solve(matrix, data, sigma=SIGMA, rtol=1e-8))


def test_na_is_missing():
    data = SERIES.astype("Float64")
    data.iloc[3] = pandas.NA
    with pytest.raises(ivanov.InputError, match='missing="skip".* entry 3, counted from 0'):
        ivanov.solve(A, data, sigma=SIGMA)
    kept = np.arange(30) != 3
    result = ivanov.solve(A, data, sigma=SIGMA, missing="skip", rtol=1e-8)
    assert_tikhonov(result, A[kept], Y[kept], precision=np.eye(29) / SIGMA**2)


@pytest.mark.parametrize("shape", [(6,), (5, 1), (1, 6), (1,)])
def test_sigma_broadcasts_to_the_shape_of_the_data(shape):
    sigma = SIGMA * np.linspace(1, 2, np.prod(shape)).reshape(shape)
    result = ivanov.solve(A, Y.reshape(5, 6), sigma=sigma, rtol=1e-8)
    assert_tikhonov(result, precision=np.diag(np.broadcast_to(sigma, (5, 6)).ravel() ** -2))


@pytest.mark.parametrize("constants", [scipy.sparse.csc_matrix(np.ones((20, 1))), [scipy.sparse.coo_matrix([1] * 20)]])
def test_a_null_space_may_be_sparse(constants):
    assert_tikhonov(ivanov.solve(A, Y, sigma=SIGMA, metric=STIFFNESS, nullspace=constants, rtol=1e-8), metric=STIFFNESS)
