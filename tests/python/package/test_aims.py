"""Where on the path a run ends, and a metric that the data choose."""
import ivanov
import numpy as np
import pytest
import scipy.linalg
from petsc4py import PETSc
from problems import COMM, alone, mat, vec, whole

NODES = (np.arange(40) + 0.5) / 40
STEPS = np.diff(np.eye(40), axis=0)
METRIC = np.eye(40) + 64 * STEPS.T @ STEPS
TRUTH = np.sin(7 * NODES) + np.exp(-(((NODES - 0.6) / 0.1) ** 2))
WEIGHTS = np.geomspace(1e6, 1e-4, 1000)


class Blur:
    """With its whole path, from a dense decomposition."""

    def __init__(self, seed, count=600, truth=TRUTH, sigma=0.1):
        self.matrix = np.exp(-((np.subtract.outer((np.arange(count) + 0.5) / count, NODES) / 0.06) ** 2))
        self.data = self.matrix @ truth + sigma * np.random.default_rng(seed).normal(size=count)
        self.sigma = sigma
        self.values, self.vectors = scipy.linalg.eigh(self.matrix.T @ self.matrix / sigma**2, METRIC)

    def x(self, weight):
        return self.vectors @ (self.vectors.T @ self.matrix.T @ self.data / self.sigma**2 / (self.values + weight))

    def chi_square(self, weight):
        return np.sum((self.matrix @ self.x(weight) - self.data) ** 2) / self.sigma**2

    def fitted(self):
        def spent(weight):
            return np.sum(self.values / (self.values + weight))

        weights = WEIGHTS[WEIGHTS < self.values[-1] / 100]
        return next(w for w in weights if self.chi_square(w) <= self.chi_square(w / 10) + spent(w / 10))

    def likeliest(self):
        def cost(weight):
            x = self.x(weight)
            return self.chi_square(weight) + weight * x @ METRIC @ x + np.sum(np.log1p(self.values / weight))

        return min(WEIGHTS, key=cost)

    def solve(self, nonlinear=False, **keywords):
        keywords |= dict(sigma=self.sigma, metric=METRIC, prior=vec(np.zeros(40)))
        if not nonlinear:
            return ivanov.solve(mat(self.matrix), vec(self.data), **keywords)
        return ivanov.solve(
            lambda x: vec(self.matrix @ whole(x)), vec(self.data), jacobian=lambda x: self.matrix, **keywords
        )


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("aim", ["fitted", "likeliest"])
@pytest.mark.parametrize("seed", range(3))
def test_an_aim_finds_the_dense_multiplier(seed, aim, nonlinear):
    blur = Blur(seed)
    result = blur.solve(nonlinear, aim=aim)
    assert result.converged and result.reason == result.summary["aim"] == aim
    assert abs(np.log(result.multiplier / getattr(blur, aim)())) < 0.35
    assert whole(result.x) == pytest.approx(blur.x(result.multiplier), abs=5e-3)


@pytest.mark.parametrize("options", [{}, dict(nonlinear=True), dict(radius_update="nested"), dict(trs_type="classic")])
@pytest.mark.parametrize("seed", range(6))
def test_the_default_is_fitted_but_held_in_the_window(seed, options):
    blur = Blur(seed)
    result = blur.solve(**options)
    summary = result.summary
    assert result.converged and summary["window_lower"] < result.misfit <= summary["window_upper"]
    edge = next(weight for weight in WEIGHTS[::-1] if blur.chi_square(weight) > 2 * summary["window_lower"])
    if result.misfit < (summary["window_lower"] + summary["window_upper"]) / 2:
        assert abs(np.log(result.multiplier / max(edge, blur.fitted()))) < 0.5


@pytest.mark.parametrize("keywords", [dict(tau=1.1), dict(tau=1.3), dict(delta=300), dict(aim="middle")])
def test_any_other_window_keeps_its_middle(keywords):
    result = Blur(3).solve(**keywords)
    assert result.summary["aim"] == "middle"
    assert result.misfit == pytest.approx(300 * (1 + keywords.get("tau", 1.1)) / 2)


def test_a_wide_window_does_not_hide_a_clear_signal():
    faint, none = (Blur(1, 5000, share * TRUTH) for share in (0.008, 0))
    assert faint.solve(aim="middle").reason == none.solve().reason == "prior_fits"
    found = faint.solve(aim="fitted")
    assert np.linalg.norm(whole(found.x) - 0.008 * TRUTH) < 0.5 * np.linalg.norm(0.008 * TRUTH)


