"""Singular, indefinite and nonlinear states, and their solvers, against closed forms."""
import ivanov
import numpy as np
import pytest

pytest.importorskip("dolfinx")
import ufl  # noqa: E402
from common import assert_derivatives, held, taylor_hood, with_noise  # noqa: E402
from dolfinx import fem  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import POINTS, SQUARE, X, bump, constant, diffusion, fixed, integral, space  # noqa: E402
from ufl import div, ds, dx, exp, grad, inner, sym  # noqa: E402

NORMAL = ufl.FacetNormal(SQUARE)
MULTIGRID = {"state_pc_type": "gamg"}


def left(x):
    return np.isclose(x[0], 0)


@pytest.mark.parametrize("options", [None, MULTIGRID])
def test_an_insulated_body(options):
    V = space()
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    residual = exp(m) * inner(grad(u), grad(v)) * dx
    currents = np.array([[1.0, 0], [0, 1], [1, 2]])
    sources = [inner(constant(SQUARE, each), NORMAL) * v * ds for each in currents]
    sources += [fenicsx.Points([[0.05, 0.3 * k], [0.95, 0.5]], strengths=[1, -1]) for k in range(3)]
    equation = fenicsx.Equation(residual, u, m, sources=sources, sensors=POINTS, nullspace="constant")
    assert equation.predict(np.log(2), options)[:, :3] == pytest.approx((POINTS - 0.5) @ currents.T / 2, abs=1e-8)
    data = with_noise(equation.predict(bump), 0.002)
    result = fenicsx.solve(equation, data, sigma=0.002, truth=bump, recycle=True, petsc_options=options)
    counts = result.summary["counts"]
    assert result.converged and result.summary["relative_error"] < 0.3 and counts["model_products"] > 0
    assert result.misfit == pytest.approx(np.sum((equation.predict(result.x) - data) ** 2) / 8e-6, rel=1e-4)
    assert (counts["krylov_iterations"] > 0, counts["factorisations"] > 0) == (bool(options), not options)
    assert integral(result.states()[-1] * dx) == pytest.approx(0, abs=1e-12)
    with pytest.raises(ivanov.InputError, match="singular: it leaves a constant free"):
        fenicsx.Equation(residual, u, m, sources=sources, sensors=POINTS).predict(0, options)
    with pytest.warns(ivanov.RunWarning, match="100% of source 0 is out of balance"):
        fenicsx.Equation(residual, u, m, sources=[v * ds], sensors=POINTS, nullspace="constant").predict(0)


@pytest.mark.parametrize("options", [None, MULTIGRID])
def test_a_block_on_rollers(options):
    V = space(vector=True)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    residual = 1e9 * exp(m) * inner(sym(grad(u)), grad(v)) * dx
    modes = []
    known = dict(bcs=[held(V.sub(0), left)], sources=[1e9 * NORMAL[1] * v[1] * ds], sensors=POINTS)

    def configure(solver):
        modes.append(len(solver.getOperators()[0].getNearNullSpace().getVecs()))

    equation = fenicsx.Equation(residual, u, m, nullspace="rigid", configure=configure, **known)
    assert equation.predict(0, options).reshape(-1, 2) == pytest.approx((POINTS - 0.5) * [0, 1], abs=1e-7)
    assert modes == [3]
    assert_derivatives(equation, bump)
    with pytest.raises(ivanov.InputError, match="singular.*rigid motion"):
        fenicsx.Equation(residual, u, m, **known).predict(0, options)
    with pytest.raises(ivanov.InputError, match="null space is not one of dc/du"):
        fenicsx.Equation(residual, u, m, nullspace=lambda x: x[:2], **known).predict(0)


