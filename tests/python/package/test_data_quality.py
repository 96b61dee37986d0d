"""Outliers, counts, and several surveys."""
import ivanov
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from problems import alone, mat, vec, whole
from test_aims import METRIC, NODES, TRUTH, Blur


def spoiled(size, seed=0):
    blur = Blur(seed, 200)
    generator = np.random.default_rng([2, seed])
    bad = generator.permutation(200) < 10
    blur.data += bad * size * blur.sigma * generator.choice([-1, 1], 200)
    return blur, bad


@pytest.mark.parametrize("options", [{}, dict(nonlinear=True), dict(aim="fitted"), dict(lower=-2)])
@pytest.mark.parametrize("size", [10, 1e4, 1e25])
def test_huber_finds_the_outliers_and_does_as_well_as_a_run_that_is_told(size, options):
    blur, bad = spoiled(size)
    result = blur.solve(misfit="huber", **options)
    told = ivanov.solve(blur.matrix, blur.data, sigma=np.where(bad, np.inf, blur.sigma), metric=METRIC)
    assert result.converged and list(whole(result.outliers)) == list(bad) and result.summary["outliers"] == 10
    assert np.linalg.norm(whole(result.x) - TRUTH) < 1.3 * np.linalg.norm(told.x - TRUTH)
    errors = abs(blur.matrix @ whole(result.x) - blur.data) / blur.sigma
    assert result.misfit == pytest.approx(np.sum(np.where(errors < 1.345, errors**2 / 2, 1.345 * (errors - 0.6725))))


def test_a_sharp_feature_is_no_outlier():
    truth = 30 * np.exp(-(((NODES - 0.5) / 0.04) ** 2))
    result = Blur(1, 200, truth).solve(misfit="huber")
    assert result.converged and result.summary["outliers"] == 0
    assert np.linalg.norm(whole(result.x) - truth) < 0.1 * np.linalg.norm(truth)


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
@pytest.mark.parametrize("last_step", [2, 12, 20])
def test_a_resumed_run_finds_the_same_outliers(last_step):
    blur, bad = spoiled(1e3)
    blur.solve(misfit="huber", checkpoint="run.h5", on_step=lambda step, x: step["step"] < last_step)
    result = blur.solve(misfit="huber", resume="run.h5")
    assert result.converged and list(whole(result.outliers)) == list(bad)


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_squares_name_the_few_data_that_carry_the_misfit():
    assert "of the 200 data carry" in spoiled(12)[0].solve().summary["message"]
    assert "carry" not in spoiled(0)[0].solve().summary["message"]


@pytest.mark.parametrize("brightness", [0.1, 1, 30])
@pytest.mark.parametrize("lower", [0, None])
def test_the_level_of_counts_is_their_expected_divergence(brightness, lower):
    blur = Blur(0, 120)
    counts = np.random.default_rng(3).poisson(blur.matrix @ (brightness * np.maximum(TRUTH, 0)))
    result = ivanov.solve(mat(blur.matrix), vec(1.0 * counts), misfit="poisson", metric=METRIC, lower=lower)
    means, possible = np.maximum(whole(result.prediction), 0)[:, None], np.arange(600)
    expected = np.sum(scipy.stats.poisson.pmf(possible, means) * np.nan_to_num(scipy.special.kl_div(possible, means)))
    assert (counts == 0).sum() > 10 and result.reason == "discrepancy"
    assert result.summary["delta"] == pytest.approx(expected, rel=0.03) and whole(result.prediction).min() > -0.1


@alone
def test_a_bin_that_nothing_reaches_is_free_if_it_is_empty_and_named_if_not():
    matrix = [[2, 0], [0, 0], [0, 1]]
    assert ivanov.solve(matrix, [50, 0, 20], misfit="poisson").converged
    with pytest.warns(ivanov.ConvergenceWarning, match="The first is datum 2"):
        ivanov.solve(matrix, [50, 3, 20], misfit="poisson")


