"""Ivanov against its peers."""
import tempfile

import numpy as np
import scipy.io
from harness import DATA, table
from subproblem_peer import trlib

TUNING_SEED = 1
REPORTED_SEED = 101
TOLD = [f"told:{kind}:0:{forcing}" for kind in ("nls", "ntr", "brgn") for forcing in (0.1, 0.02)]
TOLD += [f"told:nls:{full}:{forcing}" for full in (3, 100) for forcing in (0.1, 0.02)] + ["told:nls:0:0.005"]
SEARCH = [f"nls:{full}:{forcing}:{loose}" for full, forcing in ((0, 0.1), (100, 0.02)) for loose in (0.3, 0.1, 0.03)]


def contest(programs, options, runs):
    return programs.lines("bench_pde", *options.split(), "-run", ",".join(runs))


def tuned(programs, options, searches):
    """The best settings of the peers that are told the weight, and of the one that searches for it."""
    tuning = contest(programs, f"{options} -seed {TUNING_SEED}", ["exact", *TOLD, *searches])
    ranked = [row["settings"] for row in sorted(tuning, key=lambda row: row["solves"]) if row["converged"]]
    told = [each for each in ranked if each.startswith("told")]
    # The full Hessian can win on a small mesh and fail on a large one, so Gauss-Newton always runs too.
    told = sorted({told[0], next(each for each in told if each.split(":")[2] == "0")})
    return told, next((each for each in ranked if each.startswith("search")), None)


def cases(full):
    for dimensions, cells, levels, tuning_cells in [(2, 256, 4, 32), (3, 48, 3, 16)] if full else [(2, 64, 2, 16)]:
        for noise in (0.01, 0.001):
            shared = f"-dim {dimensions} -noise {noise} -ivanov_aim middle"
            options = f"{shared} -cells {cells} -levels {levels} -seed {REPORTED_SEED}"
            yield f"{cells}^{dimensions}, {noise:.1%}", options, f"{shared} -cells {tuning_cells}"


def cost_of(row):
    figures = f"{row['solves']:.0f}, {row['cycles']:.0f}, {row['seconds']:.3g}"
    return figures + ("" if row["converged"] else ", not converged")


def best_of(rows):
    return min(rows, key=lambda row: (not row["converged"], row["solves"]))


def diffusion(programs, full):
    """Peers are tuned on a smaller mesh and another seed, by their count of solves."""

    def rows():
        for sources in (4, 16):
            for case, options, small in cases(full):
                told, _ = tuned(programs, f"{small} -sources {sources}", [])
                exact, ours, *peers = contest(programs, f"{options} -sources {sources}", ["exact", "ivanov", *told])
                peer = best_of(peers)
                ratios = [ours[key] / peer[key] for key in ("solves", "cycles", "seconds")]
                errors = f"{ours['error']:.4f}, {peer['error']:.4f}"
                yield [sources, case, *map(cost_of, (ours, exact, peer)), *ratios, errors, peer["settings"]]

    shares = [f"{key} / told" for key in ("solves", "cycles", "time")]
    heading = ["sources", "case", "Ivanov", "exact products", "told", *shares, "errors", "peer"]
    table("diffusion on one level: PDE solves, cycles, seconds", heading, rows())


def levels(programs, full):
    def rows():
        for case, options, small in cases(full):
            _, search = tuned(programs, small, ["search:" + each for each in SEARCH])
            ours, *peers = contest(programs, options, ["levels", search, search.replace("search", "search_levels")])
            gains = [peer["seconds"] / ours["seconds"] for peer in peers]
            yield [case, *map(cost_of, (ours, *peers)), *gains, f"{ours['library']:.1%}", search]

    heading = ["case", "Ivanov", "search", "search, levels", "speed-up", "on search, levels", "in the library", "peer"]
    table("diffusion with levels: PDE solves and cycles on the finest, seconds", heading, rows())


def weak_spots(programs, full):
    """Each time is the better of two runs."""

    def rows():
        for case in ("-sources 1", "-advection 100", "-everywhere 1"):
            for noise in (0.01, 0.001):
                options = f"{case} -noise {noise} -cells {256 if full else 64} -seed {REPORTED_SEED}"
                runs = contest(programs, options, 2 * ["exact", "ivanov"])
                exact, auto = (min(runs[first::2], key=lambda row: row["seconds"]) for first in (0, 1))
                yield [case, f"{noise:.1%}", cost_of(auto), cost_of(exact), auto["seconds"] / exact["seconds"]]

    table("Where recycling is weak: PDE solves, cycles, seconds", ["case", "noise", "auto", "exact", "time"], rows())


def tank(programs, full):
    inside = np.hypot(*np.meshgrid(*2 * [np.arange(256) - 127.5])) < 128

    def row(target):
        truth = np.array([0, -1, 1])[scipy.io.loadmat(DATA / f"tank/true{target}.mat")["truth"]]
        files = ["-reference", DATA / "tank/ref.mat", "-data", DATA / f"tank/data{target}.mat"]
        with tempfile.TemporaryDirectory() as folder:
            ours, *peers = programs.lines("bench_tank", *files, "-images", folder)
            peer = best_of(peers)
            images = [np.load(f"{folder}/{run['name']}.npy") for run in (ours, peer)]
        solves = [ours["solves"], peer["solves"], ours["solves"] / peer["solves"]]
        correlations = [np.corrcoef(image[inside], truth[inside])[0, 1] for image in images]
        return [target, bool(ours["converged"]), *solves, *correlations, peer["name"]]

    if DATA.is_dir():
        heading = ["target", "converged", "solves", "reciprocity's", "ratio", "correlation", "reciprocity's", "peer"]
        table("The tank, with the background's solves", heading, map(row, (1, 2) if full else (2,)))


def subproblems(programs, full):
    def cost(row):
        return f"{row['products']:.0f}" + ("" if row["error"] <= 1e-8 else f", wrong by {row['error']:.0e}")

    def rows():
        for size in (10**6, 10**5) if full else (10**4,):
            lines = programs.lines("bench_subproblem", "-n", size)
            for ours, gltr in zip(lines[::2], lines[1::2]):
                kind = ours["settings"]
                yield [kind, size, cost(ours), ours["check"], cost(gltr), cost(trlib(kind, size)) if size < 1e6 else ""]

    table("Subproblems: products", ["case", "n", "Ivanov", "its hard-case check", "KSPGLTR", "trlib"], rows())


def linear(programs, full):
    pixels = 1000 if full else 200
    cases = {f"tomography, {pixels}^2": ["-pixels", pixels]}
    if DATA.is_dir():
        cases["radar"] = ["-matrix", DATA / "crosshole/AM13_A.mtx", "-data", DATA / "crosshole/AM13_t.mtx"]

    def rows():
        for case, arguments in cases.items():
            ours, lsqr = programs.lines("bench_linear", *arguments)
            yield [
                case,
                ours["products"],
                lsqr["products"],
                ours["products"] / lsqr["products"],
                1e3 * ours["seconds"],
                1e3 * lsqr["seconds"],
                ours["seconds"] / lsqr["seconds"],
                lsqr["difference"],
            ]

    table(
        "Linear problems", ["case", "products", "LSQR's", "ratio", "ms", "LSQR's", "ratio", "difference in x"], rows()
    )
