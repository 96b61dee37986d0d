"""The Helmholtz equation -u'' - k^2 (1 + x) u = f on a line whose ends absorb, by finite differences."""
import ivanov
import numpy as np
from problems import COMPLEX, mat, vec, whole
from stepped import fill, fill_matrix

SIZE = 60
NODES = np.linspace(0, 1, SIZE)
TRUTH = 0.8 * np.exp(-(((NODES - 0.5) / 0.25) ** 4))
LOADS = SIZE**2 * np.eye(SIZE)[:, [1, 10, -11, -2]]
SENSORS = np.eye(SIZE)[[0, 4, 8, -9, -5, -1]]
METRIC = np.eye(SIZE) + 100 * np.diff(np.eye(SIZE), axis=0).T @ np.diff(np.eye(SIZE), axis=0)


def operator(k, x):
    matrix = SIZE**2 * (2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1)) - np.diag(k**2 * (1 + x + 0j))
    matrix[[0, -1], [0, -1]] -= SIZE**2 * np.exp(1j * k / SIZE)
    return matrix


def readings(wavenumbers, x):
    """Each wavenumber has all four sources."""
    return np.hstack([SENSORS @ np.linalg.solve(operator(k, x), LOADS) for k in wavenumbers])


def jacobian(wavenumbers, x):
    def of(k):
        seen, states = (np.linalg.solve(operator(k, x), each).T for each in (SENSORS.T, LOADS))
        return k**2 * seen[:, None] * states

    return np.hstack([of(k) for k in wavenumbers]).reshape(-1, SIZE)


def noisy(wavenumbers, sigma):
    clean = readings(wavenumbers, TRUTH)
    return clean + 0.9 * sigma * np.random.default_rng(1).normal(size=(*clean.shape, 2)).view(complex)[..., 0]


def pde(wavenumbers, **members):
    """On a real PETSc, the state has the real parts and then the imaginary ones, and the sensors join them."""

    def stored(matrix):
        return matrix if COMPLEX else np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    def k(at):
        return wavenumbers[at.source // 4]

    def twice(array):
        return array if COMPLEX else np.tile(array, 2)

    def residual(at, out):
        load = LOADS[:, at.source % 4]
        fill(out, stored(operator(k(at), whole(at.x))) @ whole(at.u) - (load if COMPLEX else np.r_[load, 0 * load]))

    def summed(array):
        return array.reshape(-1, SIZE).sum(axis=0)

    def second_order(at, p, du, dx, out_u, out_x):
        fill(out_u, -k(at) ** 2 * whole(p) * twice(whole(dx)))
        fill(out_x, -k(at) ** 2 * summed(whole(p) * whole(du)))

    matrices = [mat(stored(operator(each, TRUTH))) for each in wavenumbers]
    given = dict(
        matrix=[each for each in matrices for _ in range(4)], sources=4 * len(wavenumbers), symmetric=COMPLEX,
        observation=SENSORS if COMPLEX else np.c_[SENSORS, 1j * SENSORS], residual=residual,
        state_jacobian=lambda at, out: fill_matrix(out, stored(operator(k(at), whole(at.x)))),
        parameter_product=lambda at, v, out: fill(out, -k(at) ** 2 * whole(at.u) * twice(whole(v))),
        parameter_transpose=lambda at, p, out: fill(out, -k(at) ** 2 * summed(whole(at.u) * whole(p))),
        second_order=second_order,
    )
    return ivanov.Pde(**(given | members))


def problem(wavenumbers, sigma=0.05, **members):
    model, prior = pde(wavenumbers, **members), vec(np.zeros(SIZE))
    return ivanov.Problem(model, noisy(wavenumbers, sigma), sigma=sigma, prior=prior, metric=METRIC)
