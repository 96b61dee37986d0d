"""Coefficients of every kind, several fields, levels, and the results' files."""

import copy
import pickle
from xml.etree import ElementTree

import ivanov
import numpy as np
import pytest

pytest.importorskip("dolfinx")
import h5py  # noqa: E402
import ufl  # noqa: E402
from common import REAL, RELEASE, assert_derivatives, marked, with_noise  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import (  # noqa: E402
    COMM, POINTS, SQUARE, bump, constant, diffusion, fixed, function, integral, space, waves,
)
from ufl import dx, exp, grad, inner  # noqa: E402

V = space()
u, v = fem.Function(V), ufl.TestFunction(V)
KNOWN = dict(bcs=[fixed(V, lambda x: 0 * x[0], lambda x: np.isclose(x[0], 0))], sources=waves(3), sensors=POINTS)


def inverted(equation, truth, sigma=1e-3, **keywords):
    result = fenicsx.solve(equation, with_noise(equation.predict(truth), sigma), sigma=sigma, truth=truth, **keywords)
    assert result.converged
    return result


def test_a_vector_field():
    wind = fem.Function(space(vector=True))
    equation = fenicsx.Equation((inner(grad(u), grad(v)) + inner(wind, grad(u)) * v) * dx, u, wind, **KNOWN)
    result = inverted(equation, lambda x: np.stack([1 - x[1], x[0]]) / 2, prior=[0.25, 0.25], length=1)
    offset = result.x - ufl.as_vector([0.25, 0.25])
    assert result.rho == pytest.approx(integral((inner(offset, offset) + inner(grad(offset), grad(offset))) * dx))
    assert result.summary["relative_error"] < 0.3
    assert inverted(equation, [0.3, -0.2], ball="tv").summary["null_space_size"] == 2
    result.plot("wind.png")


@pytest.mark.parametrize("ball", ["quadratic", "tv"])
def test_a_coefficient_on_the_boundary(ball):
    top, robin = marked("ds", lambda x: np.isclose(x[1], 1)), fem.Function(V)
    equation = fenicsx.Equation(
        inner(grad(u), grad(v)) * dx + exp(robin) * u * v * top, u, fenicsx.On(robin, top), **KNOWN
    )
    result = inverted(equation, lambda x: x[0] ** 2, 1e-4, ball=ball)
    size = abs(result.x.dx(0)) if ball == "tv" else result.x**2 + 0.04 * result.x.dx(0) ** 2
    assert result.rho == pytest.approx(integral(size * top)) and result.summary["levels"][0]["unknowns"] == 11
    assert result.summary["relative_error"] < 0.2
    result.plot("robin.png")


@pytest.mark.parametrize("family, degree", [("Lagrange", 1), ("DG", 0)])
def test_a_coefficient_in_a_subdomain_keeps_its_values_elsewhere(family, degree):
    part, m = marked("dx", lambda x: x[0] > 0.49), function(space(degree, family), lambda x: x[1])
    residual = exp(m) * inner(grad(u), grad(v)) * dx
    equation, whole = (fenicsx.Equation(residual, u, each, **KNOWN) for each in (fenicsx.On(m, part), m))

    def truth(x):
        return np.where(x[0] > 0.49, 0.5, x[1])

    assert equation.predict(0.5) == pytest.approx(whole.predict(truth))
    result = inverted(equation, 0.5, length=10)
    assert integral((result.x - function(m.function_space, truth)) ** 2 * dx) < 1e-4
    assert result.rho == pytest.approx(0.125, rel=0.05)


