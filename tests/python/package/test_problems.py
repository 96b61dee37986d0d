"""Each kind of problem, against a dense answer."""
import ivanov
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from petsc4py import PETSc
from problems import (
    H1,
    SIGMA,
    STIFFNESS,
    TRUTH,
    A,
    Y,
    assert_stationary,
    assert_tikhonov,
    derivative,
    exponential,
    mat,
    vec,
    whole,
)

TIGHT = {"sigma": SIGMA, "rtol": 1e-7}
both_kinds = pytest.mark.parametrize("vector", [np.array, vec])


@both_kinds
def test_bounds(vector):
    result = ivanov.solve(A, vector(Y), lower=0.1, upper=np.full(20, 1.95), **TIGHT)
    stacked = np.r_[A / SIGMA, np.sqrt(result.multiplier) * np.eye(20)]
    dense = scipy.optimize.lsq_linear(stacked, np.r_[Y / SIGMA, np.zeros(20)], (0.1, 1.95), "bvls").x
    assert result.converged and whole(result.x) == pytest.approx(dense, abs=1e-5)
    assert result.summary["on_lower_bound"] == np.sum(dense == 0.1) > 0


@both_kinds
def test_metrics(vector):
    kind = mat if vector is vec else np.array
    for nullspace in "constant", np.full(20, 3), [1] * 20, [[1]] * 20, [np.ones(20)], [vector(np.ones(20))]:
        assert_tikhonov(ivanov.solve(A, vector(Y), metric=STIFFNESS, nullspace=nullspace, **TIGHT), metric=STIFFNESS)
    for smoothness, dense in ("h1", H1), ("squared", H1 @ H1):
        metric = ivanov.mesh_metric(kind(STIFFNESS), kind(np.eye(20)), 2, smoothness)
        assert_tikhonov(ivanov.solve(A, vector(Y), metric=metric, **TIGHT), metric=dense)
    own = ivanov.Metric(H1, solver=np.linalg.inv(H1), root=np.linalg.cholesky(H1))
    assert_tikhonov(ivanov.solve(A, vector(Y), metric=own, **TIGHT), metric=H1)


@both_kinds
def test_correlated_noise(vector):
    covariance = 1.5 * SIGMA**2 * 0.3 ** np.abs(np.subtract.outer(range(30), range(30)))
    precision = np.linalg.inv(covariance)
    for noise in {"covariance": covariance}, {"precision": precision}:
        assert_tikhonov(ivanov.solve(A, vector(Y), rtol=1e-7, **noise), precision=precision)


def test_masked_data_are_missing():
    data = np.ma.masked_greater(np.where(np.arange(30) == 7, 1e9, Y), 1e8)
    with pytest.raises(ivanov.InputError):
        ivanov.solve(A, data, **TIGHT)
    result = ivanov.solve(mat(A), data, missing="skip", **TIGHT)
    assert_tikhonov(result, precision=np.diag(~data.mask) / SIGMA**2)
    assert result.summary["data_left_out"] == 1


@both_kinds
@pytest.mark.parametrize("in_the_run", [False, True])
def test_error_bars(vector, in_the_run):
    result = ivanov.solve(A, vector(Y), metric=H1, error_bars=in_the_run, **TIGHT)
    hessian = A.T @ A / SIGMA**2
    dense = np.sqrt(np.diag(np.linalg.inv(hessian + result.multiplier * H1)))
    assert np.linalg.norm(whole(result.deviation()) - dense) < 0.05 * np.linalg.norm(dense)
    spread = np.std([whole(result.sample(seed)) for seed in range(100)], axis=0)
    assert np.linalg.norm(spread - dense) < 0.15 * np.linalg.norm(dense)
    eigenvalues = scipy.linalg.eigvalsh(hessian, H1)[::-1]
    assert [value for value, _ in result.directions()] == pytest.approx(
        eigenvalues[eigenvalues > result.multiplier], rel=0.01
    )


def test_second_derivatives_and_their_check():
    def second_order(x, v, w):
        return np.exp(x) * v * (A.T @ w)

    problem = ivanov.Problem(
        exponential, Y, jacobian=derivative, second_order=second_order, sigma=SIGMA, prior=vec(0 * TRUTH)
    )
    result = ivanov.solve(problem, rtol=1e-6, certify=True)
    assert_stationary(result)
    assert result.summary["verdict"] == "strict_minimiser" and ivanov.check_derivatives(problem, TRUTH).passed
    hessian = derivative(TRUTH).T @ derivative(TRUTH) + np.diag(second_order(TRUTH, 1, exponential(TRUTH) - Y))
    assert whole(ivanov.misfit_hessian(problem, TRUTH) * vec(TRUTH)) == pytest.approx(hessian @ TRUTH / SIGMA**2)
    wrong = ivanov.Problem(exponential, Y, jacobian=derivative, second_order=lambda x, v, w: v, sigma=SIGMA)
    assert "second_order" in ivanov.check_derivatives(wrong, TRUTH).culprit


def test_a_composed_model():
    lower = np.tril(np.ones((20, 20)))
    sums = ivanov.Composed(ivanov.Model(np.cumsum, lambda y: lower), ivanov.Model(np.negative, lambda x: -np.eye(20)))
    assert ivanov.check_derivatives(ivanov.Problem(sums, TRUTH), TRUTH).passed
    model = ivanov.Composed(A, ivanov.Model(np.exp, lambda x: np.diag(np.exp(x))))
    assert ivanov.predict(model, TRUTH) == pytest.approx(exponential(TRUTH))
    assert_stationary(ivanov.solve(model, Y, sigma=SIGMA, prior=vec(0 * TRUTH), rtol=1e-6))


