"""A PDE with more sources than states, whose recycled basis soon turns singular and is emptied."""
import ivanov
import numpy as np
import pytest
from problems import alone, mat
from stepped import fill, fill_matrix

pytestmark = [alone, pytest.mark.filterwarnings("ignore::ivanov.RunWarning")]

NODES = (np.arange(8) + 0.5) / 8
LAPLACIAN = 81 * (2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1))
LOADS = 100 * np.exp(-((np.subtract.outer(NODES, (np.arange(10) + 0.5) / 10) / 0.15) ** 2)) + 1
SENSORS = np.array([np.interp(np.linspace(0.1, 0.9, 12), NODES, unit) for unit in np.eye(8)]).T


def reaction(spread):
    """-u'' + 20 exp(spread x) u = f"""
    def rate(at):
        return 20 * np.exp(spread @ at.x.array_r)

    return ivanov.Pde(
        matrix=mat(LAPLACIAN), observation=SENSORS, sources=10, symmetric=True,
        residual=lambda at, out: fill(out, (LAPLACIAN + np.diag(rate(at))) @ at.u.array_r - LOADS[:, at.source]),
        state_jacobian=lambda at, out: fill_matrix(out, LAPLACIAN + np.diag(rate(at))),
        parameter_product=lambda at, v, out: fill(out, rate(at) * at.u.array_r * (spread @ v.array_r)),
        parameter_transpose=lambda at, q, out: fill(out, spread.T @ (rate(at) * at.u.array_r * q.array_r)),
    )


def readings(x):
    return SENSORS @ np.linalg.solve(LAPLACIAN + np.diag(20 * np.exp(x)), LOADS)


@pytest.mark.parametrize("seed", range(8))
def test_an_aim_waits_for_a_basis_that_is_not_empty(seed):
    spread = np.array([np.interp(NODES, np.linspace(0, 1, 4), unit) for unit in np.eye(4)]).T
    data = readings(np.sin(7 * NODES + seed) / 2) + 0.01 * np.random.default_rng(seed).normal(size=(12, 10))
    coarse = ivanov.Problem(reaction(spread), data, sigma=0.011, prior=np.zeros(4))
    fine = ivanov.Problem(reaction(np.eye(8)), data, sigma=0.011, prior=np.zeros(8), interpolation=spread)
    result = ivanov.solve([coarse, fine], recycle=True)

    def misfit(x):
        return np.sum((readings(x) - data) ** 2) / (2 * 0.011**2)

    slope = np.array([misfit(result.x + step) - misfit(result.x - step) for step in 1e-5 * np.eye(8)]) / 2e-5
    pull = result.multiplier * result.x
    assert result.reason == "discrepancy" and np.linalg.norm(slope + pull) <= 3e-3 * np.linalg.norm(pull)
