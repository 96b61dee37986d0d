"""Sensors of every kind, on meshes of every kind."""
import ivanov
import numpy as np
import pytest

pytest.importorskip("dolfinx")
import ufl  # noqa: E402
from common import assert_derivatives, marked, mesh_of, with_noise  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import COMM, POINTS, SQUARE, bump, diffusion, fixed, function, integral, space, waves  # noqa: E402
from ufl import dx, exp, grad, inner  # noqa: E402


def reader(where, sensors):
    u, m, v = fem.Function(where), fem.Function(space(on=where.mesh)), ufl.TestFunction(where)
    return fenicsx.Equation(inner(m * u, v) * dx, u, m, sensors=sensors)


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
@pytest.mark.parametrize("size, corner", [(1e-4, 0), (1e-8, 0), (100, 5e6)])
def test_points_on_tiny_and_far_meshes(size, corner, cell):
    where = space(on=mesh.create_rectangle(COMM, [np.full(2, corner * 1.0), np.full(2, corner + size)], [10, 10], cell))
    places = np.r_[POINTS, [[0, 0], [1, 0.35], [0.5, 0.5]]]
    readings = reader(where, corner + size * places).read(lambda x: abs((x[0] - corner) / size - 0.5))
    assert readings == pytest.approx(abs(places[:, 0] - 0.5), abs=1e-9)
    with pytest.raises(ivanov.InputError, match="the sensor at .* lies outside the mesh"):
        reader(where, corner + size * np.array([[0.5, 1.001]]))


def test_points_in_curved_cells():
    def circle(radius, turns):
        return radius * np.c_[np.cos(2 * np.pi * turns + 0.3), np.sin(2 * np.pi * turns + 0.3)]

    turns, k = np.arange(6) / 6, np.arange(6)
    nodes = np.r_[[[0, 0]], circle(1, turns), circle(0.5, turns), circle(1, turns + 1 / 12)]
    cells = np.c_[0 * k, 1 + k, 1 + (k + 1) % 6, 13 + k, 7 + (k + 1) % 6, 7 + k]
    where, rim = space(2, on=mesh_of(nodes, cells, "triangle", 2)), circle(0.99, np.arange(40) / 40)
    assert reader(where, rim).read(lambda x: x[0] - 2 * x[1]) == pytest.approx(rim @ [1, -2])
    with pytest.raises(ivanov.InputError, match="outside"):
        reader(where, circle(1.01, turns))


def test_points_of_an_element_that_is_not_nodal():
    readings = reader(space(1, "RT"), POINTS).read(lambda x: x[:2] + [[1], [2]])
    assert readings.reshape(-1, 2) == pytest.approx(POINTS + [1, 2])


def test_fluxes_hold_the_coefficient():
    V = space()
    u, m, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    sides = [marked("ds", lambda x: np.isclose(x[0], 1) & (abs(x[1] - at) < 0.26)) for at in (0.25, 0.75)]
    sensors = [*(exp(m) * u.dx(0) * side for side in sides), (u + m**2) * dx, *POINTS[:6]]
    known = dict(bcs=[fixed(V, lambda x: x[0])], sources=[None, *waves(4)], sensors=sensors)
    equation = fenicsx.Equation(exp(m) * inner(grad(u), grad(v)) * dx, u, m, **known)
    expected = np.r_[np.e / 2, np.e / 2, 1.5, POINTS[:6, 0]]
    assert equation.predict(1)[:, 0] == pytest.approx(expected)
    assert equation.read(equation.states(1)[0], 1) == pytest.approx(expected)
    assert_derivatives(equation, bump)
    data = with_noise(equation.predict(bump), 0.003)
    exact, recycled = (fenicsx.solve(equation, data, sigma=0.003, aim="middle", recycle=each) for each in (False, True))
    assert exact.converged and recycled.converged and recycled.rho == pytest.approx(exact.rho, rel=0.01)
    assert recycled.summary["counts"]["pde_solves"] < exact.summary["counts"]["pde_solves"]


def test_each_source_has_its_own_sensors():
    places = [POINTS[:10], POINTS[5:], POINTS, POINTS[:1]]
    equation, everywhere = diffusion(sensors=None, sensors_by_source=places)[0], diffusion()[0].predict(bump)
    data = equation.predict(bump)
    for found, expected in zip(data, [everywhere[:10, 0], everywhere[5:, 1], everywhere[:, 2], everywhere[:1, 3]]):
        assert found == pytest.approx(expected)
    sigmas = [0.002, 0.002, 0.004, 0.01]
    result = fenicsx.solve(equation, data, sigma=sigmas, groups=list("aabb"))
    squares = [np.sum((fit - each) ** 2) / sigma**2 for fit, each, sigma in zip(result.prediction, data, sigmas)]
    assert result.misfit == pytest.approx(sum(squares) / 2) and result.summary["groups"][1]["count"] == 26
    with pytest.raises(ivanov.InputError, match="9 entries for source 0, which has 10"):
        fenicsx.solve(equation, [data[0][1:], *data[1:]], sigma=1)


@pytest.mark.filterwarnings("ignore::ivanov.RunWarning")
def test_a_whole_component_as_data_on_levels():
    def on(square):
        V = space(on=square, vector=True)
        u, m, v = fem.Function(V), fem.Function(space(on=square)), ufl.TestFunction(V)
        return fenicsx.Equation(inner(u - ufl.as_vector([1, m]), v) * dx, u, m, sensors=V.sub(1))

    levels = [on(mesh.create_unit_square(COMM, 5, 5)), on(SQUARE)]
    (data,) = levels[1].predict(bump)
    assert integral((data - function(space(), bump)) ** 2 * dx) < 1e-20
    result = fenicsx.solve(levels, data, sigma=0.01)
    difference = (result.prediction[0].x.array - data.x.array)[: data.function_space.dofmap.index_map.size_local]
    assert result.converged and result.misfit == pytest.approx(COMM.allreduce(difference @ difference) / 2e-4)
