"""SciPy's trlib on the problems of subproblem.cpp, at the loosest tolerance that gets the value to 1e-8."""
import numpy as np
from scipy.optimize._trlib import get_trlib_quadratic_subproblem


def trlib(kind, size):
    i = np.arange(1.0, size + 1)
    curvature = np.where((kind != "ill-posed") & (i % 10 == 0), -0.1, 1) / i**2
    multiplier = {"ill-posed": 1e-4, "indefinite": 1.2e-3, "hard": 1e-3}[kind]
    gradient = np.cos(i) * (1 / i**3 + 1e-3 / i)
    if kind == "hard":
        gradient[9] = 0
    point = np.divide(gradient, curvature + multiplier, out=np.zeros(size), where=gradient != 0)
    squared_radius = (4 if kind == "hard" else 1) * point @ point
    optimum = -(gradient @ point + multiplier * squared_radius) / 2

    best = {"error": np.inf}
    for attempt in range(32):
        calls = []

        def product(_, vector):
            calls.append(None)
            return curvature * vector

        tolerance = 10 ** (-2 - attempt / 3)
        factory = get_trlib_quadratic_subproblem(tol_rel_i=tolerance, tol_rel_b=tolerance)
        x, _ = factory(np.zeros(size), lambda _: 0.0, lambda _: gradient, None, product).solve(np.sqrt(squared_radius))
        x = x * min(1, np.sqrt(squared_radius / (x @ x)))
        error = abs(1 - (x @ (curvature * x) / 2 + x @ gradient) / optimum)
        if error < best["error"] / 2 or error <= 1e-8:
            best = {"error": error, "products": len(calls)}
        if error <= 1e-8 or len(calls) > 400:
            break
    return best
