"""Null spaces that are coupled to the rest of x by the data or by bounds, judged by SciPy."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
from problems import alone, decaying, differences

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning")]


@pytest.mark.parametrize("seed", range(4))
def test_the_null_space_is_fitted_along_the_bounds(seed):
    """The best line slides along the bound that it starts on."""
    matrix, _, noise = decaying(seed, 30, 12, 1)
    lines = np.c_[np.linspace(1, 0, 12), np.linspace(0, 1, 12)]
    data = matrix @ lines @ [-0.05, 1] + 0.01 * noise
    ends = scipy.optimize.lsq_linear(matrix @ lines, data, (0, np.inf), method="bvls")
    result = ivanov.solve(
        matrix, data, delta=1.2 * ends.cost, lower=0, metric=differences(12, 2), nullspace=lines
    )
    assert ends.x[0] == 0 and result.reason == "prior_fits" and result.summary["steps"] == 0
    assert result.x == pytest.approx(lines @ ends.x, abs=1e-9) and result.x[0] == 0


@pytest.mark.parametrize("seed", range(6))
def test_fixed_entries_may_leave_a_null_space_no_freedom(seed):
    matrix, truth, noise = decaying(seed, 30, 8, 3)
    fixed = np.arange(8) == seed
    result = ivanov.solve(
        matrix, matrix @ truth + 1e-3 * noise, delta=1e-6 * noise @ noise / 2, misfit="lp", lp_exponent=3,
        lower=np.where(fixed, truth, truth.min()), upper=np.where(fixed, truth, np.inf),
        metric=differences(8, 2), nullspace=np.c_[np.ones(8), np.arange(8)],
    )
    assert result.reason == "discrepancy" and result.x[seed] == truth[seed]


@pytest.mark.parametrize("seed", range(6))
def test_huber_far_from_the_data_finds_the_median_along_a_null_space(seed):
    """The ball is so small that nearly all data lie beyond the threshold."""
    matrix, truth, noise = decaying(seed, 31, 8, 1)
    data, stiffness = matrix @ (1 + truth) + 1e-5 * noise, differences(8, 1)
    result = ivanov.solve(
        matrix, data, sigma=1e-5, misfit="huber", metric=stiffness, nullspace=np.ones((8, 1)),
        rho=0.01 * truth @ stiffness @ truth, start=1 + truth,
    )
    slope = matrix.T @ np.clip((matrix @ result.x - data) / 1e-5, -1.345, 1.345) / 1e-5
    pull = result.multiplier * stiffness @ result.x
    assert result.reason == "boundary" and np.linalg.norm(slope + pull) <= 1e-2 * np.linalg.norm(pull)
    assert result.summary["steps"] < 40 and np.isfinite(result.deviation()).all()


def in_a_seminorm(matrix, truth, noise, share):
    """Lines are free, and explain nearly all that the data see of four unknowns."""
    data, metric = matrix @ np.exp(truth) + noise, differences(4, 2)
    result = ivanov.solve(
        lambda x: matrix @ np.exp(x), data, jacobian=lambda x: matrix * np.exp(x), prior=np.zeros(4), metric=metric,
        nullspace=np.c_[np.ones(4), np.arange(4)], rho=share * truth @ metric @ truth,
    )
    root = np.sqrt(result.multiplier) * np.diff(np.eye(4), 2, axis=0)
    exact = scipy.optimize.least_squares(
        lambda x: np.r_[matrix @ np.exp(x) - data, root @ x], result.x, lambda x: np.r_[matrix * np.exp(x), root],
        method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15,
    )
    return result, exact.x, metric


@pytest.mark.parametrize("share", [0.01, 3])
def test_a_slope_along_the_null_space_counts_for_what_it_moves(share):
    for seed in range(20):
        matrix, truth, noise = decaying(seed, 15, 4, 6)
        result, exact, metric = in_a_seminorm(matrix, truth, 1e-3 * noise, share)
        assert result.reason == "boundary", seed
        assert (result.x - exact) @ metric @ (result.x - exact) <= 3e-3**2 * result.rho, seed


def test_a_long_step_may_couple_the_null_space_anew():
    """About a constant x, the data keep lines and parabolas apart. About a parabola, they do not."""
    for seed in range(20):
        matrix, _, noise = decaying(seed, 30, 4, 8)
        result, exact, metric = in_a_seminorm(matrix, np.array([0.1, -0.1, -0.1, 0.1]), 1e-5 * noise, 0.3)
        assert result.reason == "boundary", seed
        assert (result.x - exact) @ metric @ (result.x - exact) <= 3e-3**2 * result.rho, seed


@pytest.mark.parametrize("seed", [2, 11, 14, 17, 52])
def test_a_fixed_entry_ties_the_null_space_to_the_penalty(seed):
    """The data hardly see what the ball holds, so lambda is far above their curvature there."""
    matrix, truth, noise = decaying(seed, 6, 4, 6)
    data, metric, free = matrix @ truth + 1e-3 * noise, differences(4, 2), np.arange(4) != 1
    result = ivanov.solve(
        matrix, data, sigma=1e-3, misfit="lp", lp_exponent=1.2, metric=metric, rho=0.1 * truth @ metric @ truth,
        nullspace=np.c_[np.ones(4), np.arange(4)], lower=np.where(free, -np.inf, truth),
        upper=np.where(free, np.inf, truth),
    )

    def merit(entries):
        x = np.insert(entries, 1, truth[1])
        error, pull = (matrix @ x - data) / 1e-3, result.multiplier * metric @ x
        slope = matrix.T @ (np.sign(error) * abs(error) ** 0.2) / 1e-3 + pull
        return np.sum(abs(error) ** 1.2) / 1.2 + x @ pull / 2, slope[free]

    exact = scipy.optimize.minimize(merit, result.x[free], jac=True, method="BFGS", options=dict(gtol=1e-10)).x
    error = result.x - np.insert(exact, 1, truth[1])
    assert result.reason == "boundary" and error @ metric @ error <= 3e-3**2 * result.rho


@pytest.mark.parametrize("seed", [17, 22, 34, 37, 42])
def test_a_face_may_hold_a_direction_that_is_nearly_free(seed):
    """Its norm is nothing beside its curvature, but lambda is far above all that the ball holds."""
    matrix, truth, noise = decaying(seed, 15, 4, 8)
    steps, lower, free = np.diff(np.eye(4), 2, axis=0), np.quantile(truth, 0.3), np.arange(4) != seed % 4
    truth = np.maximum(truth, lower)
    data, rho = matrix @ truth + 1e-3 * noise, 0.3 * np.sum((steps @ truth) ** 2)
    result = ivanov.solve(
        matrix, data, rho=rho, lower=np.where(free, lower, truth), upper=np.where(free, np.inf, truth),
        metric=steps.T @ steps, nullspace=np.c_[np.ones(4), np.arange(4)],
    )
    stacked, exact = np.r_[matrix, np.sqrt(result.multiplier) * steps], np.where(free, lower, truth)
    exact[free] += scipy.optimize.nnls(stacked[:, free], np.r_[data, 0, 0] - stacked @ exact)[0]
    assert result.reason == "boundary" and np.sum((steps @ (result.x - exact)) ** 2) <= 3e-3**2 * rho


def test_a_trust_region_in_a_seminorm_keeps_to_the_valley():
    steps = 0
    for seed in range(20):
        matrix, truth, noise = decaying(seed, 15, 4, 4)
        result, exact, _ = in_a_seminorm(matrix, truth, 1e-3 * noise, 3)
        assert result.converged and result.x == pytest.approx(exact, abs=1e-2), seed
        steps += result.summary["steps"]
    assert steps < 300


@pytest.mark.parametrize("second", [-2.0, -2.2, -2.5])
def test_a_null_space_may_fit_the_data_in_another_valley(second):
    """From the prior, the fit of a constant c ends at c = 1, where c^3 - 3 c + 3 is not zero."""
    def model(x):
        return np.array([x.mean() ** 3 - 3 * x.mean() + 3, x[0] - x[1]])

    result = ivanov.solve(
        model, np.zeros(2), jacobian=lambda x: np.array([[1.5 * (x.mean() ** 2 - 1)] * 2, [1, -1]]), sigma=0.1,
        prior=np.zeros(2), start=np.array([-2.1, second]), metric=differences(2, 1), nullspace=np.ones((2, 1)),
    )
    assert result.reason == "prior_fits" and result.misfit <= 1.1
    assert result.x[0] == pytest.approx(result.x[1], abs=1e-12) and result.x[0] == pytest.approx(-2.1038, abs=0.02)


@pytest.mark.parametrize("seed", [338, 571, 971, 1052, 1274])
def test_a_line_that_fits_above_a_bound_is_the_prior(seed):
    """A face of the box holds no such line, and its path would show a clear signal."""
    matrix, truth, noise = decaying(seed, 6, 40, 5)
    clean, lines = matrix @ np.maximum(truth + 0.4, 0.1), np.c_[np.linspace(1, 0, 40), np.linspace(0, 1, 40)]
    sigma = 0.3 * np.std(clean)
    data = clean + sigma * noise
    result = ivanov.solve(matrix, data, sigma=sigma, lower=0.1, metric=differences(40, 2), nullspace=lines)
    ends = scipy.optimize.lsq_linear(matrix @ lines, data, (0.1, np.inf), method="bvls").x
    assert result.reason == "prior_fits" and result.x == pytest.approx(lines @ ends, abs=1e-8)
