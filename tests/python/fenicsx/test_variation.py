"""The balls tv and l1 on finite elements."""
import ivanov
import numpy as np
import pytest

pytest.importorskip("dolfinx")
import ufl  # noqa: E402
from dolfinx import mesh  # noqa: E402
from ivanov import fenicsx  # noqa: E402
from test_forms import COMM, diffusion, function, integral, space  # noqa: E402
from ufl import dS, dx, grad, inner  # noqa: E402


def inclusion(x):
    return 1.0 * ((abs(x[0] - 0.4) < 0.21) & (abs(x[1] - 0.5) < 0.21))


@pytest.mark.parametrize(
    "family, degree, ball, exact",
    [
        ("Lagrange", 1, "tv", lambda x: ufl.sqrt(inner(grad(x), grad(x))) * dx),
        ("DG", 0, "tv", lambda x: abs(ufl.jump(x)) * dS),
        ("DG", 0, "l1", lambda x: abs(x) * dx),
    ],
)
def test_the_radius_is_the_integral_and_an_inclusion_keeps_its_edges(family, degree, ball, exact):
    equation, _ = diffusion(space(degree, family))
    clean = equation.predict(inclusion)
    noise = np.random.default_rng(2).normal(size=clean.shape)
    data, known = clean + 0.001 * noise / np.sqrt(np.mean(noise**2)), dict(sigma=0.001, truth=inclusion, lower=0)
    sharp, smooth = fenicsx.solve(equation, data, ball=ball, **known), fenicsx.solve(equation, data, **known)
    assert sharp.reason == "discrepancy" and sharp.rho == pytest.approx(integral(exact(sharp.x)))
    assert ball == "l1" or sharp.summary["relative_error"] < 0.8 * smooth.summary["relative_error"]
    assert sharp.rho <= integral(exact(function(sharp.x.function_space, inclusion)))


@pytest.mark.parametrize("cell, degree", [(mesh.CellType.quadrilateral, 1), (mesh.CellType.triangle, 2)])
def test_the_variation_of_a_ramp_on_other_elements(cell, degree):
    where = space(degree, on=mesh.create_rectangle(COMM, [np.zeros(2), np.array([2.0, 1])], [5, 4], cell))
    terms, ramp = fenicsx.variation(where), function(where, lambda x: 3 * x[0] - 4 * x[1])
    x = terms["differences"][0].createVecRight()
    x.array[:] = ramp.x.array[: x.local_size]
    sizes = np.linalg.norm([(each * x).array.copy() for each in terms["differences"]], axis=0)
    assert COMM.allreduce(sizes @ terms["difference_weights"].array) == pytest.approx(10)


def test_what_has_no_variation_is_refused():
    with pytest.raises(ivanov.InputError, match="continuous elements or piecewise constants"):
        fenicsx.variation(space(1, "DG"))
    with pytest.raises(ivanov.InputError, match="take the place of a metric"):
        fenicsx.solve(diffusion()[0], np.zeros((25, 4)), sigma=1, ball="tv", length=0.2)
