"""Balls of total variation and L1, against independent solvers at the same misfit."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
from cones import forward_differences, least_variation, variation
from petsc4py import PETSc
from problems import COMM, alone, mat, vec, whole
from scipy.sparse.linalg import aslinearoperator


class Scene:
    """Two bodies on a grid, seen through a blur or in random combinations."""

    def __init__(self, shape=(60,), spikes=False, width=0.04, noise=0.01, count=None):
        random = np.random.default_rng(3)
        self.shape, self.size = shape, int(np.prod(shape))
        places = (np.indices(shape).reshape(len(shape), -1).T + 0.5) / shape
        self.truth = 1.0 * (np.linalg.norm(places - 0.35, axis=1) < 0.22)
        self.truth -= 0.5 * (abs(places - 0.75).max(axis=1) < 0.15)
        if spikes:
            self.truth = np.where(random.permutation(self.size) < 5, random.uniform(1, 2, self.size), 0)
        self.matrix = np.exp(-np.sum((places[:, None] - places) ** 2, axis=2) / width**2)
        if count:
            self.matrix = random.normal(size=(count, self.size))
        clean = self.matrix @ self.truth
        self.sigma, errors = noise * np.sqrt(np.mean(clean**2)), random.normal(size=len(clean))
        self.data = clean + self.sigma * errors / np.sqrt(np.mean(errors**2))
        self.terms = forward_differences(shape)

    def solve(self, **keywords):
        given = dict(ball="tv", sigma=self.sigma, prior=np.zeros(self.shape)) | keywords
        return ivanov.solve(mat(self.matrix), vec(self.data), **given)

    def assert_least(self, result, terms=None, weights=1.0, within=0.02, **known):
        terms, x = self.terms if terms is None else terms, whole(result.x).ravel()
        scaled, target = self.matrix / self.sigma, self.data / self.sigma
        assert result.converged and result.misfit == pytest.approx(np.sum((scaled @ x - target) ** 2) / 2)
        best, weight = least_variation(
            lambda x: scaled @ x - target, lambda x: scaled, result.misfit, x, terms, weights, **known
        )
        offset = best - np.ravel(known.get("prior", 0))
        assert np.linalg.norm(x - best) <= within * np.linalg.norm(offset)
        assert result.rho == pytest.approx(variation(offset, terms, weights), rel=within / 2)
        assert result.multiplier == pytest.approx(weight, rel=10 * within)


def distance(x, other):
    return np.linalg.norm(whole(x).ravel() - whole(other).ravel()) / np.linalg.norm(whole(other))


@pytest.mark.parametrize("box", [{}, dict(lower=-0.5, upper=1)])
@pytest.mark.parametrize("shape, spacing", [((60,), 0.5), ((9, 12), (1, 3)), ((4, 5, 6), (2, 1, 0.5))])
def test_total_variation_is_isotropic_on_the_grid_of_the_prior(shape, spacing, box):
    scene = Scene(shape, width=0.04 * len(shape) ** 1.5)
    prior = np.linspace(0, 0.2, scene.size).reshape(shape)
    result = scene.solve(spacing=spacing, prior=prior, **box)
    assert (result.reason, result.summary["ball"]) == ("discrepancy", "tv")
    scene.assert_least(result, forward_differences(shape, spacing), np.prod(spacing), prior=prior, **box)
    assert not box or result.summary["on_lower_bound"] + result.summary["on_upper_bound"] > 0


def test_a_dmda_gives_the_grid_and_its_spacing():
    scene = Scene((7, 10), width=0.12)
    grid = PETSc.DMDA().create([10, 7], stencil_width=1)
    grid.setUniformCoordinates(0, 9, 0, 3)
    result = ivanov.solve(scene.matrix, scene.data, sigma=scene.sigma, dm=grid, ball="tv")
    scene.assert_least(result, forward_differences((7, 10), (0.5, 1)), 0.5)


def test_l1_gives_the_solution_of_a_linear_programme():
    scene = Scene((80,), spikes=True, count=40)
    result = scene.solve(ball="l1")
    both = np.c_[scene.matrix, -scene.matrix]
    parts = scipy.optimize.linprog(np.ones(160), A_eq=both, b_eq=whole(result.prediction)).x
    assert distance(result.x, parts[:80] - parts[80:]) < 0.01 and distance(result.x, scene.truth) < 0.03
    scene.assert_least(result, np.eye(80)[None])


def test_a_tight_tolerance_gives_more_digits():
    scene = Scene()
    scene.assert_least(scene.solve(rtol=1e-5), within=2e-4)


@alone
def test_spikes_that_the_data_hardly_separate_are_followed_to_a_finer_smoothing():
    scene = Scene((100,), spikes=True, noise=0.002, width=0.06)
    scene.assert_least(scene.solve(ball="l1", lower=0), np.eye(100)[None], lower=0)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix, aslinearoperator, mat])
def test_l1_of_a_transform(kind):
    haar = np.ones((1, 1))
    for _ in range(6):
        haar = np.r_[np.kron(haar, [1, 1]), np.kron(np.eye(len(haar)), [1, -1])] / np.sqrt(2)
    scene, weights = Scene((64,)), np.linspace(1, 2, 64)
    result = scene.solve(ball="l1", differences=kind(haar), difference_weights=weights)
    scene.assert_least(result, haar[None], weights)


def test_own_differences_with_components_or_a_wider_null_space():
    scene = Scene((8, 9), width=0.12)
    scene.assert_least(scene.solve(differences=[scipy.sparse.csr_matrix(each) for each in scene.terms], prior=0))
    scene, second = Scene((40,)), np.diff(np.eye(40), 2, axis=0)
    scene.assert_least(scene.solve(differences=second, nullspace=np.vander(np.arange(40), 2)), second[None])
    with pytest.raises(ivanov.InputError, match="null ?space|free"):
        scene.solve(differences=second)


@pytest.mark.parametrize("ball", ["tv", "l1"])
def test_a_given_radius_or_multiplier_and_the_units_of_x(ball):
    scene = Scene(spikes=ball == "l1", width=0.02)
    found = scene.solve(ball=ball)
    for given, reason in (dict(rho=found.rho), "boundary"), (dict(multiplier=found.multiplier), "multiplier"):
        result = scene.solve(ball=ball, **given)
        assert result.reason == reason and distance(result.x, found.x) < 0.01
    matrix = scene.matrix
    for units in 1e-7, 1e6:
        scene.matrix = matrix / units
        result = scene.solve(ball=ball)
        assert distance(whole(result.x) / units, found.x) < 2e-3
        assert result.rho == pytest.approx(units * found.rho, 1e-3)
        assert result.summary["counts"]["products"] <= 1.3 * found.summary["counts"]["products"]


def test_a_ball_that_does_not_bind_and_a_prior_that_fits():
    scene = Scene((12,), count=30)
    result = scene.solve(rho=1e3)
    assert result.reason == "interior" and distance(result.x, np.linalg.lstsq(scene.matrix, scene.data, None)[0]) < 1e-4
    assert scene.solve(sigma=1e3).reason == scene.solve(sigma=1e3, ball="l1").reason == "prior_fits"


def test_the_answer_converges_as_the_mesh_is_refined():
    sensors, answers = np.linspace(0, 1, 30), []
    errors = 1e-3 * np.random.default_rng(1).normal(size=30)
    for cells in 40, 160, 640:
        edges = scipy.special.erf((np.linspace(0, 1, cells + 1) - sensors[:, None]) / 0.08) / 2
        data = np.diff(edges) @ (abs((np.arange(cells) + 0.5) / cells - 0.45) < 0.2) + errors
        answers.append(ivanov.solve(np.diff(edges), data, noise_norm=np.linalg.norm(errors), ball="tv",
                                    prior=np.zeros(cells), spacing=1 / cells))
    coarse, middle, fine = answers
    assert fine.converged and middle.rho == pytest.approx(fine.rho, rel=2e-3) and fine.rho == pytest.approx(2, rel=0.02)
    assert distance(middle.x.repeat(4), fine.x) < 0.04 and distance(coarse.x.repeat(16), fine.x) < 0.06


def test_weights_for_each_entry_in_any_ball():
    scene, weights = Scene(), np.geomspace(0.2, 5, 60)
    scene.assert_least(scene.solve(ball="l1", ball_weights=weights), np.eye(60)[None], weights)
    scene.assert_least(scene.solve(ball_weights=weights), weights=(weights + np.roll(weights, -1)) / 2)
    smooth = np.eye(60) + 9 * scene.terms[0].T @ scene.terms[0]
    for metric, given in (np.eye(60), {}), (smooth, dict(length=3)), (smooth, dict(metric=aslinearoperator(smooth))):
        result = scene.solve(ball="quadratic", ball_weights=weights, rtol=1e-6, **given)
        weighted = np.outer(*2 * [weights**0.5]) * metric
        hessian = scene.matrix.T @ scene.matrix + scene.sigma**2 * result.multiplier * weighted
        assert distance(result.x, np.linalg.solve(hessian, scene.matrix.T @ scene.data)) < 1e-4


def buried():
    """A profile of gravity over a block, in a section of 8 by 16 cells."""
    depth, east = np.indices((8, 16)).reshape(2, -1) + 0.5
    scene = Scene((8, 16))
    scene.truth = 1.0 * ((abs(depth - 4) < 1) & (abs(east - 8) < 2))
    scene.matrix = depth / (depth**2 + (east - np.linspace(0, 16, 40)[:, None]) ** 2)
    scene.sigma = 0.005
    scene.data = scene.matrix @ scene.truth + 0.9 * scene.sigma * np.random.default_rng(1).normal(size=40)
    return scene, depth


def test_sensitivities_bring_back_the_depth_and_an_exponent_makes_the_body_compact():
    scene, depth = buried()
    given = dict(ball="l1", lower=0, upper=1, sensitivity_weights=True)
    norms = np.linalg.norm(scene.matrix, axis=0)
    weighted = scene.solve(**given)
    scene.assert_least(weighted, np.eye(128)[None], norms / norms.max(), lower=0, upper=1)
    plain, deep = (whole(scene.solve(sensitivity_weights=each, ball="l1").x).ravel() for each in (False, True))
    assert abs(np.average(depth, weights=abs(deep)) - 4) < abs(np.average(depth, weights=abs(plain)) - 4) / 2

    compact = scene.solve(ball_exponent=0, **given)
    assert compact.reason == "discrepancy" and "local minimiser" in compact.summary["message"]
    assert "local" not in weighted.summary["message"]
    support = [np.sum(whole(each.x) > 0.05) for each in (compact, weighted)]
    assert support[0] < support[1] and distance(compact.x, scene.truth) < distance(weighted.x, scene.truth)


def test_outliers_and_the_noise_guard():
    """The errors that it compares are near 1%, which is less than the default rtol settles x to."""
    scene = Scene((120,))
    clean = scene.solve(rtol=1e-4)
    assert scene.solve(estimate_noise=True).summary["delta_estimate"] == pytest.approx(60, rel=0.3)
    with pytest.warns((ivanov.ConvergenceWarning, ivanov.RunWarning)):
        understated = scene.solve(sigma=scene.sigma / 5)
    assert understated.reason == "noise_unreachable" and distance(understated.x, clean.x) < 0.1
    scene.data[[9, 50, 100]] += 300 * scene.sigma
    robust = scene.solve(misfit="huber", rtol=1e-4)
    assert robust.converged and np.flatnonzero(whole(robust.outliers)).tolist() == [9, 50, 100]
    assert distance(robust.x, scene.truth) < 2 * distance(clean.x, scene.truth)


def test_counts():
    scene = Scene()
    truth = 30 + 40 * scene.truth
    counts = np.random.default_rng(1).poisson(scene.matrix @ truth)
    result = ivanov.solve(mat(scene.matrix), vec(counts), misfit="poisson", ball="tv", prior=np.full(60, 30), lower=0)
    assert result.converged and distance(result.x, truth) < 0.12


@pytest.mark.filterwarnings("ignore::ivanov.ConvergenceWarning")
def test_a_checkpoint_resumes_from_any_step():
    scene = Scene((8, 9), width=0.12)
    unbroken = scene.solve(lower=-0.5)
    assert unbroken.converged and unbroken.summary["on_lower_bound"] > 0
    for steps in range(1, unbroken.summary["steps"], 2):
        stopped = scene.solve(lower=-0.5, checkpoint="c.h5", on_step=lambda step, x: step["step"] < steps)
        resumed = scene.solve(lower=-0.5, resume="c.h5")
        assert not stopped.converged and resumed.reason == unbroken.reason and distance(resumed.x, unbroken.x) < 0.01
    with pytest.raises(ivanov.InputError, match="another problem"):
        scene.solve(lower=-0.5, resume="c.h5", ball="l1")


def test_error_bars_hold_the_truth_and_are_widest_at_the_edges():
    scene = Scene((120,))
    result = scene.solve(error_bars=True)
    error = whole(result.error())
    assert np.mean(abs(whole(result.x) - scene.truth) <= 2 * error) > 0.9 and np.median(error) < 0.2
    assert abs(np.flatnonzero(np.diff(scene.truth)) - whole(result.deviation()).argmax()).min() <= 3


def test_what_cannot_be_done_is_refused_by_name():
    scene = Scene((20,))
    refusals = {
        "give the prior as an array of its shape": dict(prior=0),
        "21 columns, and x has 20 entries": dict(differences=np.eye(21)),
        "take the place of a metric": dict(length=3),
        "certify.* needs the quadratic ball": dict(certify=True),
        "classic.* needs the quadratic ball": dict(trs_type="classic"),
        "ball_exponent.* needs a noise level": dict(ball_exponent=0.5, rho=1),
        "ball_exponent.* needs .*ball": dict(ball_exponent=0.5, ball="quadratic"),
        "from 0 to 1": dict(ball_exponent=2),
        "need ball=": dict(differences=np.eye(20), ball="quadratic"),
        "weights.* positive": dict(ball_weights=np.arange(20)),
        "all zero": dict(differences=np.zeros((3, 20))),
        "spacing has 2 entries": dict(spacing=(1, 2)),
        "the bounds leave no point of the ball": dict(ball="l1", lower=1, rho=10),
    }
    for message, given in refusals.items():
        with pytest.raises(ivanov.InputError, match=message):
            scene.solve(**given)
    COMM.barrier()
