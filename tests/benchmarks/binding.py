"""The runs of binding.cpp, from Python: binding.py MATRIX DATA"""
import json
import sys
import time

import ivanov
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

matrix, data = scipy.sparse.load_npz(sys.argv[1]), np.load(sys.argv[2])
transpose = matrix.T


def derivative(x):
    factors = np.exp(x)
    return LinearOperator(
        matrix.shape, lambda v: matrix @ (factors * v), lambda w: factors * (transpose @ w), dtype=float
    )


CASES = [
    ("A x", "a SciPy matrix", matrix, {}),
    ("A exp(x)", "functions on arrays", lambda x: matrix @ np.exp(x), {"jacobian": derivative, "prior": 0 * data}),
]
for name, given, model, keywords in CASES:
    start = time.perf_counter()
    result = ivanov.solve(model, data, sigma=0.001, **keywords)
    seconds = time.perf_counter() - start
    assert result.converged
    products = result.summary["counts"]["jacobian"] + result.summary["counts"]["adjoint"]
    print(json.dumps({"name": name, "settings": given, "seconds": seconds, "products": products}))
