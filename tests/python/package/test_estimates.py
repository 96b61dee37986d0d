"""The noise level that the data show, where it is hard to see. The noise that was drawn is the judge."""
import ivanov
import numpy as np
import pytest
import scipy.sparse as sparse
from problems import alone, blurring, decaying

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning", "ignore::ivanov.ConvergenceWarning")]


def shown_over_drawn(result, noise):
    assert result.reason == "noise_estimated", result.summary["message"]
    return result.summary["delta_estimate"] / (noise @ noise / 2)


@pytest.mark.parametrize("gap", [3e-3, 1e-4])
def test_the_signal_beyond_a_gap_in_the_spectrum_is_no_noise(gap):
    matrix = np.eye(60, 4) * [1, gap, gap / 2, gap / 3]
    noise = 1e-4 * np.random.default_rng(1).normal(size=60)
    data = np.eye(60, 4) @ [1, 0.2, 0.1, 0.1] + noise
    result = ivanov.solve(lambda x: matrix @ x, data, jacobian=lambda x: matrix, prior=np.zeros(4), estimate_noise=True)
    assert shown_over_drawn(result, noise) == pytest.approx(1, abs=0.2)


def test_the_prior_may_lie_outside_the_box():
    """The path starts in a corner, whose norm the freed entries share."""
    for seed in range(10):
        random = np.random.default_rng(seed)
        matrix, noise = random.normal(size=(60, 20)), 1e-3 * random.normal(size=60)
        data = matrix @ (1 + 0.1 * np.maximum(random.normal(size=20), 0)) + noise
        result = ivanov.solve(matrix, data, lower=1, estimate_noise=True)
        assert shown_over_drawn(result, noise) == pytest.approx(1, abs=0.4), seed


def test_a_probe_in_a_box_keeps_its_own_solution():
    """Under a seminorm, the directions that the probe has met are nearly dependent."""
    matrix, steps = blurring(60, 80, 0.03), np.diff(np.eye(80), axis=0)
    for seed in range(30):
        noise = 1e-2 * np.random.default_rng(seed).normal(size=60)
        data = matrix @ np.minimum(np.sin(np.linspace(0, 7, 80) + seed), 0.8) + noise
        result = ivanov.solve(
            matrix, data, upper=0.8, metric=steps.T @ steps, nullspace=np.ones((80, 1)), estimate_noise=True
        )
        assert 0.3 < shown_over_drawn(result, noise) < 3, seed


def test_a_linear_model_is_asked_again_if_its_path_was_off():
    """The metric's solves are iterative, and the prior's misfit is about 1e7 times the noise's."""
    matrix, steps = np.tril(np.ones((120, 120)))[:, ::4], sparse.diags([-1.0, 1.0], [0, 1], (29, 30))
    metric = ivanov.mesh_metric((30 * steps.T @ steps).tocsr(), sparse.eye(30).tocsr() / 30, 0.5, "h1")
    for seed in range(6):
        noise = 1e-3 * np.random.default_rng(seed).normal(size=120)
        data = matrix @ np.sin(np.linspace(0, 7, 30) + seed) + noise
        result = ivanov.solve(matrix, data, metric=metric, estimate_noise=True)
        assert shown_over_drawn(result, noise) == pytest.approx(1, abs=0.3), seed


def test_data_that_are_all_noise_are_fitted_by_the_prior():
    """The start fits them better, and the way from there only tends to the prior."""
    matrix = np.eye(60, 20) * np.logspace(0, -1, 20)
    for seed in range(10):
        data = np.random.default_rng(seed).normal(size=60) * np.where(np.arange(60) < 20, 0.4, 1)
        result = ivanov.solve(matrix, data, start=data[:20] / np.diag(matrix), estimate_noise=True)
        assert result.reason == "prior_fits" and not result.x.any(), seed


def test_a_fit_that_leaves_few_data_gives_no_level():
    random = np.random.default_rng(0)
    matrix, truth, noise = random.normal(size=(40, 36)), random.normal(size=36), 1e-3 * random.normal(size=40)
    few = ivanov.solve(matrix, matrix @ truth + noise, estimate_noise=True)
    assert few.reason == "stalled" and "do not show their noise" in few.summary["message"]
    assert ivanov.solve(matrix[:, :30], matrix[:, :30] @ truth[:30] + noise, estimate_noise=True).converged


@pytest.mark.parametrize("seed", [29, 30, 35, 36])
def test_a_flat_likelihood_gives_no_level(seed):
    """The truth is rougher than the prior, so its tail may as well be noise."""
    random, sizes = np.random.default_rng(seed), np.logspace(0, -2, 50)
    matrix, noise = np.eye(60, 50) * sizes, 0.02 * random.normal(size=60)
    data = matrix @ (random.normal(size=50) * sizes**-0.4) + noise
    noises, priors = np.logspace(-6, 0, 301), np.logspace(-1, 3, 101)
    variances = noises[:, None, None] + priors[:, None] * np.r_[sizes**2, np.zeros(10)]
    profile = (np.log(variances) + data**2 / variances).sum(axis=2).min(axis=1)
    assert np.interp(noises[profile.argmin()] / 4, noises, profile) < profile.min() + 3
    result = ivanov.solve(matrix, data, estimate_noise=True)
    assert result.reason == "stalled" and "do not show their noise" in result.summary["message"]


def test_a_search_in_a_box_recovers_from_a_multiplier_at_rounding():
    """The data hardly see more than a line, so the scan goes far down the path, and then back."""
    steps = np.diff(np.eye(4), 2, axis=0)
    for seed in range(30):
        matrix, truth, noise = decaying(seed, 60, 4, 7)
        lower, noise = np.quantile(truth, 0.3), 1e-4 * noise
        result = ivanov.solve(
            lambda x: matrix @ np.exp(x), matrix @ np.exp(np.maximum(truth, lower)) + noise, prior=np.zeros(4),
            jacobian=lambda x: matrix * np.exp(x), start=np.random.default_rng(seed).normal(size=4) / 2, lower=lower,
            metric=steps.T @ steps, nullspace=np.c_[np.ones(4), np.arange(4)], estimate_noise=True,
        )
        assert result.converged, seed
        assert result.summary["delta_estimate"] == pytest.approx(noise @ noise / 2, rel=0.3), seed
