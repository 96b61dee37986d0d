"""The FEniCSx example of a resistivity survey beside TAO: resistivity.py CELLS [peer] [multigrid]. It prints JSON."""

import cProfile
import json
import pstats
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from ivanov import _options, core, fenicsx
from petsc4py import PETSc

EXAMPLE = runpy.run_path(Path(__file__).parents[2] / "examples/fenicsx/resistivity.py")
SIGMA, RTOL = EXAMPLE["SIGMA"], 1e-2
# The peer takes more solves with 0.03.
FORCING = 0.1


class Peer:
    """TAO's NLS on the Tikhonov problem, with Gauss-Newton's matrix and the metric as its preconditioner."""

    def __init__(self, equation, data, weight):
        self.model, self.metric = core.pde_model(equation.pde()._compiled()), fenicsx.metric(equation._at.space)
        self.model.set_accuracy(1e-6, 1e-4)
        self.data, self.weight = equation._survey.vector(data, "data"), weight
        self.metric.solver.setTolerances(rtol=1e-2)

    def evaluate(self, tao, x, gradient):
        residual = self.data.duplicate()
        if not self.model.evaluate(x, residual):
            return np.inf
        residual = (residual - self.data) / SIGMA
        self.jacobian, normal = self.model.jacobian(x), self.metric.matrix * x
        self.jacobian.multTranspose(residual / SIGMA, gradient)
        gradient.axpy(self.weight, normal)
        self.apply(None, gradient, solved := x.duplicate())
        self.done = gradient.dot(solved) <= (RTOL * self.weight) ** 2 * x.dot(normal)
        return (residual.dot(residual) + self.weight * x.dot(normal)) / 2

    def mult(self, _, v, out):
        self.jacobian.multTranspose(self.jacobian * v / SIGMA**2, out)
        out.axpy(self.weight, self.metric.matrix * v)

    def apply(self, _, residual, out):
        self.metric.solver.solve(residual, out)

    def solve(self):
        x, tao = self.metric.matrix.createVecRight(), PETSc.TAO().create()
        hessian = PETSc.Mat().createPython(self.metric.matrix.sizes, self)
        hessian.setUp()
        tao.setType("nls")
        tao.setObjectiveGradient(self.evaluate, x.duplicate())
        tao.setHessian(lambda *_: None, hessian)
        tao.setConvergenceTest(lambda _: PETSc.TAO.Reason.CONVERGED_USER if self.done else None)
        solver = tao.getKSP()
        solver.setType("cg")
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        solver.setTolerances(rtol=FORCING)
        solver.pc.setType("python")
        solver.pc.setPythonContext(self)
        tao.solve(x)
        return x


def report(name, **figures):
    print(json.dumps(dict(name=name, **figures)), flush=True)


def survey(cells):
    levels = [EXAMPLE["survey"](cells // each) for each in (4, 2, 1)]
    return levels, levels[-1].predict(EXAMPLE["truth"]) + SIGMA * np.random.default_rng(101).normal(size=(96, 16))


def main(cells, *words):
    options = {"state_pc_type": "gamg"} if "multigrid" in words else {}
    known = dict(sigma=SIGMA, truth=EXAMPLE["truth"], rtol=RTOL, petsc_options=options)
    fenicsx.solve(*survey(16), **known)  # It compiles the forms, of which only a whole run needs all.
    levels, data = survey(int(cells))

    # Compiled calls count as part of the Python function that makes them.
    profile, start = cProfile.Profile(), time.perf_counter()
    result = profile.runcall(fenicsx.solve, levels, data, **known)
    seconds, calls = time.perf_counter() - start, pstats.Stats(profile).stats
    assembly = sum(each[2] for (file, _, _), each in calls.items() if "dolfinx" in file)
    products = sum(each[2] for (file, _, name), each in calls.items() if "_products" in file and "apply" in name)
    callbacks, run = (sum(each[3] for key, each in calls.items() if key[2] == name) for name in ("callback", "invert"))
    finest = result.summary["levels"][-1]
    report(
        "ivanov",
        converged=result.converged,
        steps=finest["steps"],
        solves=finest["counts"]["pde_solves"],
        all_solves=result.summary["counts"]["pde_solves"],
        iterations=finest["counts"]["krylov_iterations"],
        seconds=seconds,
        error=result.summary["relative_error"],
        assembly=(assembly + products) / seconds,
        own=(seconds - run + callbacks - assembly - products) / seconds,
    )

    truth = levels[-1]._unknowns.vector(EXAMPLE["truth"], "truth")
    if "peer" in words:
        with _options.petsc_options_set(options):
            start, peer = time.perf_counter(), Peer(levels[-1], data, result.multiplier)
            x, record = peer.solve(), peer.model.record()
        report(
            "TAO",
            converged=peer.done,
            solves=record.solves,
            seconds=time.perf_counter() - start,
            iterations=record.krylov_iterations,
            error=(x - truth).norm() / truth.norm(),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