@pytest.mark.parametrize("options", [{}, dict(nonlinear=True), dict(trs_type="classic"), dict(lower=-9)])
@pytest.mark.parametrize("weight", [1, 30, 1e7])
def test_a_given_multiplier_is_tikhonovs_weight(weight, options):
    blur = Blur(0)
    result = blur.solve(multiplier=weight, rtol=1e-6, **options)
    assert result.reason == "multiplier" and result.multiplier == pytest.approx(weight, rel=1e-5)
    assert whole(result.x) == pytest.approx(blur.x(weight), abs=1e-4 * abs(blur.x(weight)).max())


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
@pytest.mark.parametrize("aim", ["auto", "fitted", "likeliest"])
@pytest.mark.parametrize("last_step", [1, 4, 6])
def test_a_resumed_run_keeps_its_aim(aim, last_step):
    blur = Blur(2)
    blur.solve(True, aim=aim, checkpoint="run.h5", on_step=lambda step, x: step["step"] < last_step)
    resumed, unbroken = blur.solve(True, aim=aim, resume="run.h5"), blur.solve(True, aim=aim)
    assert resumed.reason == unbroken.reason and resumed.multiplier == pytest.approx(unbroken.multiplier, rel=0.3)


@pytest.mark.parametrize(
    "keywords, message",
    [
        (dict(aim="fitted", rho=1), "each choose the radius"),
        (dict(rho=1, multiplier=1), "only one of"),
        (dict(multiplier=0), "must be positive"),
        (dict(aim="likeliest", misfit="lp"), "needs a model, data and the squares, huber or poisson"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ivanov.InputError, match=message):
        Blur(0).solve(**keywords)


def draw_from(length, smoothness, seed):
    """On 200 cells of size one."""
    steps = np.diff(np.eye(200), axis=0)
    metric = np.eye(200) + length**2 * steps.T @ steps
    root = metric if smoothness == "squared" else np.linalg.cholesky(metric).T
    truth = np.linalg.solve(root, np.random.default_rng(seed).normal(size=200))
    matrix = np.exp(-((np.subtract.outer(np.arange(200), np.arange(200)) / 2) ** 2))
    sigma = 0.01 * np.std(matrix @ truth)
    return matrix, matrix @ truth + sigma * np.random.default_rng(99 + seed).normal(size=200), sigma


@pytest.mark.parametrize("length, smoothness", [(3, "squared"), (12, "squared"), (4, "h1")])
def test_the_likelihood_finds_the_prior_of_the_truth(length, smoothness):
    found = []
    for seed in range(3):
        matrix, data, sigma = draw_from(length, smoothness, seed)
        given = "h1" if smoothness == "h1" else None
        result = ivanov.solve(mat(matrix), vec(data), sigma=sigma, length="auto", smoothness=given)
        assert result.converged and result.summary["smoothness"] == smoothness
        found.append(result.summary["length"])
    assert length / 2 < np.median(found) < 2 * length


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_a_learned_metric_is_that_of_its_length_also_after_a_resume_and_for_the_bars():
    matrix, data, sigma = draw_from(6, "squared", 0)
    grid = PETSc.DMDA().create([200], stencil_width=1)

    def solve(length, smoothness=None, **keywords):
        metric = ivanov.grid_metric(grid, length, smoothness)
        return ivanov.solve(mat(matrix), vec(data), sigma=sigma, metric=metric, **keywords)

    solve("auto", checkpoint="run.h5", on_step=lambda step, x: False)
    learned = solve("auto", resume="run.h5")
    told = solve(learned.summary["length"], learned.summary["smoothness"])
    assert whole(learned.x) == pytest.approx(whole(told.x), abs=2e-3 * abs(whole(told.x)).max())
    assert whole(learned.error()) == pytest.approx(whole(told.error()), rel=0.1)
    with pytest.raises(ivanov.InputError, match="a learned length changes what"):
        solve("auto", rho=1)


@alone
def test_a_length_on_an_array_is_in_units_of_its_spacing():
    data = np.random.default_rng(0).normal(size=(6, 9))
    result = ivanov.solve(np.eye(54), data.ravel(), multiplier=1, prior=0 * data, length=3, spacing=[2, 0.5], rtol=1e-8)
    across, along = (np.diff(np.eye(size), axis=0) / width for size, width in ((6, 2), (9, 0.5)))
    metric = np.eye(54) + 9 * (np.kron(across.T @ across, np.eye(9)) + np.kron(np.eye(6), along.T @ along))
    assert result.x.ravel() == pytest.approx(np.linalg.solve(np.eye(54) + metric, data.ravel()), abs=1e-6)


def test_samples_of_a_prior_have_its_covariance():
    metric = mat(METRIC)
    draws = np.array([whole(ivanov.sample_prior(metric, seed)) for seed in range(300 if COMM.size == 1 else 60)])
    assert np.mean(np.sum(draws @ METRIC * draws, axis=1)) == pytest.approx(40, rel=0.1)
