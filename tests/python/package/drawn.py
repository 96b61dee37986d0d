"""Small problems whose features are drawn from a seed, and their dense solutions.

The unknown is x = units * z, for a z of order one. The dense side works in z, and so knows nothing of the units.
"""
import random
from dataclasses import dataclass, fields

import ivanov
import numpy as np
import scipy.optimize
import scipy.sparse
from cones import least_variation
from petsc4py import PETSc
from problems import COMM, mat, on_ranks, vec, whole
from stepped import derivative, fill, fill_matrix

HUBER = 1.345
# Backward Euler takes three steps of this length, and the sensors read after one and a half, and after three.
STEP = 0.01
READ = np.array([[0.5, 0.5, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Features:
    """Each field lists the values that it is drawn from."""

    model: str = ("matrix", "matrix", "function", "pde", "objective")
    size: int = (6, 14, 24, 36)
    metric: str = ("plain", "diagonal", "smooth", "seminorm")
    box: str = ("none", "loose", "floor", "both", "pinned")
    noise: str = ("sigma", "sigmas", "covariance")
    gaps: bool = (False, False, True)
    misfit: str = ("squares", "squares", "squares", "huber")
    level: float = (3e-2, 3e-3)
    radius: str = ("found", "found", "given")
    cache: int = (400, 400, 16)
    levels: int = (1, 1, 2)
    history: str = ("fresh", "fresh", "started", "resumed", "shared")
    units: float = (1, 1, 1e-6, 1e5)
    bars: bool = (False, True)
    aim: str = ("middle", "middle", "auto", "fitted", "likeliest", "multiplier", "balance")
    ball: str = ("quadratic", "quadratic", "quadratic", "quadratic", "tv", "tv", "l1")
    weighted: bool = (False, False, True)
    split: bool = (False, True)  # Into two fields, where the metric couples no entries.
    singular: bool = (False, True)  # Of a PDE's operator.
    timed: bool = (False, True)  # Whether a PDE takes steps in time.
    paired: bool = (False, False, True)  # Whether two data in turn are given as one complex datum.
    gains: bool = (False, False, False, True)
    ensemble: bool = (False, True)  # Whether each rank is a group.


def draw(seed):
    picked = {each.name: random.Random(f"{seed} {each.name}").choice(each.default) for each in fields(Features)}
    if picked["model"] == "objective":
        picked |= dict(noise="sigma", gaps=False, misfit="squares")
    refused = picked["model"] == "objective" or (picked["aim"], picked["noise"]) == ("balance", "covariance")
    if picked["radius"] == "given" or (refused and picked["aim"] != "multiplier"):
        picked["aim"] = "middle"
    if picked["noise"] == "covariance":
        picked["misfit"] = "squares"
    if picked["history"] == "started":
        picked["levels"] = 1
    if picked["ball"] != "quadratic":
        picked["metric"] = "seminorm" if picked["ball"] == "tv" else "plain"
    picked["split"] &= picked["metric"] in ("plain", "diagonal")
    picked["timed"] &= picked["model"] == "pde"
    picked["ensemble"] &= picked["model"] == "pde"
    picked["paired"] &= picked["model"] in ("matrix", "function") and picked["noise"] != "covariance"
    picked["gains"] &= picked["model"] != "objective" and (picked["noise"], picked["misfit"]) == ("sigmas", "squares")
    return Features(**picked)


class Drawn:
    def __init__(self, seed):
        self.features = has = draw(seed)
        generator = np.random.default_rng(seed)
        self.nodes = nodes = np.linspace(0, 1, has.size)
        self.truth = 0.6 * np.cos(generator.uniform(3, 8) * nodes + generator.uniform(0, 6))
        self.lower, self.upper = np.full((2, has.size), [[-np.inf], [np.inf]])
        if has.box != "none":
            self.lower[:] = -50 if has.box == "loose" else min(np.quantile(self.truth, 0.35), 0)
        if has.box == "both":
            self.upper[:] = max(np.quantile(self.truth, 0.75), 0.05)
        self.truth = np.clip(self.truth, self.lower, self.upper)
        if has.box == "pinned":
            self.lower[1::5] = self.upper[1::5] = self.truth[1::5]

        sensors = np.sort(generator.uniform(0.05, 0.95, 7 if has.model == "pde" else 28))
        self.kernel = 1 / (1 + (np.subtract.outer(sensors, nodes) / 0.08) ** 2)
        self.laplacian = has.size**2 * (2 * np.eye(has.size) - np.eye(has.size, k=1) - np.eye(has.size, k=-1))
        self.loads = 50 * np.exp(-((np.subtract.outer(nodes, np.linspace(0, 1, 5)) / 0.2) ** 2))
        self.centre = np.eye(has.size) - has.singular / has.size
        self.loads = self.centre @ self.loads[:, [0, 2, 4] if has.timed else slice(None)]
        self.mass = has.timed * self.centre / STEP

        clean = self.unscaled(self.truth)
        count, self.parts = len(clean), 1 + has.paired
        number = np.arange(count) // self.parts
        self.groups, self.labels = number % 2, np.where(has.gains & (number % 5 > 2), number % 5, np.nan)
        clean = np.nan_to_num(self.labels - 2.5, nan=1) * clean
        self.sigma = has.level * np.linalg.norm(clean) / np.sqrt(count) * np.ones(count)
        if has.noise != "sigma":
            self.sigma *= generator.uniform(0.5, 2, count)[number]
        lag = abs(np.subtract.outer(range(count), range(count)))
        self.covariance = np.outer(self.sigma, self.sigma) * (0.5 if has.noise == "covariance" else 0.0) ** lag
        self.data = clean + np.linalg.cholesky(self.covariance) @ generator.normal(size=count)
        self.kept = number % 6 != 2 if has.gaps else np.ones(count, bool)
        self.weights = np.ones(count)
        self.whiten = np.linalg.inv(np.linalg.cholesky(self.covariance[np.ix_(self.kept, self.kept)]))

        steps, identity = np.diff(np.eye(has.size), axis=0), np.eye(has.size)
        roots = dict(plain=identity, diagonal=np.diag(generator.uniform(0.3, 3, has.size)), seminorm=steps)
        self.root = roots.get(has.metric, np.vstack([identity, 0.2 * has.size * steps]))
        self.ball_weights = np.exp(np.sin(5 * nodes)) if has.weighted else np.ones(has.size)
        self.unweighted = self.root
        if has.ball == "quadratic":
            self.root = self.root * np.sqrt(self.ball_weights)
        else:
            self.root = self.root * (abs(self.root) @ self.ball_weights / abs(self.root).sum(axis=1))[:, None]
        self.rho = self.size(self.truth) * (1.1 if has.box == "pinned" else 0.6)

    def size(self, z):
        """What rho bounds."""
        return np.sum(abs(self.root @ z) ** (2 if self.features.ball == "quadratic" else 1))

    def operator(self, z):
        return self.centre @ (self.laplacian + np.diag(30 * np.exp(z))) @ self.centre + self.mass

    def solved(self, z, right_sides):
        return np.linalg.solve(self.operator(z) + np.eye(len(z)) - self.centre, self.centre @ right_sides)

    def in_time(self, z):
        """Takes complex z too."""
        states = [0 * self.loads]
        for _ in range(3):
            states.append(self.solved(z, self.loads + self.mass @ states[-1]))
        return np.einsum("ri,tk,kis->rts", self.kernel, READ, states[1:]).ravel()

    def by_factors(self, unscaled):
        """The derivative of the prediction by the real numbers in the gains."""
        turned = [(1j * unscaled.view(complex)).view(float)] if self.features.paired else []
        return np.transpose([(self.labels == label) * each for label in (3, 4) for each in (unscaled, *turned)])

    def explained(self, unscaled, vectors):
        """The best fit of the factors to these."""
        columns, root = self.by_factors(unscaled), self.kept * np.sqrt(self.weights) / self.sigma
        return np.linalg.lstsq(root[:, None] * columns, (root * vectors.T).T, rcond=None)[0]

    def scaled(self, vector, factors):
        return np.isnan(self.labels) * vector + self.by_factors(np.ascontiguousarray(vector)) @ factors

    def forward(self, z):
        unscaled = self.unscaled(z)
        return self.scaled(unscaled, self.explained(unscaled, self.data)) if self.features.gains else unscaled

    def jacobian(self, z):
        if not self.features.gains:
            return self.unscaled_jacobian(z)
        unscaled = self.unscaled(z)
        factors = self.explained(unscaled, self.data)
        whole_change = np.transpose([self.scaled(column, factors) for column in self.unscaled_jacobian(z).T])
        return whole_change - self.by_factors(unscaled) @ self.explained(unscaled, whole_change)

    def unscaled(self, z):
        if self.features.timed:
            return self.in_time(z)
        if self.features.model == "pde":
            return (self.kernel @ self.solved(z, self.loads)).ravel()
        return self.kernel @ (np.sinh(z) if self.features.model == "function" else z)

    def unscaled_jacobian(self, z):
        if self.features.timed:
            return derivative(self.in_time, z)
        if self.features.model != "pde":
            return self.kernel * (np.cosh(z) if self.features.model == "function" else 1)
        adjoints, states = self.solved(z, self.kernel.T).T, self.solved(z, self.loads).T
        return (-30 * np.exp(z) * adjoints[:, None] * states).reshape(-1, len(z))

    def residual(self, z):
        """Half of its square is the misfit."""
        return self.weighted(self.whiten @ (self.forward(z) - self.data)[self.kept])

    def weighted(self, errors):
        excess = np.maximum(abs(errors) - HUBER, 0) if self.features.misfit == "huber" else 0
        return np.sign(errors) * np.sqrt(self.weights[self.kept] * (errors**2 - excess**2))

    def misfit(self, z):
        return np.sum(self.residual(z) ** 2) / 2

    def minimiser(self, weight, start):
        """Of the misfit plus weight/2 |root z|^2 in the box."""
        free, z = self.lower < self.upper, start.copy()

        def stacked(entries):
            z[free] = entries
            return np.r_[self.residual(z), np.sqrt(weight) * self.root @ z]

        bounds, tight = (self.lower[free], self.upper[free]), dict(xtol=1e-12, ftol=1e-12, gtol=1e-12)
        z[free] = scipy.optimize.least_squares(stacked, start[free], "3-point", bounds, **tight).x
        return z

    def least_at(self, z):
        """The point of the least size that has the misfit of this one, for the model's tangent here."""
        errors = self.whiten @ (self.forward(z) - self.data)[self.kept]
        matrix = self.whiten @ self.jacobian(z)[self.kept]

        def jacobian(other):
            linear = errors + matrix @ (other - z)
            slopes = np.clip(linear, -HUBER, HUBER) if self.features.misfit == "huber" else linear
            return (self.weights[self.kept] * slopes / self.weighted(linear))[:, None] * matrix

        def residual(other):
            return self.weighted(errors + matrix @ (other - z))

        return least_variation(residual, jacobian, self.misfit(z), z, self.root[None], 1, self.lower, self.upper)[0]

    def deviation(self, z, weight):
        stacked = np.vstack([self.whiten @ self.jacobian(z)[self.kept], np.sqrt(weight) * self.root])
        free, deviation = self.lower < self.upper, np.zeros(len(z))
        deviation[free] = np.linalg.norm(np.linalg.pinv(stacked[:, free]), axis=1)
        return deviation

    def pde(self, to_z):
        def rate(at):
            return 30 * np.exp(to_z @ whole(at.x))

        def state_jacobian(at, lag, out):
            fill_matrix(out, -self.mass if lag else self.operator(to_z @ whole(at.x)))

        def residual(at, out):
            load = self.loads[:, at.source] + (self.mass @ whole(at.previous) if self.features.timed else 0)
            fill(out, self.operator(to_z @ whole(at.x)) @ whole(at.u) - load)

        def product(at, v, out):
            fill(out, self.centre @ (rate(at) * whole(at.u) * (to_z @ whole(v))))

        matrix = mat(self.operator(self.truth))
        if self.features.singular:
            matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=matrix.comm))
        common = dict(
            observation=self.kernel, sources=self.loads.shape[1], symmetric=True,
            residual=residual, parameter_product=product,
            parameter_transpose=lambda at, p, out: fill(out, to_z.T @ (rate(at) * whole(at.u) * whole(p))),
        )
        if not self.features.timed:
            return ivanov.Pde(matrix=matrix, state_jacobian=lambda at, out: state_jacobian(at, 0, out), **common)
        return ivanov.Transient(
            times=STEP * np.arange(4), reading_times=[1.5 * STEP, 3 * STEP], time_invariant=True,
            matrices=[matrix, mat(self.mass)], state_jacobian=state_jacobian, **common,
        )

    def objective(self, to_z):
        matrix = self.whiten @ self.kernel @ to_z
        return ivanov.Objective(
            lambda x: self.misfit(to_z @ whole(x)),
            lambda x: vec(matrix.T @ self.residual(to_z @ whole(x))),
            lambda x, v: vec(matrix.T @ (matrix @ whole(v))),
        )

    def field(self, name, mask, squares):
        """Its scale undoes the mean that a field takes."""
        if self.features.ball == "quadratic":
            return ivanov.Field(name, mask, metric=np.diag(squares[mask]), scale=squares[mask].sum() ** -0.5)
        return ivanov.Field(name, mask, scale=self.features.units / mask.sum())

    def problem(self, prolongation, rows, **keywords):
        """The level whose unknown has these rows of the finest, and is carried there by this matrix."""
        has = self.features
        to_z = prolongation / has.units
        terms = self.unweighted @ to_z
        metric = terms.T @ terms
        keywords["prior"] = vec(np.zeros(len(metric)))
        if has.split:
            masks = {"a": np.arange(len(metric)) % 3 == 0, "b": np.arange(len(metric)) % 3 > 0}
            keywords["fields"] = [self.field(*each, np.diag(metric)) for each in masks.items()]
        elif has.ball == "quadratic":
            keywords["metric"] = scipy.sparse.csr_matrix((metric + metric.T) / 2)
        else:
            keywords["differences"] = scipy.sparse.csr_matrix(terms)
        if has.weighted:
            keywords["ball_weights"] = self.ball_weights[rows]
        if has.metric == "seminorm":
            keywords["nullspace"] = np.ones((len(metric), 1))
        if has.box != "none":
            keywords |= dict(lower=has.units * self.lower[rows], upper=has.units * self.upper[rows])
        if has.model == "objective":
            return ivanov.Problem(self.objective(to_z), **keywords)

        def given(rows):
            return rows[::2] + 1j * rows[1::2] if has.paired else rows

        def forward(x):
            values = self.unscaled(to_z @ whole(x))
            return given(values) if has.paired else vec(values)

        if has.model == "function":
            keywords["jacobian"] = lambda x: given(self.unscaled_jacobian(to_z @ whole(x)) @ to_z)
        matrix = given if has.paired else mat
        models = dict(matrix=lambda: matrix(self.kernel @ to_z), pde=lambda: self.pde(to_z))
        model = models[has.model]() if has.model in models else forward
        data = ivanov.predict(model, keywords["prior"]) if has.model == "pde" else vec(self.data)
        fill(data, np.where(self.kept, self.data, np.nan))
        data, each = given(whole(data)) if has.paired else data, slice(None, None, self.parts)
        keywords |= dict(covariance=self.covariance) if has.noise == "covariance" else dict(sigma=self.sigma[each])
        gains = self.labels[each] if has.gains else None
        return ivanov.Problem(model, data, missing="skip", groups=self.groups[each], gains=gains, **keywords)

    def problems(self):
        fine, coarse = np.eye(len(self.nodes)), self.nodes[::2]
        if self.features.levels == 1:
            return [self.problem(fine, slice(None))]
        hats = np.array([np.interp(self.nodes, coarse, unit) for unit in np.eye(len(coarse))]).T
        return [self.problem(hats, slice(None, None, 2)), self.problem(fine, slice(None), interpolation=hats)]

    def solve(self, folder):
        with on_ranks(ivanov.Ensemble(COMM.size).comm if self.features.ensemble else COMM):
            return self.solve_here(folder)

    def solve_here(self, folder):
        has = self.features
        options = dict(misfit=has.misfit, cache_size=has.cache, ball=has.ball)
        if has.radius == "given":
            options["rho"] = self.rho
        elif has.aim == "multiplier":
            options["multiplier"] = 10 / self.rho
        elif has.aim != "auto":
            options["delta"] = self.misfit(self.truth)
            options |= dict(balance=True) if has.aim == "balance" else dict(aim=has.aim)
        if has.history == "started":
            options["start"] = vec(has.units * self.truth[::-1])
        problems = self.problems()
        if has.history == "resumed":
            path = COMM.bcast(str(folder / "run.h5"))
            ivanov.solve(problems, checkpoint=path, on_step=lambda step, x: step["step"] < 1, **options)
            options["resume"] = path
        if has.history == "shared":
            options["share_subspace"] = ivanov.solve(problems, share_subspace=True, **options)
        return ivanov.solve(problems, **options)
