"""Small problems whose conditioning, kinks or bounds defeat a plain Newton step, judged by SciPy."""
import ivanov
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sparse
from problems import alone, blurring, decaying

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning")]


def differences(unknowns, order):
    steps = np.diff(np.eye(unknowns), order, axis=0)
    return steps.T @ steps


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


@pytest.mark.parametrize("seed", range(4))
def test_bounds_alone_regularise_an_ill_conditioned_fit(seed):
    matrix, truth, noise = decaying(seed, 30, 20, 7)
    data = matrix @ truth + 1e-3 * noise
    best = scipy.optimize.lsq_linear(matrix, data, (-0.4, 0.4), method="bvls", tol=1e-14)
    result = ivanov.solve(matrix, data, rho=100, lower=-0.4, upper=0.4)
    assert result.reason == "interior" and result.misfit == pytest.approx(best.cost, rel=1e-6)
    assert result.summary["counts"]["products"] <= 60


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


def test_an_objective_whose_least_value_is_high_in_the_window_is_regularised():
    matrix, truth, noise = decaying(0, 60, 8, 2)
    data = matrix @ truth + 1e-2 * noise
    least = scipy.optimize.lsq_linear(matrix, data).cost
    result = ivanov.solve(least_squares(matrix, data, True), prior=np.zeros(8), delta=least / 1.07)
    assert result.reason == "discrepancy" and result.multiplier > 0 and least < result.misfit
    exact = np.linalg.solve(matrix.T @ matrix + result.multiplier * np.eye(8), matrix.T @ data)
    assert result.x == pytest.approx(exact, abs=2e-3)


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


def in_a_seminorm(seed, decades, share):
    """Lines are free, and explain nearly all that the data see of four unknowns."""
    matrix, truth, noise = decaying(seed, 15, 4, decades)
    data, metric = matrix @ np.exp(truth) + 1e-3 * noise, differences(4, 2)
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
        result, exact, metric = in_a_seminorm(seed, 6, share)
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
        result, exact, _ = in_a_seminorm(seed, 4, 3)
        assert result.converged and result.x == pytest.approx(exact, abs=1e-2), seed
        steps += result.summary["steps"]
    assert steps < 300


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