def test_constants_and_their_classical_deviations():
    rate, drift = constant(SQUARE, 1.0), constant(SQUARE, np.zeros(2))
    residual = (inner(grad(u), grad(v)) + rate * u * v + inner(drift, grad(u)) * v) * dx
    equation, truth = fenicsx.Equation(residual, u, [rate, drift], **KNOWN), np.array([2, 0.5, -0.3])
    result = inverted(equation, [2, truth[1:]], rho=100)
    found = np.r_[tuple(result.x)]
    columns = [equation.predict([x[0], x[1:]]) - result.prediction for x in found + 1e-5 * np.eye(3)]
    deviations = np.linalg.norm(np.linalg.pinv(np.reshape(columns, (3, -1)).T / 1e-8), axis=1)
    assert np.r_[tuple(result.deviation())] == pytest.approx(deviations, rel=0.01)
    assert (abs(found - truth) < 4 * deviations).all() and rate.value == 1
    result.plot("constants.png")


@pytest.mark.skipif(RELEASE < (0, 11), reason="earlier releases of DOLFINx have no real element")
def test_a_real_element():
    import basix.ufl

    rate = fem.Function(fem.functionspace(SQUARE, basix.ufl.real_element(SQUARE.basix_cell(), ())))
    equation = fenicsx.Equation((inner(grad(u), grad(v)) + rate * u * v) * dx, u, rate, **KNOWN)
    assert inverted(equation, 2.0).summary["relative_error"] < 1e-2


@pytest.mark.parametrize("power", [0, 2])
def test_a_dirichlet_value(power):
    side, value, other = marked("ds", lambda x: np.isclose(x[0], 0)), fem.Function(V), constant(SQUARE, 0.0)
    places = [fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], at)) for at in (0, 1)]
    bcs = [fem.dirichletbc(value, places[0]), fem.dirichletbc(other, places[1], V)]
    unknowns = {"left": fenicsx.On(value, side), "right": other}
    equation = fenicsx.Equation((1 + u**power) * inner(grad(u), grad(v)) * dx, u, unknowns, bcs=bcs, sensors=POINTS)
    line = equation.predict({"left": 0, "right": 1}).ravel()
    assert line + line ** (power + 1) / (power + 1) == pytest.approx((1 + 1 / (power + 1)) * POINTS[:, 0], abs=5e-3)
    truth = {"left": lambda x: np.cos(3 * x[1]), "right": 0.4}
    assert_derivatives(equation, truth)
    result = inverted(equation, truth)
    assert result.x["right"] == pytest.approx(0.4, abs=0.01) and result.summary["fields"][0]["relative_error"] < 0.15


def two_fields(units, on=SQUARE):
    V = space(on=on)
    u, v, m, heat = fem.Function(V), ufl.TestFunction(V), fem.Function(V), fem.Function(space(0, "DG", on))
    residual = (exp(m) * inner(grad(u), grad(v)) + heat / constant(on, units) * u * v) * dx
    loads = [20 * ufl.sin(inner(constant(on, np.array([3.0 * k, 3])), ufl.SpatialCoordinate(on))) for k in range(4)]
    bcs = [fixed(V, lambda x: x[0])]
    return fenicsx.Equation(residual, u, {"m": m, "heat": heat}, bcs=bcs, sources=loads, sensors=POINTS)


def both_in(units, ball, equation=None, **keywords):
    truth = {"m": bump, "heat": lambda x: units * (2 + 10 * (x[0] > 0.6))}
    known = dict(prior={"heat": 2 * units}, lower={"heat": 0}, scale={"heat": 5 * units}, length={"m": 0.3})
    data = with_noise(two_fields(units).predict(truth), 0.002)
    return fenicsx.solve(equation or two_fields(units), data, sigma=0.002, truth=truth, ball=ball, **known, **keywords)


