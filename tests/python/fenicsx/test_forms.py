"""Weak forms, against closed forms and finite differences."""
import copy
import pickle
from pathlib import Path

import ivanov
import numpy as np
import pytest
from mpi4py import MPI

pytest.importorskip("dolfinx")
import ufl  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from ufl import dx, exp, grad, inner  # noqa: E402

COMM = MPI.COMM_WORLD
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
POINTS = np.random.default_rng(1).uniform(0.1, 0.9, (25, 2))
SQUARE = mesh.create_unit_square(COMM, 10, 10, ghost_mode=mesh.GhostMode.shared_facet)
X = ufl.SpatialCoordinate(SQUARE)


def space(degree=1, family="Lagrange", on=SQUARE, vector=False):
    if hasattr(fem, "functionspace"):
        return fem.functionspace(on, (family, degree, (2,)) if vector else (family, degree))
    return (fem.VectorFunctionSpace if vector else fem.FunctionSpace)(on, (family, degree))


def constant(on, value):
    return fem.Constant(on, np.asarray(value, PETSc.ScalarType))


def function(where, values):
    made = fem.Function(where)
    made.interpolate(values)
    return made


def fixed(where, values, at=lambda x: np.isclose(x[:2] * (1 - x[:2]), 0).any(axis=0)):
    return fem.dirichletbc(function(where, values), fem.locate_dofs_geometrical(where, at))


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form))).real


def bump(x):
    return 0.7 * np.exp(-8 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2))


def waves(count):
    return [20 * ufl.sin(constant(SQUARE, 3.0 * number) * X[0] + 3 * X[1]) for number in range(count)]


def diffusion(coefficients=None, conductivity=lambda u: 1, **keywords):
    V = space()
    u, m, v = fem.Function(V), fem.Function(coefficients or V), ufl.TestFunction(V)
    residual = exp(m) * conductivity(u) * inner(grad(u), grad(v)) * dx
    given = {"bcs": [fixed(V, lambda x: x[0])], "sources": waves(4), "sensors": POINTS, **keywords}
    return fenicsx.Equation(residual, u, m, **given), m.function_space


def elasticity():
    V = space(vector=True)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    strain = ufl.sym(grad(u))
    residual = 1e9 * exp(m) * inner(2 * strain + ufl.tr(strain) * ufl.Identity(2), grad(v)) * dx
    loads = [constant(SQUARE, 1e9 * np.array(load, float)) for load in ([3, 0], [0, 1], [2, -1])]
    clamped = fixed(V, lambda x: 0 * x[:2], lambda x: np.isclose(x[0], 0))
    return fenicsx.Equation(residual, u, m, bcs=clamped, sources=loads, sensors=POINTS), m.function_space


CASES = {
    "linear": diffusion,
    "nonlinear": lambda: diffusion(conductivity=lambda u: 1 + u**2),
    "vector": elasticity,
    "cells": lambda: diffusion(space(0, "DG")),
}


def noisy(equation):
    exact = equation.predict(bump)
    noise = np.random.default_rng(2).normal(size=exact.shape)
    return exact + 0.002 * noise / np.sqrt(np.mean(noise**2))


@pytest.mark.parametrize("case", CASES)
def test_the_result_is_a_minimiser_with_true_derivatives(case):
    equation, M = CASES[case]()
    data = noisy(equation)
    result = fenicsx.solve(
        equation, data, sigma=0.002, length=0.3, truth=bump, rtol=1e-5, check_derivatives=True, recycle=True
    )
    summary = result.summary
    assert (
        result.reason == "discrepancy" and summary["relative_error"] < 0.3 and summary["counts"]["model_products"] > 0
    )
    assert any("second_order" in test["callback"] for test in summary["derivative_tests"])
    assert result.prediction == pytest.approx(equation.predict(result.x), abs=1e-6)
    if case != "cells":
        assert result.rho == pytest.approx(
            integral((result.x**2 + 0.09 * inner(grad(result.x), grad(result.x))) * dx)
        )

    def misfit(factor):
        scaled = fem.Function(M)
        scaled.x.array[:] = factor * result.x.x.array
        return np.sum((equation.predict(scaled) - data) ** 2) / (2 * 0.002**2)

    assert (misfit(1.0001) - misfit(0.9999)) / 2e-4 == pytest.approx(-result.multiplier * result.rho, rel=1e-3)


def test_what_is_linear_and_symmetric_is_found():
    V = space()
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    base = exp(m) * inner(grad(u), grad(v)) * dx
    for added, expected in (u * v, (True, True)), ((u + m * u.dx(0)) * v, (True, False)), (u**3 * v, (False, True)):
        pde = fenicsx.Equation(base + added * dx, u, m, sensors=POINTS).pde()
        assert (pde.linear, pde.symmetric) == expected
    assert not CASES["nonlinear"]()[0].pde().symmetric


def test_readings_of_exact_solutions():
    """Quadratic elements hold each state exactly. The sources differ in their conditions and in their operators."""
    V = space(2)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    states = [lambda x: x[0] ** 2 + x[1], lambda x: 3 * x[0], lambda x: 1 + x[0] * x[1]]
    bcs = [
        [fixed(V, states[0])] * 2,
        [fixed(V, states[1], lambda x: np.isclose(x[0] * (1 - x[0]), 0))],
        [fixed(V, states[2])],
    ]
    sources = [-2 * m, None, (states[2](X) - u) * v * dx]
    places = np.r_[POINTS, [[0, 0], [1, 0.55], [0.5, 0.5]]]
    sensors = [u * dx, *places, X[0] * v * dx]
    readings = fenicsx.Equation(
        m * inner(grad(u), grad(v)) * dx, u, m, bcs=bcs, sources=sources, sensors=sensors
    ).predict(5)
    assert readings[1:-1] == pytest.approx(np.array([state(places.T) for state in states]).T)
    assert readings[[0, -1]] == pytest.approx(np.array([[5 / 6, 3 / 2, 5 / 4], [1 / 2, 1, 2 / 3]]))
    assert not u.x.array.any() and not m.x.array.any()


