"""The runs of binding.cpp, from Python: binding.py MATRIX DATA"""
import json
import sys
import time

import ivanov
import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

matrix, data = scipy.sparse.load_npz(sys.argv[1]), np.load(sys.argv[2])
transpose = matrix.T


def derivative(x):
    factors = np.exp(x)
    return LinearOperator(
        matrix.shape, lambda v: matrix @ (factors * v), lambda w: factors * (transpose @ w), dtype=float
    )


class OnVecs:
    """The very arithmetic of the C++ model, so that only the binding differs."""

    def __init__(self):
        self.matrix = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
        self.factors, self.y = self.matrix.createVecs()
        self.work = self.y.duplicate()
        self.shell = PETSc.Mat().createPython(matrix.shape, self)
        self.shell.setUp()

    def forward(self, x):
        x.copy(self.factors)
        self.factors.exp()
        self.matrix.mult(self.factors, self.y)
        return self.y

    def mult(self, _, v, out):
        self.work.pointwiseMult(self.factors, v)
        self.matrix.mult(self.work, out)

    def multTranspose(self, _, w, out):
        self.matrix.multTranspose(w, out)
        out.pointwiseMult(out, self.factors)


vecs, zero = OnVecs(), np.zeros(len(data))
CASES = [
    ("A x", "a SciPy matrix", matrix, data, {}),
    (
        "A exp(x)",
        "functions on Vecs",
        vecs.forward,
        PETSc.Vec().createWithArray(data),
        {"jacobian": lambda x: vecs.shell},
    ),
    ("A exp(x)", "functions on arrays", lambda x: matrix @ np.exp(x), data, {"jacobian": derivative}),
]
for name, given, model, y, keywords in CASES:
    start = time.perf_counter()
    result = ivanov.solve(model, y, sigma=0.001, prior=zero if keywords else None, **keywords)
    seconds = time.perf_counter() - start
    assert result.converged
    products = result.summary["counts"]["jacobian"] + result.summary["counts"]["adjoint"]
    print(json.dumps({"name": name, "settings": given, "seconds": seconds, "products": products}))
