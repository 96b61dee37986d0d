"""Forms with an operator for each source, complex ones, and forms on groups of ranks."""
import pytest

pytest.importorskip("dolfinx")
import ivanov  # noqa: E402
import numpy as np  # noqa: E402
import ufl  # noqa: E402
from common import assert_derivatives, with_noise  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import COMM, COMPLEX, constant, space  # noqa: E402
from ufl import ds, dx, grad, inner  # noqa: E402

PLACES = np.linspace(0, 1, 11)


class Line:
    """-u'' - k^2 (1 + m) u = 0 with u'(0) = -1, and u'(1) = i k u(1), or -k u(1) on a real PETSc."""

    def __init__(self, comm=COMM):
        self.mesh = mesh.create_unit_interval(comm, 40)
        V = space(2, on=self.mesh)
        self.u, self.v, self.m = fem.Function(V), ufl.TestFunction(V), fem.Function(space(on=self.mesh))

    def residual(self, wavenumber):
        u, v, x = self.u, self.v, ufl.SpatialCoordinate(self.mesh)[0]
        k, end = (constant(self.mesh, each * wavenumber) for each in (1, 1j if COMPLEX else -1))
        return (inner(grad(u), grad(v)) - k**2 * (1 + self.m) * inner(u, v)) * dx - end * x * inner(u, v) * ds

    def equation(self, wavenumbers):
        residuals, sources = [self.residual(k) for k in wavenumbers], [fenicsx.Points([[0]])] * len(wavenumbers)
        return fenicsx.Equation(residuals, self.u, self.m, sources=sources, sensors=PLACES[:, None])


def closed_form(k, m):
    inside, end = k * np.sqrt(1 + m), k * (1j if COMPLEX else -1)
    wave = np.cos(inside * (PLACES - 1)) + end / inside * np.sin(inside * (PLACES - 1))
    return -wave / (inside * np.sin(inside) + end * np.cos(inside))


def bump(x):
    return 0.3 * np.exp(-20 * (x[0] - 0.5) ** 2)


def test_each_source_has_its_frequency():
    equation = Line().equation([2, 5])
    assert equation.predict(0.4) == pytest.approx(np.c_[closed_form(2, 0.4), closed_form(5, 0.4)], abs=1e-4)
    assert_derivatives(equation, bump)


def test_groups_climb_in_frequency_as_all_ranks_do():
    def climb(comm):
        line = Line(comm)
        equations = [line.equation(each) for each in ([1.5, 2, 2.5], [2, 4.5, 5])]
        data = fenicsx.ByLevel(*(with_noise(each.predict(bump), 0.002) for each in equations))
        return fenicsx.solve(equations, data, sigma=0.002, length=0.2, truth=bump, rtol=1e-5, aim="middle")

    expected, result = climb(COMM), climb(ivanov.Ensemble(COMM.size).comm)
    assert result.converged and result.summary["relative_error"] < 0.3 and result.summary["complex_data"] == COMPLEX
    assert result.rho == pytest.approx(expected.rho, rel=0.01)
    assert result.prediction == pytest.approx(expected.prediction, abs=1e-4)


def test_sources_of_unknown_strength():
    equation, strengths = Line().equation([2, 4.5, 5]), np.array([2, -0.5, 1j if COMPLEX else 3])
    data = with_noise(strengths * equation.predict(bump), 0.002)
    result = fenicsx.solve(equation, data, sigma=0.002, length=0.2, gains=np.arange(3))
    assert result.converged and list(result.gains.values()) == pytest.approx(strengths, rel=0.05)


@pytest.mark.skipif(not COMPLEX, reason="only a complex PETSc has conjugates")
def test_a_form_that_is_not_holomorphic_is_refused():
    line = Line()
    residual = line.residual(2) + inner(ufl.conj(line.u), line.v) * dx
    with pytest.raises(ivanov.InputError, match="must be holomorphic"):
        fenicsx.Equation(residual, line.u, line.m, sources=[fenicsx.Points([[0]])], sensors=[[0.5]]).predict(0)