def test_a_point_reads_each_component():
    V = space(vector=True)
    u, m, v = fem.Function(V), fem.Function(space()), ufl.TestFunction(V)
    equation = fenicsx.Equation(inner(m * u - X, v) * dx, u, m, sensors=POINTS)
    assert equation.predict(2).reshape(-1, 2) == pytest.approx(POINTS / 2)


def test_bounds_error_bars_and_the_picture():
    equation, M = diffusion()
    heard = []
    iterative = {"state_ksp_type": "cg", "state_pc_type": "jacobi"}
    result = fenicsx.solve(
        equation,
        noisy(equation),
        sigma=0.002,
        lower=0,
        upper=lambda x: 0.55 + 0 * x[0],
        smoothness="squared",
        length=0.1,
        on_step=lambda step, x: heard.append(x.x.array.copy()),
        petsc_options=iterative,
    )
    assert result.converged and result.summary["on_upper_bound"] > 0 and 0 <= np.min(heard) and np.max(heard) <= 0.55
    deviation = result.deviation()
    assert deviation.function_space == M and deviation.x.array.min() > 0
    assert integral(result.states()[0] * ufl.ds(SQUARE)) == pytest.approx(2)
    figure = result.plot("m.png")
    assert Path("m.png").exists() and (
        COMM.rank > 0 or [axes.get_title() for axes in figure.axes[:2]] == ["Solution", "Deviation"]
    )
    result.plot("cost.pdf", panels=["residuals", "cost"])


def test_a_source_on_a_line_against_the_dense_answer():
    V = space(on=mesh.create_unit_interval(COMM, 20))
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    nodes = np.linspace(0, 1, 21)
    equation = fenicsx.Equation((inner(grad(u), grad(v)) + u * v - m * v) * dx, u, m, sensors=nodes)
    differences = np.diff(np.eye(21), axis=0)
    stiffness = 20 * differences.T @ differences
    mass = (np.abs(differences).T @ np.abs(differences) + np.diag(np.r_[1, np.full(19, 2), 1])) / 120
    forward = np.linalg.solve(stiffness + mass, mass) / 0.001
    data = forward @ np.sin(5 * nodes)
    result = fenicsx.solve(equation, 0.001 * data, sigma=0.001, rtol=1e-6, error_bars=True)
    covariance = np.linalg.inv(forward.T @ forward + result.multiplier * (mass + 0.04 * stiffness))
    own = np.rint(20 * V.tabulate_dof_coordinates()[:, 0]).astype(int)
    assert result.x.x.array == pytest.approx((covariance @ forward.T @ data)[own], abs=1e-4)
    assert result.deviation().x.array == pytest.approx(np.sqrt(np.diag(covariance))[own], rel=0.05)
    result.plot("line.png")


def test_bad_input_is_named_on_every_rank():
    V = space()
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    residual = exp(m) * inner(grad(u), grad(v)) * dx
    equation = diffusion()[0]
    refusals = {
        r"\[0.5, 1.5\] lies outside": lambda: diffusion(sensors=[[0.5, 0.5], [0.5, 1.5]]),
        "2 finite coordinates": lambda: diffusion(sensors=[0.5, 0.5]),
        "no TrialFunction": lambda: fenicsx.Equation(m * ufl.TrialFunction(V) * v * dx, u, m, sensors=POINTS),
        "depends on the coefficient": lambda: fenicsx.Equation(u * v * dx, u, m, sensors=POINTS),
        "leaves a constant free": lambda: diffusion(bcs=[])[0].predict(0),
        "must be linear": lambda: fenicsx.Equation(residual, u, m, sensors=[u**2 * dx]),
        r"\(readings, sources\) is \(25, 4\)": lambda: fenicsx.solve(equation, np.ones((4, 25)), sigma=1),
        "interpolate it": lambda: fenicsx.solve(equation, np.ones((25, 4)), sigma=1, prior=fem.Function(space(2))),
    }
    for message, call in refusals.items():
        with pytest.raises(ivanov.InputError, match=message):
            call()
    with pytest.raises(TypeError, match="nearest is 'length'"):
        fenicsx.solve(equation, np.ones((25, 4)), lenght=1)


def test_a_sigma_for_each_source_a_slip_in_an_option_and_a_pickle():
    equation, *_ = diffusion()
    data, sigma = equation.predict(bump), np.linspace(0.01, 0.02, 4)
    with pytest.warns(ivanov.RunWarning, match="The nearest is 'state_pc_type'"):
        result = fenicsx.solve(equation, data, sigma=sigma, petsc_options={"state_pc_typ": "lu"})
    assert result.misfit == pytest.approx(np.sum(((result.prediction - data) / sigma) ** 2) / 2)
    kept, twin = pickle.loads(pickle.dumps(result)), copy.deepcopy(result)
    assert kept.x.tolist() == twin.x.x.array[: len(kept.x)].tolist() and twin.x is not result.x
    assert COMM.allreduce(len(kept.x)) == 121 and kept.prediction.tolist() == result.prediction.tolist()
