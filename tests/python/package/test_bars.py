"""Error bars against dense answers, and against truths from the prior."""
import ivanov
import numpy as np
import pytest
import scipy.sparse as sparse
from problems import aij, alone, decaying, mat, vec, whole
from scipy.sparse.linalg import LinearOperator
from test_aims import METRIC, Blur

pytestmark = pytest.mark.filterwarnings("ignore::ivanov.RunWarning")


def distance(found, expected):
    return np.linalg.norm(whole(found) - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("options", [{}, dict(error_bars=True), dict(nonlinear=True), dict(multiplier=1e3)])
def test_the_error_is_that_under_the_likeliest_prior(options):
    blur = Blur(0)
    result = blur.solve(**options)
    weight = blur.likeliest()
    expected = np.sqrt(blur.vectors**2 @ (1 / (blur.values + weight)) + (whole(result.x) - blur.x(weight)) ** 2)
    assert distance(result.error(), expected) < 0.08
    own = np.sqrt(blur.vectors**2 @ (1 / (blur.values + result.multiplier)))
    assert distance(result.deviation(), own) < 0.05
    sizes = [draw @ METRIC @ draw for draw in (whole(result.prior_sample(seed)) for seed in range(20))]
    assert np.mean(sizes) == pytest.approx(40 / weight, rel=0.35)


@alone
@pytest.mark.parametrize("aim", ["middle", "auto", "fitted", "likeliest"])
def test_two_errors_cover_truths_from_the_prior(aim):
    covered = []
    for seed in range(20):
        truth = np.linalg.solve(np.linalg.cholesky(METRIC).T, np.random.default_rng([1, seed]).normal(size=40))
        result = Blur(seed, truth=truth, sigma=0.02).solve(aim=aim)
        covered.append(abs(whole(result.x) - truth) <= 2 * whole(result.error()))
    assert 0.9 < np.mean(covered) < 0.99


def cube(cells, dimensions):
    steps = sparse.diags([-1.0, 1.0], [0, 1], (cells - 1, cells))
    stiffness = steps.T @ steps
    for _ in range(dimensions - 1):
        stiffness = sparse.kronsum(stiffness, steps.T @ steps)
    return stiffness.tocsr(), sparse.eye(cells**dimensions).tocsr()


@pytest.mark.parametrize("smoothness", ["h1", "squared"])
@pytest.mark.parametrize("cells, dimensions, memory", [(24, 2, None), (8, 3, None), (8, 3, 0.5)])
@pytest.mark.parametrize("fixed", [False, True])
def test_the_deviation_on_a_mesh_whatever_the_cache_holds(cells, dimensions, memory, smoothness, fixed):
    """The small budget leaves no room for a factor of the metric, nor for the directions that the data resolve."""
    stiffness, mass = cube(cells, dimensions)
    size, generator = cells**dimensions, np.random.default_rng(5)
    matrix = mass[generator.permutation(size)[:90]] @ (mass + 0.1 * abs(stiffness))
    free = np.arange(size) % 7 > 0 if fixed else np.ones(size, bool)
    box = dict(lower=np.where(free, -np.inf, 0), upper=np.where(free, np.inf, 0)) if fixed else {}
    result = ivanov.solve(
        aij(matrix), vec(generator.normal(size=90)), sigma=0.3, multiplier=0.3, memory=memory, error_bar_rtol=0.1,
        metric=ivanov.mesh_metric(aij(stiffness), aij(mass), 1, smoothness), **box,
    )
    metric = (mass + stiffness).toarray()
    hessian = (matrix.T @ matrix).toarray() / 0.09 + 0.3 * (metric if smoothness == "h1" else metric @ metric)
    expected = np.zeros(size)
    expected[free] = np.sqrt(np.diag(np.linalg.inv(hessian[np.ix_(free, free)])))
    assert distance(result.deviation(), expected) < 0.1


@alone
def test_sampled_bars_where_the_cache_lacks_large_curvatures():
    generator = np.random.default_rng(1)
    matrix = np.geomspace(1e3, 1, 150)[:, None] * np.linalg.qr(generator.normal(size=(400, 150)))[0].T
    result = ivanov.solve(matrix, generator.normal(size=150), sigma=1, multiplier=1, cache_size=16, error_bar_rtol=0.1)
    assert distance(result.deviation(), np.sqrt(np.diag(np.linalg.inv(matrix.T @ matrix + np.eye(400))))) < 0.1


def test_fixed_entries_take_the_null_space_that_they_hold():
    steps = np.diff(np.eye(12), axis=0)
    free = np.arange(12) != 4
    matrix, metric = np.eye(12)[::3], steps.T @ steps
    result = ivanov.solve(
        mat(matrix), vec(np.arange(4.0)), sigma=0.1, multiplier=5, metric=sparse.csr_matrix(metric),
        nullspace="constant", lower=np.where(free, -np.inf, 1), upper=np.where(free, np.inf, 1),
    )
    expected = np.sqrt(np.diag(np.linalg.inv((100 * matrix.T @ matrix + 5 * metric)[np.ix_(free, free)])))
    assert whole(result.deviation())[free] == pytest.approx(expected, rel=0.05)
    assert whole(result.deviation())[4] == whole(result.error())[4] == whole(result.sample(1))[4] - 1 == 0


@alone
def test_the_monitor_shows_the_bars_progress(capsys):
    matrix = np.diag(np.geomspace(1, 1e-2, 200))
    ivanov.solve(matrix, matrix @ np.ones(200), sigma=1e-3, multiplier=1, error_bars=True, monitor=True).error()
    assert "error bars: rank" in capsys.readouterr().out


@alone
@pytest.mark.parametrize("seed", range(4))
def test_the_bars_end_once_all_directions_have_had_a_product(seed):
    """The adjoint has single precision, so a probe of what the subspace lacks never comes out small."""
    matrix, truth, noise = decaying(seed, 30, 8, 9)
    model = LinearOperator(
        matrix.shape, lambda x: matrix @ x, lambda w: (matrix.T @ w).astype(np.float32).astype(float), dtype=float
    )
    result = ivanov.solve(model, matrix @ truth + 1e-9 * noise, sigma=1e-9, multiplier=1)
    expected = np.linalg.norm(np.linalg.pinv(np.r_[matrix / 1e-9, np.eye(8)]), axis=1)
    assert distance(result.deviation(), expected) < 0.05
