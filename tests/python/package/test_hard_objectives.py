"""Ill-conditioned objectives, whose Hessian has no factors to keep its digits, judged by dense solves."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse
from problems import alone, decaying, differences

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning")]


def least_squares(matrix, data, with_hessian):
    def hessian(x, v):
        return matrix.T @ (matrix @ v)

    return ivanov.Objective(
        lambda x: np.sum((matrix @ x - data) ** 2) / 2,
        lambda x: matrix.T @ (matrix @ x - data),
        hessian if with_hessian else None,
    )


def squared_metric(unknowns):
    """The metric, and its dense matrix."""
    stiffness, mass = differences(unknowns, 1) * unknowns, np.eye(unknowns) / unknowns
    root = mass + stiffness / 4
    metric = ivanov.mesh_metric(sparse.csr_matrix(stiffness), sparse.csr_matrix(mass), 0.5, "squared")
    return metric, root @ root * unknowns


@pytest.mark.parametrize("seed", range(4))
def test_an_inexact_metric_solve_makes_no_negative_curvature(seed):
    matrix, truth, noise = decaying(seed, 60, 12, 7)
    data = matrix @ truth + 1e-5 * noise
    metric, dense = squared_metric(12)
    result = ivanov.solve(
        least_squares(matrix, data, True), prior=np.zeros(12), metric=metric, rho=3 * truth @ dense @ truth
    )
    assert result.reason == "boundary" and result.summary["counts"]["nonconvex_subproblems"] == 0
    exact = np.linalg.solve(matrix.T @ matrix + result.multiplier * dense, matrix.T @ data)
    assert np.linalg.norm(result.x - exact) <= 1e-2 * np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(3))
def test_a_gradient_alone_serves_an_ill_conditioned_problem_in_a_box(seed):
    matrix, truth, noise = decaying(seed, 60, 50, 4)
    data = matrix @ np.maximum(truth, -0.2) + 1e-5 * noise
    metric, dense = squared_metric(50)
    result = ivanov.solve(
        least_squares(matrix, data, False), prior=np.zeros(50), metric=metric, lower=-0.2,
        delta=1e-10 * noise @ noise / 2,
    )
    stacked = np.r_[matrix, np.sqrt(result.multiplier) * np.linalg.cholesky(dense).T]
    exact = scipy.optimize.lsq_linear(1e5 * stacked, 1e5 * np.r_[data, np.zeros(50)], (-0.2, np.inf), method="bvls").x
    assert result.reason == "discrepancy" and result.summary["counts"]["forward"] < 1000
    assert np.linalg.norm(result.x - exact) <= 1e-2 * np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(4))
def test_an_objective_that_starts_at_a_perfect_fit_stays_there(seed):
    matrix, truth, _ = decaying(seed, 6, 40, 1)
    objective = least_squares(matrix, matrix @ truth, False)
    start = truth * (1 + 4e-16)
    result = ivanov.solve(objective, prior=np.zeros(40), start=start, rho=3 * truth @ truth)
    assert result.reason == "interior" and result.misfit < 1e-28


def test_an_objective_whose_least_value_is_high_in_the_window_is_regularised():
    matrix, truth, noise = decaying(0, 60, 8, 2)
    data = matrix @ truth + 1e-2 * noise
    least = scipy.optimize.lsq_linear(matrix, data).cost
    result = ivanov.solve(least_squares(matrix, data, True), prior=np.zeros(8), delta=least / 1.07)
    assert result.reason == "discrepancy" and result.multiplier > 0 and least < result.misfit
    exact = np.linalg.solve(matrix.T @ matrix + result.multiplier * np.eye(8), matrix.T @ data)
    assert result.x == pytest.approx(exact, abs=2e-3)


def exponential_fit(matrix, data):
    """Half the squared distance of A exp(x) from the data, and its gradient."""
    def gradient(x):
        return np.exp(x) * (matrix.T @ (matrix @ np.exp(x) - data))

    def hessian(x, v):
        return np.exp(x) * (matrix.T @ (matrix @ (np.exp(x) * v))) + gradient(x) * v

    return ivanov.Objective(lambda x: np.sum((matrix @ np.exp(x) - data) ** 2) / 2, gradient, hessian), gradient


@pytest.mark.parametrize("lower", [-np.inf, -0.6])
def test_an_objective_follows_a_curved_valley(lower):
    steps = 0
    for seed in range(6):
        matrix, truth, noise = decaying(seed, 15, 12, 4)
        data = matrix @ np.exp(truth) + 1e-3 * noise
        objective, gradient = exponential_fit(matrix, data)
        result = ivanov.solve(objective, prior=np.zeros(12), lower=lower, rho=3 * truth @ truth)
        if lower > -np.inf:
            best = scipy.optimize.lsq_linear(matrix, data, (np.exp(lower), np.inf), method="bvls", tol=1e-14)
            assert result.reason == "interior" and result.misfit == pytest.approx(best.cost, rel=1e-5), seed
        else:
            pull = result.multiplier * result.x
            assert result.reason == "boundary", seed
            assert np.linalg.norm(gradient(result.x) + pull) <= 2e-3 * np.linalg.norm(pull), seed
        steps += result.summary["steps"]
    assert steps < 500  # Straight steps take 800 to 1,100.


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 8, 14])
def test_the_last_steps_of_an_objective_may_gain_less_than_its_rounding(seed):
    """The value is a sum of squares that cancel, so it has far fewer digits than it shows."""
    matrix, truth, noise = decaying(seed, 60, 40, 6)
    data, metric = matrix @ np.exp(truth) + 1e-5 * noise, 4 * differences(40, 1) + np.eye(40) / 40
    result = ivanov.solve(
        exponential_fit(matrix, data)[0], prior=np.zeros(40), metric=metric, rho=3 * truth @ metric @ truth
    )
    x, root = result.x, np.sqrt(result.multiplier) * np.linalg.cholesky(metric).T
    step = np.linalg.lstsq(np.r_[matrix * np.exp(x), root], np.r_[data - matrix @ np.exp(x), -root @ x], rcond=None)[0]
    assert result.reason == "boundary" and step @ metric @ step <= 5e-3**2 * result.rho


@pytest.mark.parametrize("seed", range(3))
def test_the_error_bars_of_an_objective_after_many_steps(seed):
    """The last step leaves directions in the subspace that have had no product."""
    matrix, truth, noise = decaying(seed, 30, 80, 4)
    metric, dense = squared_metric(80)
    objective, gradient = exponential_fit(matrix, matrix @ np.exp(truth) + 1e-4 * noise)
    result = ivanov.solve(objective, prior=np.zeros(80), metric=metric, rho=3 * truth @ dense @ truth)
    jacobian = matrix * np.exp(result.x)
    hessian = jacobian.T @ jacobian + np.diag(gradient(result.x)) + result.multiplier * dense
    assert result.deviation() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.05)


@pytest.mark.parametrize("decades, reliable", [(3, True), (7, True), (11, False)])
def test_error_bars_below_the_rounding_of_an_objective_come_with_a_warning(decades, reliable):
    sizes, data = np.logspace(0, -decades, 12), np.random.default_rng(0).normal(size=12)
    precisions = sizes**2 + sizes[-1] ** 2
    start = sizes * data / precisions
    objective = least_squares(np.diag(sizes), data, True)
    result = ivanov.solve(objective, prior=np.zeros(12), start=start, rho=start @ start, error_bars=True)
    error = np.linalg.norm(result.deviation() - precisions**-0.5) / np.linalg.norm(precisions**-0.5)
    assert result.converged and (error < 0.1) == reliable
    assert ("the error bars are unreliable" in result.summary["message"]) != reliable


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("lower", [-np.inf, -0.2])
@pytest.mark.parametrize("unit", [1e-20, 1e-10, 1e10, 1e20])
def test_differences_of_gradients_at_zero_find_the_units_of_x(unit, lower):
    """The ball has no room, so the answer is the fit of the null space, which starts from x = 0."""
    matrix, truth, noise = decaying(0, 30, 8, 2)
    data = matrix @ np.exp(0.5 + truth / 4) + 1e-3 * noise
    objective, gradient = exponential_fit(matrix, data)
    scaled = ivanov.Objective(lambda x: objective.value(x / unit), lambda x: gradient(x / unit) / unit)
    flat = matrix.sum(axis=1)
    factor = flat @ data / (flat @ flat)
    result = ivanov.solve(
        scaled, prior=np.zeros(8), metric=differences(8, 1), nullspace=np.ones((8, 1)), lower=lower * unit,
        delta=np.sum((factor * flat - data) ** 2) / 2,
    )
    assert result.reason == "prior_fits" and result.summary["counts"]["forward"] < 40
    assert result.x / unit == pytest.approx(np.full(8, np.log(factor)), rel=1e-5)


@pytest.mark.parametrize("with_hessian", [False, True])
@pytest.mark.parametrize("share, reason", [(0.3, "boundary"), (3, "interior")])
def test_an_objective_that_does_not_change_along_the_null_space(share, reason, with_hessian):
    """Its slope and curvature there are rounding error, whose quotient must not become a step."""
    slopes = np.diff(np.eye(8), axis=0)
    for seed in range(10):
        random = np.random.default_rng(seed)
        matrix, data = random.normal(size=(40, 7)), random.normal(size=40)
        free = np.linalg.lstsq(matrix, data, rcond=None)[0]
        result = ivanov.solve(
            least_squares(matrix @ slopes, data, with_hessian), prior=np.zeros(8), metric=slopes.T @ slopes,
            nullspace=np.ones((8, 1)), rho=share * free @ free,
        )
        exact = np.linalg.solve(matrix.T @ matrix + result.multiplier * np.eye(7), matrix.T @ data)
        assert result.reason == reason and abs(result.x.mean()) < 1e4, seed
        assert np.linalg.norm(slopes @ result.x - exact) <= 1e-2 * np.linalg.norm(exact), seed