@both_kinds
@pytest.mark.parametrize("hessian", [None, lambda x, v: A.T @ (A @ whole(v)) / SIGMA**2])
def test_an_objective(vector, hessian):
    objective = ivanov.Objective(
        lambda x: np.sum((A @ whole(x) - Y) ** 2) / (2 * SIGMA**2),
        lambda x: A.T @ (A @ whole(x) - Y) / SIGMA**2,
        hessian,
    )
    result = ivanov.solve(objective, prior=vector(0 * TRUTH), delta=15, rtol=1e-6)
    assert_tikhonov(result)
    assert result.prediction is None


def test_misfits():
    own = ivanov.Misfit(lambda y: 50 * np.sum((y - Y) ** 2), lambda y: 100 * (y - Y), lambda y, v: 100 * v, expected=15)
    assert_tikhonov(ivanov.solve(mat(A), Y, misfit=own, rtol=1e-7))
    counts = np.random.default_rng(1).poisson(100 * A @ TRUTH)
    result = ivanov.solve(mat(A), counts, misfit="poisson", rho=3e5, rtol=1e-7)
    assert A.T @ (1 - counts / result.prediction) == pytest.approx(-result.multiplier * result.x, abs=1e-6)


def test_levels():
    interpolation = np.kron(np.eye(10), np.ones((2, 1)))
    levels = [ivanov.Problem(A @ interpolation, metric=2 * np.eye(10)), ivanov.Problem(A, interpolation=interpolation)]
    sizes = []
    result = ivanov.solve(levels, vec(Y), on_step=lambda step, x: sizes.append(x.size), **TIGHT)
    assert_tikhonov(result)
    assert sorted(set(sizes)) == [10, 20] == [level["unknowns"] for level in result.summary["levels"]]


@both_kinds
def test_the_subproblem_in_its_hard_case(vector):
    gradient = np.r_[0, np.ones(9)]
    result = ivanov.solve_subproblem(np.diag(np.arange(-1.0, 9)), vector(gradient), 9)
    rest = -1 / np.arange(1, 10)
    assert result.converged and result.kind == "hard" and result.multiplier == pytest.approx(1)
    assert np.abs(whole(result.x)) == pytest.approx(np.r_[np.sqrt(9 - rest @ rest), -rest], abs=1e-6)


def reaction(grid, **changes):
    """-u'' + exp(x) u = f, with three sources, and its dense forward model."""
    size = grid.sizes[0]
    laplacian = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) * size**2 / 100
    loads = 10 * np.cos(np.outer(np.linspace(0, 3, size), range(3)))
    matrix = mat(laplacian)

    def residual(at, c):
        matrix.mult(at.u, c)
        c.array += np.exp(at.x.array_r) * at.u.array_r - loads[slice(*c.owner_range), at.source]

    def state_jacobian(at, out):
        matrix.copy(out)
        factors = at.x.copy()
        factors.exp()
        out.setDiagonal(factors, PETSc.InsertMode.ADD)

    def product(at, v, out):
        out.array[:] = np.exp(at.x.array_r) * at.u.array_r * v.array_r

    def dense(x):
        states = np.linalg.solve(laplacian + np.diag(np.exp(x)), loads)
        return np.array([np.interp(sensors, np.linspace(0, 1, size), state) for state in states.T]).T

    sensors = np.linspace(0.05, 0.95, 12)
    parts = {
        "residual": residual,
        "state_jacobian": state_jacobian,
        "parameter_product": product,
        "parameter_transpose": product,
    }
    parts |= {
        "observation": ivanov.point_observations(grid, sensors),
        "configure": lambda ksp: ivanov.use_multigrid(ksp, grid),
    }
    return ivanov.Pde(matrix=matrix.copy(), sources=3, symmetric=True, **parts | changes), dense


def test_the_pde_layer():
    grid = PETSc.DMDA().create([33], stencil_width=1)
    pde, dense = reaction(grid)
    truth = np.sin(np.linspace(0, 3, 33))
    assert ivanov.predict(pde, truth) == pytest.approx(dense(truth), rel=1e-6)
    data = dense(truth) + 0.01 * np.random.default_rng(3).normal(size=(12, 3))
    metric = ivanov.grid_metric(grid, 0.2)
    result = ivanov.solve(pde, data, sigma=0.012, metric=metric, dm=grid, rtol=1e-5, recycle=True)
    assert result.converged and result.summary["counts"]["model_products"] > 0
    assert result.prediction == pytest.approx(dense(result.x), rel=1e-5)
    assert [state.shape for state in result.states()] == [(33,)] * 3

    def misfit(x):
        return np.sum((dense(x) - data) ** 2) / (2 * 0.012**2)

    gradient = np.array([misfit(result.x + step) - misfit(result.x - step) for step in 1e-5 * np.eye(33)]) / 2e-5
    pull = -result.multiplier * whole(metric.matrix * vec(result.x))
    assert gradient == pytest.approx(pull, abs=1e-3 * np.abs(pull).max())

    with pytest.raises(ivanov.InputError, match=r"\(sensors, sources\) is \(12, 3\)"):
        ivanov.solve(pde, data.T, sigma=0.01, dm=grid)
    with pytest.raises(ivanov.InputError, match="residual must fill"):
        ivanov.predict(reaction(grid, residual=lambda at, c: at.u.copy())[0], truth)
    own_sensors = reaction(grid, observation=[np.eye(33)[:2], np.eye(33)[5:6], pde.observation])[0]
    assert ivanov.predict(own_sensors, truth)[3:] == pytest.approx(dense(truth)[:, 2], rel=1e-6)