@pytest.mark.parametrize("ball", ["quadratic", {"heat": "tv"}, {"m": "tv", "heat": "l1"}])
def test_two_fields_do_not_depend_on_their_units(ball):
    plain, large = both_in(1.0, ball, rtol=2e-4), both_in(1e9, ball, rtol=2e-4)
    # An aim fixes the misfit only to a percent or two, so x is compared in one ball. There, the misfit moves
    # eight times as much as the radius does.
    same = both_in(1e9, ball, rtol=5e-5, rho=plain.rho)
    assert plain.converged and large.converged and same.converged
    assert large.misfit == pytest.approx(plain.misfit, rel=0.05)
    assert same.misfit == pytest.approx(plain.misfit, rel=2e-3)
    assert integral((same.x["heat"] / 1e9 - plain.x["heat"]) ** 2 * dx) < 1e-4 * integral(plain.x["heat"] ** 2 * dx)
    assert large.summary["counts"]["products"] < 1.5 * plain.summary["counts"]["products"]
    first, second = plain.summary["fields"]
    assert (first["name"], first["count"], second["count"], second["scale"]) == ("m", 121, 200, 5)
    assert first["relative_error"] < 0.4 and (second["ball"] == "l1" or second["relative_error"] < 0.5)
    if ball == {"heat": "tv"}:
        m, edges = plain.x["m"], abs(ufl.jump(plain.x["heat"])) * ufl.dS
        mean_jump = integral(edges) / integral(constant(SQUARE, 1.0) * ufl.dS)
        assert plain.rho == pytest.approx(integral((m**2 + 0.09 * inner(grad(m), grad(m))) * dx) + 0.2 * mean_jump / 5)


def test_the_bars_the_picture_and_the_file_have_each_field():
    result = both_in(1e3, "quadratic", error_bars=True)
    error = result.error()
    assert integral(error["heat"] * dx) > 1e3 * integral(error["m"] * dx) > 0
    figure = result.plot("both.png")
    assert COMM.rank > 0 or len(figure.subfigs) == 2
    assert pickle.loads(pickle.dumps(result)).x.keys() == copy.deepcopy(result).x.keys() == {"m", "heat"}
    result.write("both.xdmf")
    COMM.barrier()
    attributes = ElementTree.parse("both.xdmf").iter("Attribute")
    names = {each.get("Name").removeprefix(REAL).removeprefix("imag_") for each in attributes}
    assert names == {"m", "m_error", "heat", "heat_error", *(f"state_{source}" for source in range(4))}
    with h5py.File("both.h5", locking=False) as file:
        assert np.max(file[f"Function/{REAL}heat/0"]) == pytest.approx(result.summary["fields"][1]["greatest"])
    for message, call in {
        "folder is missing": lambda: result.write("none/both.xdmf"),
        "names the field 'hat'": lambda: both_in(1.0, {"hat": "tv"}),
        "truth has no value for the field heat": lambda: fenicsx.solve(
            two_fields(1.0), result.prediction, truth={"m": 0}
        ),
        "the field m: .*cannot be learned": lambda: fenicsx.solve(
            two_fields(1.0), result.prediction, sigma=1, length="auto"
        ),
    }.items():
        with pytest.raises(ivanov.InputError, match=message):
            call()


@pytest.mark.parametrize("cells", [5, 7])
def test_levels_on_nested_meshes_and_on_others(cells):
    coarse = mesh.create_unit_square(COMM, cells, cells, ghost_mode=mesh.GhostMode.shared_facet)
    levels, heard = [two_fields(1.0, coarse), two_fields(1.0)], set()
    ramp = {"m": lambda x: x[0] - 2 * x[1], "heat": 3}
    moved = levels[1]._unknowns.interpolation_from(levels[0]._unknowns) * levels[0]._unknowns.vector(ramp, "x")
    assert moved.array == pytest.approx(levels[1]._unknowns.vector(ramp, "x").array)
    one = both_in(1.0, "quadratic", aim="middle")
    two = both_in(
        1.0,
        "quadratic",
        levels,
        aim="middle",
        upper={"m": function(V, lambda x: 5 + x[0])},
        on_step=lambda step, x: heard.add(x["m"].function_space.mesh is coarse),
    )
    assert two.converged and heard == {True, False} and two.rho == pytest.approx(one.rho, rel=0.02)
    assert integral((one.x["m"] - two.x["m"]) ** 2 * dx) < 1e-3 * integral(one.x["m"] ** 2 * dx)
    with pytest.raises(ivanov.InputError, match="same fields"):
        fenicsx.solve([diffusion()[0], levels[1]], one.prediction, sigma=1)
