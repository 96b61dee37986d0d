"""SimPEG's sparse inversion of a gravity survey: simpeg_peer.py SURVEY.npz. It may run in an environment of its own."""
import contextlib
import io
import json
import sys
import time
import warnings

import discretize
import numpy as np
from simpeg import data, data_misfit, directives, inverse_problem, inversion, maps, optimization, regularization
from simpeg.potential_fields import gravity

given = np.load(sys.argv[1])
edges = [given[axis] for axis in "xyz"]
mesh = discretize.TensorMesh([np.diff(each) for each in edges], [each[0] for each in edges])
survey = gravity.Survey(gravity.SourceField([gravity.Point(given["stations"], "gz")]))
simulation = gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh))
truth = given["truth"].ravel()
# SimPEG's z points up. This also makes the matrix, which so stays out of the times.
assert np.allclose(simulation.G @ truth, -given["clean"], atol=1e-3 * abs(given["clean"]).max())
observed = data.Data(survey, -given["data"], standard_deviation=given["sigma"])
warnings.simplefilter("ignore")

# With 50 iterations of conjugate gradients in place of 10, it takes longer for the same errors.
for norms in [0, 2, 2, 2], [0, 1, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]:
    start = time.perf_counter()
    penalty = regularization.Sparse(mesh, reference_model=0 * truth, norms=norms)
    bounds = dict(lower=float(given["lower"]), upper=float(given["upper"]))
    steps = optimization.ProjectedGNCG(maxIter=100, maxIterLS=20, cg_maxiter=10, cg_rtol=1e-3, **bounds)
    problem = inverse_problem.BaseInvProblem(data_misfit.L2DataMisfit(observed, simulation), penalty, steps)
    rules = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.UpdateIRLS(max_irls_iterations=30, f_min_change=1e-4, verbose=False),
        directives.BetaEstimate_ByEig(beta0_ratio=10, random_seed=1),
        directives.UpdatePreconditioner(),
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        x = inversion.BaseInversion(problem, rules).run(0 * truth - 1e-4)
    seconds = time.perf_counter() - start
    chi_square = float(np.mean(((simulation.dpred(x) - observed.dobs) / given["sigma"]) ** 2))
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    print(json.dumps(dict(settings=f"norms {norms}", seconds=seconds, error=error, chi_square=chi_square)))
