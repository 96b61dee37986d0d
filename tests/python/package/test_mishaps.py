"""Models that fail now and then, odd units, and state that must not outlive its meaning."""
import itertools

import ivanov
import numpy as np
import pytest
from petsc4py import PETSc
from problems import H1, NOISE, SIGMA, STIFFNESS, TRUTH, A, Y, alone, assert_tikhonov, derivative, exponential
from scipy.sparse.linalg import LinearOperator

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning", "ignore::ivanov.RunWarning")]


@pytest.mark.parametrize("period", [3, 4, 7])
def test_a_model_that_fails_now_and_then_keeps_its_progress(period):
    calls = itertools.count(1)
    result = ivanov.solve(
        lambda x: exponential(x) * (np.nan if next(calls) % period == 0 else 1), Y,
        jacobian=derivative, sigma=SIGMA, prior=np.zeros(20),
    )
    assert result.reason != "start_refused" and result.misfit < 1.5 * result.summary["delta"]
    assert result.misfit == pytest.approx(np.sum((exponential(result.x) - Y) ** 2) / 2 / SIGMA**2)


@pytest.mark.parametrize("where", ["function", "matrix", "covariance"])
def test_nan_in_the_rows_of_missing_data_does_not_matter(where):
    gaps = np.where(np.arange(30) % 7 == 3, np.nan, 1)
    kept = gaps == 1
    keywords = {
        "function": dict(model=lambda x: gaps * (A @ x), jacobian=lambda x: A, sigma=SIGMA, prior=np.zeros(20)),
        "matrix": dict(model=gaps[:, None] * A, sigma=SIGMA),
        "covariance": dict(model=A, covariance=SIGMA**2 * np.eye(30) * np.outer(gaps, gaps)),
    }[where]
    result = ivanov.solve(data=gaps * Y, missing="skip", rtol=1e-7, **keywords)
    assert_tikhonov(result, A[kept], Y[kept], precision=np.eye(kept.sum()) / SIGMA**2)


def test_the_units_of_a_null_space_do_not_matter():
    """The unknowns are a profile, and a gain for each third of the data."""
    thirds = np.kron(np.eye(3), np.ones((10, 1)))
    data = thirds @ [0.7, 1, 1.4] * exponential(0.3 * np.sin(np.arange(20))) + NOISE / 10
    metric = np.zeros((23, 23))
    metric[:20, :20] = H1

    def solve(unit):
        def jacobian(p):
            return unit * np.c_[(thirds @ p[20:])[:, None] * derivative(p[:20]), thirds * exponential(p[:20])[:, None]]

        return ivanov.solve(
            lambda p: unit * (thirds @ p[20:]) * exponential(p[:20]), data, jacobian=jacobian, sigma=SIGMA / 10,
            prior=np.r_[np.zeros(20), np.ones(3) / unit], metric=metric, nullspace=np.eye(23, 3, -20),
        )

    plain = solve(1)
    for unit in 1e-5, 1e-2, 1e2, 1e5:
        result = solve(unit)
        assert result.converged and abs(result.summary["steps"] - plain.summary["steps"]) <= 1
        assert np.r_[result.x[:20], unit * result.x[20:]] == pytest.approx(plain.x, abs=5e-3)


def test_a_solver_serves_one_metric_after_another():
    solver = PETSc.KSP().create()
    solver.setType("preonly")
    solver.pc.setType("lu")
    for metric in H1, np.eye(20) + 100 * STIFFNESS:
        assert_tikhonov(ivanov.solve(A, Y, sigma=SIGMA, metric=ivanov.Metric(metric, solver), rtol=1e-8), metric=metric)


def test_a_run_that_resumes_without_the_guard_forgets_its_window():
    data = A @ TRUTH + 1.7 * NOISE
    assert ivanov.solve(A, data, sigma=SIGMA, checkpoint="run.h5").reason == "noise_estimated"
    resumed = ivanov.solve(A, data, sigma=SIGMA, resume="run.h5", noise_guard=False)
    assert resumed.reason == ivanov.solve(A, data, sigma=SIGMA, noise_guard=False).reason != "noise_estimated"


@pytest.mark.parametrize("factor", [0.5, 1, 1.7, 4])
@pytest.mark.parametrize("last_step", range(5))
def test_a_resumed_run_has_the_verdict_of_an_unbroken_one(factor, last_step):
    def solve(**keywords):
        data = exponential(TRUTH / 2) + factor * NOISE
        return ivanov.solve(exponential, data, jacobian=derivative, sigma=SIGMA, prior=np.zeros(20), **keywords)

    solve(checkpoint="run.h5", on_step=lambda step, x: step["step"] < last_step)
    resumed, unbroken = solve(resume="run.h5"), solve()
    assert resumed.reason == unbroken.reason and resumed.x == pytest.approx(unbroken.x, abs=0.01)


