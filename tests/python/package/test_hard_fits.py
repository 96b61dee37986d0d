"""Small problems whose conditioning, kinks or bounds defeat a plain Newton step, judged by SciPy."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
from problems import alone, blurring, decaying, differences

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning")]


@pytest.mark.parametrize("seed", [125, 187, 426])
def test_two_faces_do_not_send_the_multiplier_to_and_fro(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(8, 4)) * np.logspace(0, -3, 4) @ np.linalg.qr(random.normal(size=(4, 4)))[0]
    truth, steps = np.maximum(random.normal(size=4), 0), np.diff(np.eye(4), axis=0)
    data, rho = matrix @ truth + 0.01 * random.normal(size=8), 0.9 * np.sum((steps @ truth) ** 2)
    result = ivanov.solve(matrix, data, metric=steps.T @ steps, nullspace=np.ones((4, 1)), lower=0, rho=rho)
    expected = scipy.optimize.nnls(np.r_[matrix, np.sqrt(result.multiplier) * steps], np.r_[data, 0, 0, 0])[0]
    assert result.reason == "boundary" and result.x == pytest.approx(expected, abs=5e-3 * np.sqrt(rho))
    assert np.sum((steps @ expected) ** 2) == pytest.approx(rho, rel=5e-3)


@pytest.mark.parametrize("seed", [33, 66, 109, 165, 494, 621, 771])
def test_bounds_that_stop_a_move_short_of_the_sphere(seed):
    matrix, truth, noise = decaying(seed, 15, 20, 5)
    metric, (lower, upper) = np.eye(20) / 20 + differences(20, 1), np.quantile(truth, [0.3, 0.8])
    truth = np.clip(truth, lower, upper)
    data, rho = matrix @ truth + 1e-3 * noise, (1 + seed % 3) * truth @ metric @ truth
    result = ivanov.solve(matrix, data, rho=rho, lower=lower, upper=upper, metric=metric)
    stacked = np.r_[matrix / np.sqrt(result.multiplier), np.linalg.cholesky(metric).T]
    right = np.r_[data / np.sqrt(result.multiplier), np.zeros(20)]
    error = result.x - scipy.optimize.lsq_linear(stacked, right, (lower, upper), method="bvls", tol=1e-14).x
    assert result.reason == "boundary" and result.x @ metric @ result.x == pytest.approx(rho, rel=1e-6)
    assert error @ metric @ error <= 3e-3**2 * rho


def test_a_start_that_is_outside_the_ball_by_rounding_stays_on_its_bounds():
    matrix, truth, noise = decaying(0, 30, 40, 3)
    data, given = matrix @ truth + 1e-3 * noise, dict(lower=-0.3, upper=0.3, rtol=1e-6)
    x = ivanov.solve(matrix, data, rho=2, **given).x
    again = ivanov.solve(matrix, data, rho=x @ x * (1 - 1e-13), start=x, **given | dict(rtol=1e-3))
    assert (abs(x) == 0.3).sum() >= 5 and again.reason == "boundary" and np.array_equal(again.x, x)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_alone_regularise_an_ill_conditioned_fit(seed):
    matrix, truth, noise = decaying(seed, 30, 20, 7)
    data = matrix @ truth + 1e-3 * noise
    best = scipy.optimize.lsq_linear(matrix, data, (-0.4, 0.4), method="bvls", tol=1e-14)
    result = ivanov.solve(matrix, data, rho=100, lower=-0.4, upper=0.4)
    assert result.reason == "interior" and result.misfit == pytest.approx(best.cost, rel=1e-6)
    assert result.summary["counts"]["products"] <= 60


def valley_in_a_box(seed, second_derivatives):
    """The steps of the run, whose answer is checked."""
    matrix, truth, noise = decaying(seed, 15, 50, 6)
    truth = np.minimum(truth, 0.4)
    data = matrix @ np.exp(truth) + 1e-5 * noise
    result = ivanov.solve(
        lambda x: matrix @ np.exp(x), data, jacobian=lambda x: matrix * np.exp(x), prior=np.zeros(50), upper=0.4,
        second_order=(lambda x, v, w: matrix.T @ w * np.exp(x) * v) if second_derivatives else None,
        rho=3 * truth @ truth,
    )
    # The gradient may be rounding error, so a dense Gauss-Newton step in the box is the judge.
    x, root = result.x, np.sqrt(result.multiplier)
    stacked, left = np.r_[matrix * np.exp(x), root * np.eye(50)], np.r_[data - matrix @ np.exp(x), -root * x]
    step = scipy.optimize.lsq_linear(stacked / root, left / root, (-np.inf, 0.4 - x), method="bvls", tol=1e-14).x
    assert result.reason == "boundary" and np.linalg.norm(step) <= 5e-3 * np.linalg.norm(x)
    return result.summary["steps"]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 17, 31, 35, 38])
def test_second_derivatives_do_not_hold_back_a_run_in_a_curved_valley(seed):
    assert valley_in_a_box(seed, True) < 150


@pytest.mark.parametrize("seed", [31, 38, 55, 73])
def test_a_correction_in_a_box_returns_to_the_floor_of_the_valley(seed):
    assert valley_in_a_box(seed, False) < 70


def test_few_data_in_a_box_and_a_loose_ball():
    """Most directions have no curvature, and the minimiser is not unique."""
    matrix = blurring(6, 60, 0.03)
    for seed in range(40):
        random = np.random.default_rng(seed)
        truth = np.clip(np.sin(np.linspace(0, 7, 60) + seed), -0.4, 0.6)
        data, rho = matrix @ truth + 1e-3 * random.normal(size=6), 3 * truth @ truth
        best = scipy.optimize.lsq_linear(matrix, data, (-0.4, 0.6), method="bvls", tol=1e-14)
        result = ivanov.solve(matrix, data, rho=rho, lower=-0.4, upper=0.6)
        assert result.reason == "interior", seed
        assert result.misfit == pytest.approx(best.cost, rel=1e-5, abs=1e-20), seed


@pytest.mark.parametrize("seed", [27, 117, 123, 197, 206])
def test_a_slope_that_gains_nothing_across_the_ball_proves_a_flat_minimum(seed):
    """The bounds keep the data from being met, and the kernel's tails leave curvatures at every scale."""
    random, matrix = np.random.default_rng(seed), blurring(6, 50, 0.03) + 1e-3
    weights, truth = np.exp(random.uniform(-2, 2, 50)), np.clip(np.sin(np.linspace(0, 7, 50) + seed), -0.4, 0.6)
    data = matrix @ truth + 1e-2 * random.normal(size=6)
    best = scipy.optimize.lsq_linear(matrix, data, (-0.4, 0.6), method="bvls", tol=1e-14)
    result = ivanov.solve(matrix, data, rho=3 * weights @ truth**2, metric=np.diag(weights), lower=-0.4, upper=0.6)
    assert result.reason == "interior" and result.misfit == pytest.approx(best.cost, rel=1e-5)


