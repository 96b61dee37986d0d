"""Forms in time, against closed forms and measured data."""
import os
from pathlib import Path

import pytest

pytest.importorskip("dolfinx")
import h5py  # noqa: E402
import ivanov  # noqa: E402
import numpy as np  # noqa: E402
import ufl  # noqa: E402
from common import REAL, assert_derivatives, with_noise  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import COMM, constant, function, integral, space  # noqa: E402
from ufl import dx, exp, grad, inner  # noqa: E402

DATA = Path(os.environ.get("IVANOV_DATA", Path(__file__).resolve().parents[4] / "shared" / "data"))
PLACES = [[0.2], [0.5], [0.85]]


class Rod:
    """Backward Euler for u_t = (exp(m) (1 + growth u^2) u')'."""

    def __init__(self, cells=16, growth=0):
        self.mesh = line = mesh.create_unit_interval(COMM, cells)
        self.V = V = space(on=line)
        self.u, self.previous, self.m, self.v = fem.Function(V), fem.Function(V), fem.Function(V), ufl.TestFunction(V)
        self.dt, self.time, self.value = (constant(line, 0.0) for _ in range(3))
        conductivity = exp(self.m) * (1 + self.u**2 if growth else 1)
        rate = (self.u - self.previous) / self.dt
        self.form = (rate * self.v + conductivity * inner(grad(self.u), grad(self.v))) * dx
        self.left = fem.dirichletbc(self.value, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)

    def equation(self, coefficient=None, form=None, **given):
        usual = dict(previous=self.previous, dt=self.dt, time=self.time, times=np.linspace(0, 0.3, 13), sensors=PLACES)
        return fenicsx.Transient(form or self.form, self.u, coefficient or self.m, **usual | given)


def test_a_mode_decays_as_the_scheme_says():
    rod, times = Rod(), np.array([0, 0.01, 0.03, 0.04, 0.1])
    equation = rod.equation(
        times=times, initial=lambda x: np.cos(np.pi * x[0]), sensors=[[0.25]], reading_times=[0.02, 0.1]
    )
    rate = 2 * 6 * 16**2 * (1 - np.cos(np.pi / 16)) / (2 + np.cos(np.pi / 16))
    heights = np.cos(np.pi / 4) * np.cumprod(np.r_[1, 1 / (1 + rate * np.diff(times))])
    assert equation.predict(np.log(2)) == pytest.approx(np.interp([[0.02, 0.1]], times, heights), rel=1e-9)
    last = equation.states(np.log(2))[0][-1]
    assert equation.read(last) == pytest.approx(heights[-1:], rel=1e-9)


def test_sources_and_boundary_values_follow_the_time():
    # u = t (1 + x^2) is exact at the nodes, but for the mass of x^2's interpolant.
    rod = Rod(32)
    x = ufl.SpatialCoordinate(rod.mesh)[0]
    source = (1 + x**2 - 2 * rod.time) * rod.v * dx + 2 * rod.time * x * rod.v * ufl.ds

    def update(time):
        rod.value.value = time

    equation = rod.equation(bcs=[rod.left], sources=[source], update=update, sensors=[[0.25], [0.75]])
    expected = np.outer(1 + np.array([0.25, 0.75]) ** 2, np.linspace(0.025, 0.3, 12))
    assert equation.predict(0) == pytest.approx(expected[..., None], abs=1e-4)
    assert equation.pde().time_invariant


def test_it_finds_which_promises_hold():
    rod = Rod()
    start, sink = fem.Function(rod.V), rod.value * rod.u * rod.v * dx

    def promises(equation):
        pde = equation.pde()
        return pde.linear, pde.time_invariant, pde.linear_in_x

    assert promises(rod.equation()) == (True, True, False)
    assert promises(rod.equation(start, initial=start)) == (True, True, True)
    assert promises(rod.equation(fenicsx.History(rod.value), bcs=[rod.left])) == (True, True, True)
    assert promises(rod.equation(fenicsx.History(rod.value), rod.form + sink)) == (True, False, False)
    assert promises(rod.equation(form=rod.form + sink, update=lambda t: rod.value.value.fill(t > 0.2)))[1] is False
    assert promises(rod.equation(form=rod.form + rod.time * rod.u * rod.v * dx))[1] is False
    assert promises(Rod(growth=1).equation()) == (False, False, False)


@pytest.mark.parametrize("growth", [0, 1])
def test_derivatives_by_a_coefficient_an_initial_state_and_two_histories(growth):
    rod = Rod(growth=growth)
    start, rate = fem.Function(rod.V), constant(rod.mesh, 0.0)
    histories = dict(left=fenicsx.History(rod.value), rate=fenicsx.History(rate, [0, 0.1, 0.2, 0.3]))
    equation = rod.equation(
        dict(m=rod.m, start=start, **histories), bcs=[rod.left], sources=[rate * rod.v * dx, None],
        initial=[1.0, start], times=[0, 0.05, 0.1, 0.2, 0.3], reading_times=[[0, 0.3], [0.07], [0.1, 0.15, 0.25]],
    )
    at = dict(m=lambda x: x[0], start=lambda x: np.cos(3 * x[0]), left=lambda t: 1 + t[0], rate=lambda t: 2 - 5 * t[0])
    assert [each.shape for each in equation.predict(at)] == [(2, 2), (1, 2), (3, 2)]
    assert_derivatives(equation, at)