class Surveys:
    """A large survey of one field, and a small and rough one of another."""

    matrix = scipy.linalg.block_diag(Blur(0, 1500).matrix, Blur(0, 60).matrix)
    labels = np.repeat(["seismic", "wells"], [1500, 60])
    sigma = np.repeat([0.01, 0.2], [1500, 60])
    noise = np.random.default_rng(6).normal(size=1560)
    data = matrix @ np.r_[0.1 * np.sin(3 * NODES), 3 * TRUTH] + sigma * noise

    @classmethod
    def solve(cls, **keywords):
        result = ivanov.solve(mat(cls.matrix), vec(cls.data), groups=cls.labels, **keywords)
        squares = ((cls.matrix @ whole(result.x) - cls.data) / cls.sigma) ** 2
        return result, [squares[:1500].mean(), squares[1500:].mean()]


def test_a_group_that_is_not_fitted_is_named():
    with pytest.warns(ivanov.RunWarning, match="group wells is not fitted"):
        result, means = Surveys.solve(sigma=Surveys.sigma, aim="middle")
    groups = result.summary["groups"]
    stated = [(each["name"], each["count"], each["delta"]) for each in groups]
    assert stated == [("seismic", 1500, 750), ("wells", 60, 30)]
    assert [each["misfit"] / each["delta"] for each in groups] == pytest.approx(means)


@pytest.mark.filterwarnings("error::ivanov.RunWarning")
@pytest.mark.parametrize("options", [{}, dict(aim="middle"), dict(lower=-5), dict(misfit="huber")])
def test_balance_fits_each_group_to_its_own_level(options):
    result, means = Surveys.solve(sigma=Surveys.sigma, balance=True, **options)
    assert result.converged and 0.95 < means[0] < 1.15 and 0.8 < means[1] < 1.3
    if not options:
        weights = np.repeat([each["weight"] for each in result.summary["groups"]], [1500, 60]) / Surveys.sigma**2
        adjoint = Surveys.matrix.T * weights
        expected = np.linalg.solve(adjoint @ Surveys.matrix + result.multiplier * np.eye(80), adjoint @ Surveys.data)
        assert whole(result.x) == pytest.approx(expected, abs=0.02) and whole(result.error()).min() > 0


def test_balance_finds_a_level_for_each_group():
    result, means = Surveys.solve(estimate_noise=True, balance=True)
    found = [np.sqrt(2 * each["delta_estimate"] / each["count"]) for each in result.summary["groups"]]
    assert result.converged and found == pytest.approx([0.01, 0.2], rel=0.25) and max(means) < 1.6


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_a_resumed_run_keeps_its_weights():
    options = dict(sigma=Surveys.sigma, balance=True, aim="middle")
    Surveys.solve(checkpoint="run.h5", on_step=lambda step, x: step["step"] < 2, **options)
    assert Surveys.solve(resume="run.h5", **options)[1] == pytest.approx(Surveys.solve(**options)[1], rel=0.05)


@pytest.mark.parametrize(
    "keywords, message",
    [
        (dict(estimate_noise=True, groups=np.arange(600) == 7), "the group True has 1 datum"),
        (dict(), "needs groups"),
        (dict(groups=np.zeros(600), rho=1), "needs noise levels"),
        (dict(groups=np.zeros(7)), "groups has 7 entries"),
        (dict(groups=np.full(600, np.nan)), "labels of the groups"),
    ],
)
def test_what_cannot_be_balanced_is_refused(keywords, message):
    with pytest.raises(ivanov.InputError, match=message):
        Blur(0).solve(balance=True, **keywords)


@alone
def test_the_picture_shows_groups_outliers_and_the_error():
    result = spoiled(50)[0].solve(misfit="huber", groups=np.arange(200) // 100, error_bars=True)
    axes = result.plot().axes
    labels = [text.get_text() for each in axes if each.get_legend() for text in each.get_legend().texts]
    assert {"outliers: 10", "two expected errors"} <= set(labels) and "Groups" in [each.get_title() for each in axes]
