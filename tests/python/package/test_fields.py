"""Several fields in one x, against dense solves."""

import ivanov
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from problems import mat, vec, whole

RANDOM = np.random.default_rng(4)
FIRST = np.arange(24) % 2 == 0
UNITS = np.where(FIRST, 1e-3, 1e6)
MATRIX = RANDOM.normal(size=(20, 24)) / UNITS
TRUTH = UNITS * np.where(FIRST, np.sin(np.arange(24) / 5), np.arange(24) > 12)
DATA = MATRIX @ TRUTH + 0.1 * RANDOM.normal(size=20)
STEPS = np.diff(np.eye(12), axis=0)
SMOOTH = np.eye(12) + 4 * STEPS.T @ STEPS


def solve(first=None, second=None, **keywords):
    fields = [
        ivanov.Field("a", FIRST, **{"scale": 1e-3, "metric": SMOOTH, **(first or {})}),
        ivanov.Field(**{"name": "b", "mask": ~FIRST, "scale": 1e6, **(second or {})}),
    ]
    return ivanov.solve(mat(MATRIX), vec(DATA), sigma=0.1, fields=fields, truth=TRUTH, aim="middle", **keywords)


@pytest.mark.parametrize(
    "second, block", [({}, np.eye(12) / 12), (dict(metric=STEPS.T @ STEPS, nullspace="constant"), STEPS.T @ STEPS)]
)
def test_each_field_has_its_own_metric_and_scale(second, block):
    result, order = solve(second=second, rtol=1e-6), np.argsort(np.argsort(~FIRST, kind="stable"))
    scaled = MATRIX * UNITS / 0.1
    hessian = scaled.T @ scaled + result.multiplier * scipy.linalg.block_diag(SMOOTH / 12, block)[np.ix_(order, order)]
    assert whole(result.x) / UNITS == pytest.approx(np.linalg.solve(hessian, scaled.T @ DATA / 0.1), abs=1e-4)
    deviations = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert np.linalg.norm(whole(result.deviation()) / UNITS - deviations) < 0.05 * np.linalg.norm(deviations)
    own = slice(*result.x.owner_range)
    assert result.split()["b"].tolist() == result.x.array[~FIRST[own]].tolist()
    assert result.summary["fields"][1]["greatest"] == whole(result.x)[~FIRST].max()


def test_a_smooth_field_beside_one_with_edges():
    result = solve(second=dict(ball="tv", differences=STEPS, length=3))
    weight = result.multiplier

    def merit(z):
        misfit = np.sum((MATRIX @ (UNITS * z[:24]) - DATA) ** 2) / 0.02
        return misfit / weight + z[:24][FIRST] @ SMOOTH @ z[:24][FIRST] / 12 + 3 * z[24:].mean()

    steps = STEPS @ np.eye(24)[~FIRST]
    above = scipy.optimize.LinearConstraint(np.block([[steps, np.eye(11)], [-steps, np.eye(11)]]), 0, np.inf)
    best = scipy.optimize.minimize(merit, np.zeros(35), constraints=above, options=dict(ftol=1e-12, maxiter=999)).x[:24]
    assert result.converged and np.linalg.norm(whole(result.x) / UNITS - best) < 0.01 * np.linalg.norm(best)
    assert [each["ball"] for each in result.summary["fields"]] == ["quadratic", "tv"]


def test_bad_fields_are_named():
    for message, given in {
        "fields that hold an entry of x": dict(second=dict(mask=np.ones(24))),
        "a name of its own": dict(second=dict(name="a")),
        "the field b: its scale is 0": dict(second=dict(scale=0)),
        "the field b: the ball tv needs its differences": dict(second=dict(ball="tv")),
        "the field a: .* take the place of a metric": dict(first=dict(ball="l1")),
        "the fields take the place of a metric": dict(metric=np.eye(24)),
    }.items():
        with pytest.raises(ivanov.InputError, match=message):
            solve(**given)
