"""How near x is to a known truth for each aim, and whether the error bars say so."""
import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from harness import package, table
from problems import example, h1

AIMS = ["middle", "auto", "fitted", "likeliest"]
SIZE = 120
NODES = (np.arange(SIZE) + 0.5) / SIZE
KERNELS = {
    "Gaussian": lambda s, t: np.exp(-(((s - t) / 0.04) ** 2)),
    "Lorentzian": lambda s, t: 1 / (1 + ((s - t) / 0.05) ** 2),
    "gravity": lambda s, t: (0.04 + (s - t) ** 2) ** -1.5,
    "Phillips": lambda s, t: np.where(abs(s - t) < 0.25, 1 + np.cos(4 * np.pi * (s - t)), 0),
    "Laplace": lambda s, t: np.exp(-20 * s * t),
    "integration": lambda s, t: np.clip((s - t) * SIZE + 0.5, 0, 1),
    "Green": lambda s, t: np.minimum(s, t) * (1 - np.maximum(s, t)),
}


def shape(random, nodes=NODES):
    """A wave, a bump and sometimes a step."""
    wave = np.sin(random.uniform(2, 12) * nodes + random.uniform(0, 6))
    bump = random.uniform(-2, 2) * np.exp(-(((nodes - random.uniform(0.2, 0.8)) / random.uniform(0.03, 0.15)) ** 2))
    return wave + bump + (random.uniform() < 0.3) * (nodes > random.uniform(0.3, 0.7))


def from_prior(random, metric):
    return scipy.linalg.solve_triangular(np.linalg.cholesky(metric).T, random.normal(size=len(metric)))


def noisy(random, matrix, truth, level):
    clean = matrix @ truth
    sigma = level * np.linalg.norm(clean) / np.sqrt(len(clean))
    return clean + sigma * random.normal(size=len(clean)), sigma


def dense_errors(matrix, metric, data, truth):
    """Of the best lambda, and of generalised cross-validation's."""
    values, vectors = scipy.linalg.eigh(matrix.T @ matrix, metric)
    values, pulled = np.maximum(values, 1e-14 * values[-1]), vectors.T @ (matrix.T @ data)
    weights = values[-1] * np.logspace(-12, 1, 131)[:, None]
    coordinates = pulled / (values + weights)
    errors = np.linalg.norm(coordinates @ vectors.T - truth, axis=1)
    squares = data @ data - 2 * coordinates @ pulled + coordinates**2 @ values
    return errors.min(), errors[np.argmin(squares / (len(data) - (values / (values + weights)).sum(axis=1)) ** 2)]


def calls(result):
    return sum(result.summary["counts"][key] for key in ("forward", "jacobian", "adjoint"))


def aims(programs, full):
    ivanov = package()

    def row(count, kind):
        metric = np.eye(SIZE) if kind == "plain" else h1(SIZE, 1).toarray()
        ratios, costs = [], []
        for number, kernel in enumerate(KERNELS.values()):
            matrix = kernel((np.arange(count)[:, None] + 0.5) / count, NODES)
            for seed in range(8 if full else 2):
                random = np.random.default_rng([101, number, seed])
                truth = from_prior(random, metric) if kind == "H1, truths from it" else shape(random)
                data, sigma = noisy(random, matrix, truth, [0.05, 0.005][seed % 2])
                best, crossed = dense_errors(matrix, metric, data, truth)
                runs = [ivanov.solve(matrix, data, sigma=sigma, metric=metric, aim=aim) for aim in AIMS]
                ratios.append([*(np.linalg.norm(run.x - truth) / best for run in runs), crossed / best])
                costs.append([calls(run) for run in runs])
        figures = [f"{middle:.2f}, {high:.1f}" for middle, high in np.percentile(ratios, [50, 95], axis=0).T]
        products = np.sum(costs, axis=0)
        return [count, kind, *figures, ", ".join(f"{each / products[0]:.2f}" for each in products[1:])]

    cases = [(100, "H1"), (1000, "H1"), (20000, "H1"), (20000, "plain"), (20000, "H1, truths from it")]
    heading = ["data", "metric", *AIMS, "GCV", "products over middle's"]
    table("Error over the best lambda's: median, 95th percentile", heading, (row(*case) for case in cases))


def scenes(full):
    """A name, a matrix and the shape of x."""
    yield "blur", KERNELS["Gaussian"](NODES[:, None], NODES), (SIZE,)
    pixels = 24 if full else 16
    yield "tomography", example("xray").fan_beam(pixels, 2 * pixels), (pixels, pixels)


