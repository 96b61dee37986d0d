"""Complex data, against the real problem that stacks their parts."""
import pickle

import ivanov
import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc
from problems import COMM, COMPLEX, TRUTH, A, alone, mat, vec, whole
from scipy.sparse.linalg import LinearOperator, aslinearoperator

RANDOM = np.random.default_rng(4)
C = A * np.exp(0.4j * np.subtract.outer(np.arange(30), np.arange(20)))
SIGMA = 0.05 * RANDOM.uniform(0.5, 2, 30)
ERRORS = 0.9 * SIGMA * (RANDOM.normal(size=30) + 1j * RANDOM.normal(size=30))
DATA = C @ TRUTH + ERRORS


def stacked(array):
    return np.concatenate([array.real, array.imag])


def solve(model, data, **keywords):
    return ivanov.solve(model, data, **(dict(prior=vec(np.zeros(20)), rtol=1e-7, aim="middle") | keywords))


def assert_same(result, real):
    assert result.converged and result.summary["complex_data"] and not real.summary["complex_data"]
    assert result.x.dtype == float and result.x == pytest.approx(real.x, abs=1e-4)
    assert result.summary["delta"] == pytest.approx(real.summary["delta"])
    assert stacked(result.prediction.ravel()) == pytest.approx(real.prediction, abs=1e-4)


@pytest.mark.parametrize(
    "kind", [np.array, np.asfortranarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix, aslinearoperator]
)
def test_a_matrix_gives_the_answer_of_the_stacked_problem(kind):
    result, real = solve(kind(C), DATA, sigma=SIGMA), solve(stacked(C), stacked(DATA), sigma=np.tile(SIGMA, 2))
    assert_same(result, real)
    weighted = C.conj().T / SIGMA**2
    hessian = (weighted @ C).real + result.multiplier * np.eye(20)
    assert result.summary["delta"] == 30
    assert result.x == pytest.approx(np.linalg.solve(hessian, (weighted @ DATA).real), abs=1e-5)
    assert result.deviation() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.1)
    assert ivanov.predict(kind(C), TRUTH) == pytest.approx(C @ TRUTH)


def test_a_function_with_second_derivatives():
    def problem(matrix, data, adjoint):
        return ivanov.Problem(
            lambda x: (matrix @ np.exp(x)).reshape(-1, 5), data.reshape(-1, 5), jacobian=lambda x: matrix * np.exp(x),
            second_order=lambda x, v, w: np.exp(x) * v * (adjoint @ w.ravel()), sigma=0.05, prior=vec(np.zeros(20)),
        )

    data = C @ np.exp(TRUTH / 2) + 0.05 * ERRORS / SIGMA
    own, real = problem(C, data, C.conj().T), problem(stacked(C), stacked(data), stacked(C).T)
    result, expected = (ivanov.solve(each, rtol=1e-7, aim="middle", check_derivatives=True) for each in (own, real))
    assert result.prediction.shape == (6, 5) and result.summary["counts"]["hessian"] > 0
    assert result.converged and result.x == pytest.approx(expected.x, abs=1e-4)
    assert "second_order" in ivanov.check_derivatives(problem(C, data, C.T), vec(TRUTH)).culprit


def test_the_check_names_a_forgotten_conjugate():
    def culprit(rmatvec):
        operator = LinearOperator(C.shape, lambda v: C @ v, rmatvec, dtype=complex)
        return ivanov.check_derivatives(ivanov.Problem(operator, DATA, sigma=SIGMA), vec(TRUTH)).culprit

    assert culprit(lambda w: C.conj().T @ w) is None and culprit(lambda w: (C.conj().T @ w).real) is None
    assert "conjugate" in culprit(lambda w: C.T @ w) and "conjugate" not in culprit(lambda w: 2 * C.conj().T @ w)


def test_gaps_outliers_and_groups():
    data, labels = DATA.copy(), np.arange(30) % 3
    data[4], data[9], data[20] = np.nan, complex(1, np.nan), data[20] + 40j * SIGMA[20]
    real = stacked(data)
    real[[4, 9, 34, 39]] = np.nan
    given = dict(missing="skip", misfit="huber")
    result = solve(C, data, sigma=SIGMA, groups=labels, **given)
    assert_same(result, solve(stacked(C), real, sigma=np.tile(SIGMA, 2), groups=np.tile(labels, 2), **given))
    assert np.flatnonzero(result.outliers).tolist() == [20] and result.summary["data_left_out"] == 4
    assert [group["count"] for group in result.summary["groups"]] == [18, 18, 20]


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("turn", [1, 1j])
def test_a_covariance_holds_for_each_part_and_may_be_hermitian(kind, turn):
    lag = np.subtract.outer(np.arange(30), np.arange(30))
    covariance = np.outer(SIGMA, SIGMA) * 0.4 ** abs(lag) * turn ** (lag % 4)
    whole_covariance = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]])
    real = solve(stacked(C), stacked(DATA), covariance=whole_covariance, rho=20)
    assert_same(solve(C, DATA, covariance=kind(covariance), rho=20), real)


def test_a_misfit_of_ones_own():
    misfit = ivanov.Misfit(
        lambda y: np.sum(abs((y - DATA) / SIGMA) ** 2) / 2, lambda y: (y - DATA) / SIGMA**2,
        lambda y, v: v / SIGMA**2, expected=30, quadratic=True,
    )
    assert_same(solve(C, DATA, misfit=misfit), solve(stacked(C), stacked(DATA), sigma=np.tile(SIGMA, 2)))


@alone
def test_pictures_and_pickles_keep_both_parts():
    result = pickle.loads(pickle.dumps(ivanov.solve(C, DATA, sigma=SIGMA)))
    titles = [axes.get_title() for axes in result.plot("run.png").axes]
    assert {"Real part", "Imaginary part"} <= set(titles) and np.iscomplexobj(result.prediction)


@pytest.mark.skipif(not COMPLEX, reason="only a complex PETSc has complex Vecs")
def test_vecs_and_mats():
    result = ivanov.solve(mat(C), vec(DATA), sigma=vec(SIGMA), rtol=1e-7, aim="middle")
    assert isinstance(result.prediction, PETSc.Vec) and whole(result.x).dtype == float
    assert whole(result.prediction) == pytest.approx(solve(C, DATA, sigma=SIGMA).prediction, abs=1e-4)
    with pytest.raises(ivanov.InputError, match="predicts complex numbers, but the data are real"):
        ivanov.solve(mat(C), vec(DATA.real), sigma=0.1, prior=1)


@pytest.mark.parametrize("keywords, message", [
    (dict(data=DATA.real), "the matrix is complex"),
    (dict(sigma=SIGMA * 1j), "sigma is complex"),
    (dict(prior=TRUTH * 1j), "prior is complex"),
    (dict(misfit="poisson", sigma=None, data=abs(DATA) * (1 + 1j)), "poisson. takes no complex data"),
    (dict(data=DATA[:-1], sigma=1), "29 entries"),
])
def test_refusals(keywords, message):
    with pytest.raises(ivanov.InputError, match=message):
        ivanov.solve(C, **(dict(data=DATA, sigma=SIGMA, lower=vec(-9 * np.ones(20))) | keywords))
    assert COMM.allreduce(1) == COMM.size
