"""Runs NIST's nonlinear fits through TAO, and prints a line of JSON for each: nist.py FOLDER VARIANT SEED [OPTIONS]"""
import json
import re
import sys
from pathlib import Path

import numpy as np
import petsc4py

FUNCTIONS = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "arctan": np.arctan, "pi": np.pi, "__builtins__": {}}


def read(path):
    """The residual, the two starts as columns, and the certified sum of squares."""
    source = path.read_text()
    side, formula = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", source, re.S | re.M).groups()
    formula = compile(" ".join(formula.split()).replace("[", "(").replace("]", ")"), path.name, "eval")
    starts = np.array(re.findall(r"^\s*b\d+ =\s*(\S+)\s+(\S+)", source, re.M), float)
    table = np.loadtxt(path, skiprows=60)
    observed = table[:, 0] if side == "y" else np.log(table[:, 0])

    def residual(b):
        names = {"x": table[:, 1], "x1": table[:, 1], "x2": table[:, -1], **{f"b{i + 1}": v for i, v in enumerate(b)}}
        return eval(formula, FUNCTIONS, names) - observed

    return residual, starts, float(re.search(r"Residual Sum of Squares:\s*(\S+)", source)[1])


def jacobian(residual, b):
    return np.array([residual(b + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(b))]).T


def fit(residual, start):
    from petsc4py import PETSc

    matrix = PETSc.Mat().createDense((len(residual(start)), len(start)))
    matrix.setUp()
    x, out = matrix.createVecs()
    x.setArray(start)

    def fill(tao, point, result, _):
        result.getDenseArray()[:] = jacobian(residual, point.array_r.real)
        result.assemble()

    tao = PETSc.TAO().create()
    tao.setResidual(lambda tao, point, result: result.setArray(residual(point.array_r.real)), out)
    tao.setJacobianResidual(fill, matrix, matrix)
    tao.setFromOptions()
    tao.solve(x)
    return x.array.real.copy(), tao.getConvergedReason(), tao.getIterationNumber()


def gain_nearby(residual, b):
    """The share of the sum of squares that SciPy gains from b, in a box of 1% about it."""
    from scipy.optimize import least_squares

    unit = np.where(b == 0, 1, abs(b))
    size = np.linalg.norm(residual(b))
    result = least_squares(
        lambda z: residual(z * unit) / size,
        b / unit,
        lambda z: jacobian(residual, z * unit) * unit / size,
        bounds=(b / unit - 0.01, b / unit + 0.01),
        gtol=1e-14,
    )
    return 1 - 2 * result.cost


def main(folder, variant, seed):
    random = np.random.default_rng(int(seed))
    for path in sorted(Path(folder).glob("*.dat")):
        residual, starts, certified = read(path)
        for number, start in enumerate(starts.T, 1):
            start = start * (1 + ("moved" in variant) * random.uniform(-0.1, 0.1, len(start)))
            factor = 1e4 ** (("residual" in variant) * random.choice([-1, 1, random.uniform(-1, 1)]))
            units = 100 ** (("units" in variant) * random.uniform(-1, 1, len(start)))
            z, reason, steps = fit(lambda z: factor * residual(z * units), start / units)
            squares = float(np.sum(residual(z * units) ** 2))
            # Lanczos1's certified sum, 1.4e-25, has two digits that doubles can show.
            solved = abs(squares - certified) <= 1e-8 * certified + 3e-27
            gain = gain_nearby(residual, z * units) if reason > 0 and not solved else 0
            line = {"run": f"{path.stem}/{number}", "reason": int(reason), "solved": solved, "gain": gain}
            print(json.dumps({**line, "steps": steps, "squares": squares}), flush=True)


if __name__ == "__main__":
    np.seterr(all="ignore")
    petsc4py.init(sys.argv[:1] + sys.argv[4:])
    main(*sys.argv[1:4])