def enclosed_flow(**keywords):
    W = taylor_hood()
    w, m = fem.Function(W), fem.Function(space())
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    residual = (exp(m) * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    walls = [held(W.sub(0).sub(axis), lambda x: x[0] < 2) for axis in (0, 1)]
    sources = [inner(force, v) * dx for force in (ufl.as_vector([1, 2]), ufl.as_vector([-20 * X[1], 20 * X[0]]))]
    sensors = [fenicsx.Points(POINTS, of=W.sub(1)), fenicsx.Points(POINTS, of=W.sub(0).sub(1)), *POINTS[:2]]
    free = dict(nullspace=W.sub(1)) | keywords
    return fenicsx.Equation(residual, w, m, bcs=walls, sources=sources, sensors=sensors, **free)


def test_an_enclosed_flow():
    equation, pressures = enclosed_flow(), (POINTS - 0.5) @ [1, 2]
    at_rest = np.r_[pressures, np.zeros(25), 0, 0, pressures[0], 0, 0, pressures[1]]
    assert equation.predict(bump)[:, 0] == pytest.approx(at_rest, abs=1e-9)
    assert_derivatives(equation, bump)
    result = fenicsx.solve(equation, with_noise(equation.predict(bump), 1e-3), sigma=1e-3, truth=bump)
    assert result.converged and result.summary["relative_error"] < 0.5
    with pytest.raises(ivanov.InputError, match="singular"):
        enclosed_flow(nullspace=None).predict(0)


def test_a_singular_state_with_no_usual_mode_is_refused():
    V = space()
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    along_lines = fenicsx.Equation(
        exp(m) * u.dx(0) * v.dx(0) * dx, u, m, bcs=[held(V, lambda x: np.isclose(x[1], 0))], sensors=POINTS
    )
    with pytest.raises(ivanov.InputError, match="singular: it has no solution"):
        along_lines.predict(bump)


@pytest.mark.parametrize("options", [None, MULTIGRID, {"state_pc_type": "jacobi"}])
def test_a_symmetric_operator_that_is_not_definite(options):
    V = space(2)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    residual = (inner(grad(u), grad(v)) - m * u * v) * dx
    bcs = [fixed(V, lambda x: x[0] ** 2)]
    equation = fenicsx.Equation(residual, u, m, bcs=bcs, sources=[-2 - m * X[0] ** 2], sensors=POINTS)
    assert equation.predict(60, options).ravel() == pytest.approx(POINTS[:, 0] ** 2, abs=1e-6)


def test_a_failed_solve_and_an_inexact_one_are_named():
    equation, data = diffusion()[0], np.zeros((25, 4))
    short = {"state_pc_type": "jacobi", "state_ksp_max_it": 2}
    with pytest.warns(ivanov.ConvergenceWarning, match="state solve for source 0 failed.*jacobi.*DIVERGED_ITS"):
        assert fenicsx.solve(equation, data, sigma=1, petsc_options=short).reason == "start_refused"
    with pytest.raises(ivanov.InputError, match="preonly with .*jacobi is no exact solve"):
        fenicsx.solve(equation, data, sigma=1, petsc_options={"state_ksp_type": "preonly", "state_pc_type": "jacobi"})


def test_a_pressed_block_starts():
    V = space(2, vector=True)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    stretch = ufl.Identity(2) + grad(u)
    energy = exp(m) * (inner(stretch, stretch) / 2 - ufl.ln(ufl.det(stretch))) * dx(degree=2)
    bcs = [held(V.sub(0), left), held(V.sub(0), lambda x: np.isclose(x[0], 1), -0.2)]
    bcs.append(held(V.sub(1), lambda x: np.isclose(x[1], 0)))
    equation = fenicsx.Equation(ufl.derivative(energy, u, v), u, m, bcs=bcs, sensors=POINTS)
    assert equation.predict(0).reshape(-1, 2) == pytest.approx(POINTS * [-0.2, 0], abs=1e-8)


def test_each_source_of_a_nonlinear_form_has_its_own_factor():
    equation = diffusion(conductivity=lambda u: 1 + u**2)[0]
    data = with_noise(equation.predict(bump), 0.002)
    counts = fenicsx.solve(equation, data, sigma=0.002, recycle=False).summary["counts"]
    assert counts["krylov_iterations"] == 0 < counts["factorisations"] < counts["pde_solves"] / 2


def test_a_condition_from_another_space():
    equation = diffusion(bcs=[fixed(space(), lambda x: x[0])], sources=None)[0]
    assert equation.predict(0).ravel() == pytest.approx(POINTS[:, 0])
    with pytest.raises(ivanov.InputError, match="belongs to another space"):
        diffusion(bcs=[fixed(space(2), lambda x: x[0])])[0].predict(0)