@pytest.mark.parametrize("seed", [92, 171, 185, 191])
def test_a_window_that_has_been_reached_is_not_given_up(seed):
    """The start fits. The metric suits it so badly that the data seem to show far more noise."""
    matrix, truth = blurring(15, 80, 0.02), np.sin(np.linspace(0, 7, 80) + seed) / 2
    random, clean = np.random.default_rng(seed), matrix @ np.exp(truth)
    noise = 1e-4 * random.normal(size=15) * np.linalg.norm(clean) / 4
    result = ivanov.solve(
        lambda x: matrix @ np.exp(x), clean + noise, jacobian=lambda x: matrix * np.exp(x), prior=np.zeros(80),
        start=truth, delta=noise @ noise / 2, metric=np.diag(np.exp(random.uniform(-2, 2, 80))),
    )
    left = matrix @ np.exp(result.x) - clean - noise
    assert result.reason == "discrepancy" and 1 <= left @ left / (noise @ noise) <= 1.1


def test_the_duality_gap_of_a_nonlinear_model_has_a_digit_to_spare():
    matrix, errors = blurring(15, 30, 0.1), []
    for seed in range(12):
        truth = np.sin(np.linspace(0, 7, 30) + seed) / 2
        data = matrix @ (truth + truth**3 / 3) + 1e-2 * np.random.default_rng(seed).normal(size=15)
        result = ivanov.solve(
            lambda x: matrix @ (x + x**3 / 3), data, jacobian=lambda x: matrix * (1 + x**2), prior=np.zeros(30),
            sigma=1e-2, misfit="lp", lp_exponent=1.2, aim="middle",
        )

        def merit(x):
            error = (matrix @ (x + x**3 / 3) - data) / 1e-2
            slope = (1 + x**2) * (matrix.T @ (np.sign(error) * abs(error) ** 0.2)) / 1e-2
            return np.sum(abs(error) ** 1.2) / 1.2 + result.multiplier * x @ x / 2, slope + result.multiplier * x

        exact = scipy.optimize.minimize(merit, result.x, jac=True, method="BFGS", options=dict(gtol=1e-9)).x
        assert result.reason == "discrepancy", seed
        errors.append(np.linalg.norm(result.x - exact) / np.linalg.norm(exact))
    assert np.median(errors) < 4e-4 and max(errors) < 3e-3