def test_a_boundary_history_is_found_with_its_edge_and_goes_to_paraview(tmp_path):
    rod = Rod()
    equation = rod.equation(fenicsx.History(rod.value), bcs=[rod.left], times=np.linspace(0, 0.6, 25))

    def truth(t):
        return 1.0 * (t[0] < 0.31)

    data = with_noise(equation.predict(truth), 2e-3)
    result = fenicsx.solve(equation, data, sigma=2e-3, ball="tv", lower=0, truth=truth, groups=["a", "b", "b"])
    assert result.converged and result.summary["relative_error"] < 0.03 and len(result.summary["groups"]) == 2
    assert result.prediction.shape == (3, 24) and len(result.states()[0]) == 25
    folder = Path(COMM.bcast(str(tmp_path)))
    result.plot(folder / "history.png")
    result.write(folder / "run.xdmf")
    if COMM.rank == 0:
        with h5py.File(folder / "run.h5") as file:
            assert len(file[f"Function/{REAL}state_0"]) == 25
            assert sum(each[0, 0] > 0.5 for each in file[f"Function/{REAL}coefficient"].values()) == 13


def test_levels_with_a_whole_field_as_data():
    def truth(x):
        return 0.5 * np.sin(4 * x[0])

    rods = Rod(8), Rod(16)
    given = dict(initial=lambda x: np.cos(np.pi * x[0]), times=np.linspace(0, 0.1, 9), reading_times=[0.05, 0.1])
    equations = [rod.equation(sensors=rod.V, **given) for rod in rods]
    data = equations[1].predict(truth)
    result = fenicsx.solve(equations, data, sigma=1e-3, truth=truth)
    assert result.converged and result.summary["relative_error"] < 0.3
    assert integral((result.prediction[1] - data[1]) ** 2 * dx) < 4e-6


def test_a_wave_speed_is_found_from_traces():
    line = mesh.create_unit_interval(COMM, 40)
    V = space(on=line)
    u, previous, earlier, m, v = *(fem.Function(V) for _ in range(4)), ufl.TestFunction(V)
    dt, time = constant(line, 0.0), constant(line, 0.0)
    mean = (u + 2 * previous + earlier) / 4
    form = ((u - 2 * previous + earlier) / dt**2 * v + exp(2 * m) * inner(grad(mean), grad(v))) * dx
    pulse = 5 * exp(-(((time - 0.3) / 0.1) ** 2)) * (1 - ufl.SpatialCoordinate(line)[0]) * v * ufl.ds
    equation = fenicsx.Transient(
        form, u, m, previous=[previous, earlier], dt=dt, time=time, times=np.linspace(0, 2.4, 61), sources=[pulse],
        sensors=[[0.0], [1.0]],
    )

    def truth(x):
        return 0.25 * np.exp(-(((x[0] - 0.6) / 0.15) ** 2))

    assert equation.pde().time_invariant
    result = fenicsx.solve(equation, with_noise(equation.predict(truth), 2e-3), sigma=2e-3, length=0.1, truth=truth)
    assert result.reason == "discrepancy" and result.summary["relative_error"] < 0.12


@pytest.mark.skipif(not (DATA / "pumping").is_dir(), reason="the outside data are not here")
def test_the_pumping_test_at_oude_korendijk_gives_the_published_aquifer():
    """In metres and days, on a mesh in the logarithm of the radius, and by the two-step backward formula."""
    wells = [np.loadtxt(DATA / f"pumping/piezometer_h{radius}.txt") for radius in (30, 90)]
    line = mesh.create_interval(COMM, 80, np.log([0.2, 2e4]))
    V, s = space(2, on=line), ufl.SpatialCoordinate(line)[0]
    head, previous, earlier, v = fem.Function(V), fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    log_k, log_storage, dt, before = (constant(line, 0.0) for _ in range(4))
    rate = (head - previous) / dt + dt / (dt + before) * ((head - previous) / dt - (previous - earlier) / before)
    form = (exp(log_storage + 2 * s) * rate * v + exp(log_k) * inner(grad(head), grad(v))) * dx
    equation = fenicsx.Transient(
        form, head, [log_k, log_storage], previous=[previous, earlier], dt=[dt, before],
        times=np.r_[0, np.geomspace(1e-7, 0.6, 90)], sensors=np.log([[30], [90]]),
        sources=[fenicsx.Points(np.log([[0.2]]), strengths=-788 / (2 * np.pi * 7))],
        reading_times=[each[:, 0] / 1440 for each in wells],
    )
    result = fenicsx.solve(equation, [each[:, 1] for each in wells], prior=list(np.log([10, 1e-4])), rho=100)
    assert result.reason == "interior"
    assert np.exp(result.x[0]) == pytest.approx(66.09, rel=0.02)
    assert np.exp(result.x[1]) == pytest.approx(2.541e-5, rel=0.05)
    assert np.sqrt(2 * result.misfit / sum(map(len, wells))) == pytest.approx(0.0501, rel=0.02)


def test_what_cannot_be_done_is_refused_by_name():
    rod = Rod()
    for message, make in {
        "outside the time span": lambda: rod.equation(reading_times=[0.4]).predict(0),
        "dt must name the Constant": lambda: rod.equation(dt=None, times=[0, 1, 3]),
        "does not depend on the previous state": lambda: rod.equation(previous=function(rod.V, lambda x: x[0])),
        "another Function of the state's space": lambda: rod.equation(previous=rod.u),
        "previous cannot be unknown": lambda: rod.equation(rod.previous),
        "a sensor cannot hold the coefficient": lambda: rod.equation(sensors=[exp(rod.m) * rod.u * dx]),
        "must cover the ends of all steps": lambda: rod.equation(fenicsx.History(rod.value, [0, 0.1, 0.2, 0.25])),
        "depends on the coefficient": lambda: rod.equation(fem.Function(rod.V)),
        r"\(readings, times, sources\) is \(3, 12\)": lambda: fenicsx.solve(rod.equation(), np.ones((12, 3)), sigma=1),
    }.items():
        with pytest.raises(ivanov.InputError, match=message):
            make()
