"""Bounds beside other features, and what they cost."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse
from problems import aij, mat, vec, whole

pytestmark = pytest.mark.filterwarnings("ignore::ivanov.RunWarning")


def picture(pixels, width):
    """Discs on a dark sky, blurred. Returns the matrix, the data and sigma."""
    line = (np.arange(pixels) + 0.5) / pixels
    truth = sum(np.hypot(*np.meshgrid(line - a, line - b)) < r for a, b, r in [(0.3, 0.3, 0.16), (0.7, 0.6, 0.09)])
    sensors = line if width * pixels < 3 else (np.arange(16) + 0.5) / 16
    hats = sparse.csr_matrix(np.maximum(1 - abs(np.subtract.outer(sensors, line)) / width, 0))
    matrix = sparse.kron(hats, hats).tocsr()
    clean = matrix @ truth.ravel()
    sigma = 0.01 * clean.max()
    return matrix, clean + sigma * np.random.default_rng(pixels).normal(size=len(clean)), sigma


def smoothness(pixels):
    steps = sparse.diags([-1.0, 1.0], [0, 1], (pixels - 1, pixels)) * 0.2 * pixels
    return (sparse.eye(pixels**2) + sparse.kronsum(steps.T @ steps, steps.T @ steps)).tocsr()


def assert_optimal_above_zero(result, matrix, data, sigma, metric):
    x = whole(result.x)
    pull = result.multiplier * (metric @ x)
    slope = matrix.T @ (matrix @ x - data) / sigma**2 + pull
    left = np.where(x > 0, slope, np.minimum(slope, 0))
    solve = sparse.linalg.factorized(metric.tocsc())
    assert result.converged and x.min() == 0 and left @ solve(left) <= 2e-3**2 * pull @ solve(pull)


@pytest.mark.parametrize("pixels", [24, 48, 96])
def test_metric_solves_stay_few_on_finer_meshes(pixels):
    matrix, data, sigma = picture(pixels, 0.13)
    metric = smoothness(pixels)
    free, loose, bound = (
        ivanov.solve(aij(matrix), vec(data), sigma=sigma, metric=aij(metric), **box)
        for box in ({}, dict(lower=-1e3, upper=1e3), dict(lower=0))
    )
    assert_optimal_above_zero(bound, matrix, data, sigma, metric)
    assert bound.summary["counts"]["metric_solves"] <= 5 * bound.summary["counts"]["products"]
    for key in "products", "metric_solves":
        assert loose.summary["counts"][key] <= 1.2 * free.summary["counts"][key]


@pytest.mark.parametrize("pixels", [64, 176])
def test_an_image_that_the_data_resolve_nearly_whole(pixels):
    """Most pixels are held, and no low rank is near the Hessian on the others."""
    matrix, data, sigma = picture(pixels, 2.5 / pixels)
    result = ivanov.solve(aij(matrix), vec(data), sigma=sigma, lower=0)
    assert_optimal_above_zero(result, matrix, data, sigma, sparse.eye(pixels**2))
    assert result.summary["on_lower_bound"] > pixels**2 / 3 and result.summary["counts"]["products"] < 100


@pytest.mark.parametrize("spread", [1, 1e3, 1e6])
@pytest.mark.parametrize("lower", [-1e9, 0])
def test_columns_in_other_units(spread, lower):
    generator = np.random.default_rng(4)
    units = np.geomspace(1, spread, 4)
    plain = generator.uniform(0, 1, (15, 4))
    data = plain @ [1, 2, 0, 3] + 1e-3 * generator.normal(size=15)
    result = ivanov.solve(mat(plain * units), vec(data), noise_norm=0.01, lower=lower)
    stacked = np.vstack([plain, np.sqrt(result.multiplier) * np.diag(1 / units)])
    expected = scipy.optimize.lsq_linear(stacked, np.r_[data, np.zeros(4)], (lower, np.inf), "bvls").x
    assert result.reason == "discrepancy" and units * whole(result.x) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_unknown_noise_level_is_found_in_a_box(seed):
    times, rates = np.geomspace(1e-2, 1e2, 80), np.geomspace(1e-2, 1e2, 25)
    matrix = np.exp(-np.outer(times, rates))
    noise = 1e-3 * np.random.default_rng(seed).normal(size=80)
    data = matrix @ np.exp(-(np.log(rates) ** 2)) + noise
    result = ivanov.solve(mat(matrix), vec(data), estimate_noise=True, lower=0)
    assert result.reason == "noise_estimated"
    assert result.summary["delta_estimate"] == pytest.approx(noise @ noise / 2, rel=0.3)


@pytest.mark.parametrize("seed", range(12))
def test_fewer_data_than_unknowns_end_in_the_reported_window(seed):
    generator = np.random.default_rng(seed)
    matrix, steps = generator.normal(size=(5, 12)), np.diff(np.eye(12), 2, axis=0)
    data = matrix @ np.maximum(generator.normal(size=12), 0) + 1e-3 * generator.normal(size=5)
    result = ivanov.solve(mat(matrix), vec(data), sigma=1e-3, lower=0, metric=np.eye(12) + 300 * steps.T @ steps)
    assert result.converged and result.summary["window_lower"] < result.misfit <= result.summary["window_upper"]
