"""The point of least total variation or L1 norm at a given misfit, by a dense interior-point method."""
import numpy as np
import scipy.optimize


def forward_differences(shape, spacing=1.0):
    """An array of the shape (axes, entries, entries)."""
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    widths = np.broadcast_to(spacing, len(shape))
    steps = [np.diff(units, axis=axis, append=units.take([-1], axis)) / width for axis, width in enumerate(widths)]
    return np.reshape(steps, (len(shape), *2 * units.shape[-1:]))


def variation(x, terms, weights=1.0):
    return np.sum(weights * np.linalg.norm(terms @ np.ravel(x), axis=0))


def least_variation(residual, jacobian, misfit, start, terms, weights=1.0, lower=-np.inf, upper=np.inf, prior=0.0):
    """Minimises variation(x - prior) in the box, subject to |residual(x)|^2 / 2 <= misfit. Returns x and lambda.

    Each term's cone has the barrier -mu log(t^2 - |s|^2), from which t is eliminated. The misfit's barrier counts
    as much as all of those.
    """
    x = np.array(start, float).ravel()
    lower, upper, prior = (np.broadcast_to(np.ravel(each), x.shape) for each in (lower, upper, prior))
    free, terms, count = lower < upper, terms * np.reshape(weights, (-1, 1)), terms.shape[1]

    def at(entries):
        x[free] = entries
        return x

    def inside(entries):
        return np.r_[residual(at(entries)), pull * (entries - near)]

    def barrier(x, mu):
        room = np.r_[misfit - np.sum(residual(x) ** 2) / 2, (x - lower)[free], (upper - x)[free]]
        heights = mu + np.sqrt(mu**2 + np.sum((terms @ (x - prior)) ** 2, axis=0))
        if room.min() <= 0:
            return np.inf
        walls = np.log(room[room < np.inf]).sum() + (count - 1) * np.log(room[0])
        return np.sum(heights - mu * np.log(heights)) - mu * walls

    def newton(x, mu):
        errors, matrix, sides = residual(x), jacobian(x), terms @ (x - prior)
        room, slope = misfit - errors @ errors / 2, matrix.T @ errors
        roots = np.sqrt(mu**2 + np.sum(sides**2, axis=0))
        along = np.einsum("ae,aen->en", sides, terms)
        below, above = (1 / np.where(free, gap, np.inf) for gap in (x - lower, upper - x))
        gradient = along.T @ (1 / (mu + roots)) + mu * (count * slope / room - below + above)
        hessian = sum(each.T / (mu + roots) @ each for each in terms) - along.T / (roots * (mu + roots) ** 2) @ along
        hessian += mu * count / room * (matrix.T @ matrix + np.outer(slope, slope) / room)
        hessian += mu * np.diag(below**2 + above**2)
        step = np.zeros(len(x))
        step[free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradient[free])
        return step, -gradient @ step

    # A closer fit near the start is strictly inside.
    margin = np.minimum(1e-4 * np.abs(x).max(), (upper - lower) / 4)
    near = np.clip(x, lower + margin, upper - margin)[free]
    pull = np.sqrt(misfit) / np.linalg.norm(near)
    at(scipy.optimize.least_squares(inside, near, lambda e: np.r_[jacobian(at(e))[:, free], pull * np.eye(len(e))],
                                    (lower[free], upper[free]), max_nfev=20).x)
    x = np.clip(x, lower + 1e-3 * margin, upper - 1e-3 * margin)
    for mu in variation(x - prior, terms) / count * np.logspace(-1, -7, 7):
        for _ in range(200):
            step, decrement = newton(x, mu)
            if decrement < 1e-3 * mu:
                break
            height = barrier(x, mu)
            lengths = 0.5 ** np.arange(80)
            x = next(x + t * step for t in lengths if barrier(x + t * step, mu) <= height - t * decrement / 9)
        else:
            raise AssertionError("the reference has not converged")
    return x, (misfit - np.sum(residual(x) ** 2) / 2) / (count * mu)