def test_a_checkpoint_at_a_perfect_fit_resumes():
    keywords = dict(jacobian=lambda x: derivative(np.tile(x, 5)) @ np.tile(np.eye(4), (5, 1)), prior=np.zeros(4))

    def solve(**more):
        data = exponential(np.tile([0.1, 0.2, 0.3, 0.4], 5))
        return ivanov.solve(lambda x: exponential(np.tile(x, 5)), data, rho=100, **keywords, **more)

    assert solve(checkpoint="run.h5").misfit < 1e-20
    assert solve(resume="run.h5").reason == "interior"


def test_nan_in_the_error_bars_does_not_lose_the_solution():
    limit = ivanov.solve(A, Y, sigma=SIGMA).summary["counts"]["adjoint"]
    calls = itertools.count(1)
    model = LinearOperator(A.shape, A.dot, lambda w: A.T @ w * (np.nan if next(calls) > limit + 1 else 1), dtype=float)
    result = ivanov.solve(model, Y, sigma=SIGMA, error_bars=True)
    assert result.converged and "There are no error bars" in result.summary["message"]


def test_a_prior_far_above_the_stated_level_is_not_said_to_fit():
    result = ivanov.solve(np.eye(8, 3) * [1, 1e-4, 1e-7], [0.4, 1, 1, 0.1, 0, 0, 0, 0], delta=0.25)
    assert result.reason != "prior_fits" and result.x[0] > 0


@pytest.mark.parametrize("height", [1.5, 3, 10])
def test_only_a_point_with_a_multiplier_is_called_regularised(height):
    """No sine reaches these data."""
    result = ivanov.solve(
        lambda x: np.sin(A @ x), height + NOISE, jacobian=lambda x: np.cos(A @ x)[:, None] * A,
        sigma=SIGMA, prior=np.zeros(20),
    )
    assert not result.converged and (result.multiplier > 0 or "x is regularised" not in result.summary["message"])


def test_a_run_that_drifts_towards_spikes_soon_blames_the_metric():
    nodes = np.linspace(0, 1, 60)
    blur = np.exp(-((np.subtract.outer(nodes, nodes) / 0.1) ** 2)) / 10
    data = blur @ np.exp(2 * np.sin(3 * nodes)) + 0.003 * np.random.default_rng(2).normal(size=60)

    def solve(**keywords):
        return ivanov.solve(
            lambda x: blur @ np.exp(2 * x), data, jacobian=lambda x: 2 * blur * np.exp(2 * x),
            sigma=0.003, prior=np.zeros(60), max_it=25, **keywords,
        )

    assert "a metric with no derivatives" in solve().summary["message"]
    steps = np.diff(np.eye(60), axis=0)
    smooth = solve(metric=np.eye(60) + 100 * steps.T @ steps)
    assert smooth.converged and "Warning" not in smooth.summary["message"]


@pytest.mark.parametrize("seed", range(20))
def test_an_exponent_near_one(seed):
    generator = np.random.default_rng(seed)
    matrix = generator.normal(size=(25, 10)) * np.geomspace(1, 0.01, 10)
    data = matrix @ generator.normal(size=10) + 0.05 * generator.standard_t(3, 25)
    result = ivanov.solve(matrix, data, misfit="lp", lp_exponent=1.2, rho=2)
    errors = matrix @ result.x - data
    slope = matrix.T @ (np.sign(errors) * abs(errors) ** 0.2)
    # By convexity, no point of the ball is lower by more than this.
    gap = slope @ result.x + np.sqrt(2) * np.linalg.norm(slope)
    assert result.reason == "boundary" and gap <= 1e-3 * result.misfit


@alone
def test_the_duality_gap_ends_a_run_whose_slopes_leap():
    """With p near one, some data are fitted to the last digits, and the residual of the gradient hardly falls."""
    messages = []
    for random in map(np.random.default_rng, range(10)):
        left, right = (np.linalg.qr(random.normal(size=(rows, 12)))[0] for rows in (120, 12))
        matrix = left * np.logspace(3, -3, 12) @ right.T
        data = matrix @ random.normal(size=12) + random.normal(size=120)
        result = ivanov.solve(matrix, data, misfit="lp", lp_exponent=1.2, multiplier=0.05)
        # Newton's method on the dual problem, which is smooth: it has |z|^6 / 6.
        z, gram = np.zeros(120), matrix @ matrix.T / 0.05
        for _ in range(100):
            step = np.linalg.solve(np.diag(5 * z**4 + 1e-6) + gram, z**5 + data + gram @ z)
            z -= step / max(1, 2 * abs(step).max())
        best = -matrix.T @ z / 0.05
        assert result.converged and np.linalg.norm(result.x - best) <= 3e-3 * np.linalg.norm(best)
        messages.append(result.summary["message"])
    assert sum("duality gap" in each for each in messages) >= 3