def coverage(programs, full):
    ivanov = package()

    def row(name, matrix, grid):
        metric, covered = h1(grid[0], len(grid)), []
        for seed in range(16 if full else 4):
            random = np.random.default_rng([101, seed])
            truth = from_prior(random, metric.toarray())
            data, sigma = noisy(random, matrix, truth, 0.01)
            known = dict(sigma=sigma, metric=metric, error_bars=True, cache_size=700)
            runs = [ivanov.solve(matrix, data, aim=aim, **known) for aim in AIMS]
            bars = [(run, run.error()) for run in runs] + [(runs[0], runs[0].deviation())]
            covered.append([np.mean(abs(run.x - truth) <= 2 * bar) for run, bar in bars])
        return [name, *(f"{share:.1%}" for share in np.mean(covered, axis=0))]

    def diffusion():
        options = ["-cells", 32 if full else 16, "-draws", 6 if full else 2]
        shares = [line["covered"] for line in programs.lines("bench_coverage", *options)]
        return ["diffusion", *(f"{share:.1%}" for share in shares)]

    heading = ["case", *AIMS, "two deviations, at the middle"]
    rows = [*(row(*scene) for scene in scenes(full)), diffusion()]
    table("Entries of truths from the prior within two expected errors", heading, rows)


def field(random, grid):
    """Bumps of one width, or a draw from a metric of any length."""
    if random.uniform() < 0.4:
        smooth = h1(grid[0], len(grid), random.choice([0.03, 0.1, 0.3])).toarray()
        return from_prior(random, smooth @ smooth if random.uniform() < 0.6 else smooth)
    places = (np.indices(grid).reshape(len(grid), -1).T + 0.5) / grid[0]
    width, centres = random.choice([0.06, 0.12, 0.3]), random.uniform(size=(5, 1, len(grid)))
    return random.normal(size=5) @ np.exp(-np.sum((places - centres) ** 2, axis=2) / width**2)


def learned_metric(programs, full):
    ivanov = package()

    def row(name, matrix, grid):
        ratios, costs = [], []
        for seed in range(24 if full else 6):
            random = np.random.default_rng([101, seed])
            truth = field(random, grid)
            data, sigma = noisy(random, sparse.csr_matrix(matrix), truth, [0.03, 0.003][seed % 2])
            runs = [
                ivanov.solve(matrix, data, sigma=sigma, prior=np.zeros(grid), length=length, aim=aim)
                for aim in ("auto", "likeliest")
                for length in (grid[0] / 5, "auto")
            ]
            errors = [np.linalg.norm(run.x.ravel() - truth) for run in runs]
            ratios.append([errors[1] / errors[0], errors[3] / errors[2]])
            costs.append([calls(run) for run in runs[:2]])
        means, worst = np.exp(np.mean(np.log(ratios), axis=0)), np.max(ratios, axis=0)
        products = np.sum(costs, axis=0)
        return [name, *(f"{mean:.2f}, {high:.2f}" for mean, high in zip(means, worst)), products[1] / products[0]]

    title = "Error with a learned metric over that with H1 at a fifth of the domain: geometric mean, worst"
    table(title, ["case", "auto", "likeliest", "products, for auto"], (row(*scene) for scene in scenes(full)))


def outliers(programs, full):
    ivanov = package()

    def row(share, size):
        ratios, found, converged = [], [], 0
        for seed in range(42 if full else 7):
            random = np.random.default_rng([101, seed])
            matrix = list(KERNELS.values())[seed % 7]((np.arange(400)[:, None] + 0.5) / 400, NODES)
            truth = shape(random)
            data, sigma = noisy(random, matrix, truth, 0.01)
            bad = random.permutation(400) < 400 * share
            data += bad * size * sigma * random.choice([-1, 1], 400)
            told = ivanov.solve(matrix, data, sigma=np.where(bad, np.inf, sigma), metric=h1(SIZE, 1))
            run = ivanov.solve(matrix, data, sigma=sigma, metric=h1(SIZE, 1), misfit="huber")
            ratios.append(np.linalg.norm(run.x - truth) / np.linalg.norm(told.x - truth))
            found.append(np.sum(run.outliers != bad))
            converged += run.converged
        return [f"{share:.0%}", f"{size:g}", np.median(ratios), max(ratios), max(found), f"{converged} of {len(found)}"]

    heading = ["outliers", "their size in deviations", "median", "worst", "most data flagged wrongly", "converged"]
    cases = [(0.05, 8), (0.05, 1e4), (0.05, 1e20), (0.2, 8), (0.2, 1e4)]
    table("Huber's error over that of a run told which data are bad", heading, (row(*case) for case in cases))


def cost_of_aims(programs, full):
    def row(sources, levels):
        options = ["-cells", 64 if full else 32, "-sources", sources, "-levels", levels, "-draws", 6 if full else 2]
        lines = programs.lines("bench_aims", *options)
        cells = [f"{line['solves']:.0f}, {line['seconds']:.2g}, {line['error']:.3f}" for line in lines]
        failed = [" (not converged)" if line["converged"] < 0.999 else "" for line in lines]
        return [sources, levels, *map(str.__add__, cells, failed)]

    heading = ["sources", "levels", *AIMS, "learned", "learned, likeliest", "noise estimated"]
    table("diffusion: PDE solves on the finest level, seconds, error", heading, map(row, (4, 16, 1, 4), (1, 1, 1, 2)))
