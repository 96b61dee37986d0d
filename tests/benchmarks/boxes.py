"""Runs in a box, against runs without it and against TAO."""
import tempfile

import numpy as np
from contests import REPORTED_SEED
from harness import DATA, table
from problems import h1, saved, xray_disc


def cases(folder, full):
    if DATA.is_dir():
        time, signal, _ = np.loadtxt(DATA / "nmr/t_real_imag_phased.txt").T
        files = saved(folder, matrix=np.exp(-time[:, None] / np.logspace(-1, 4, 101)), data=signal)
        for sigma in (82.92, 100):
            yield f"NMR decay, sigma {sigma}", [*files, "-noise_norm", sigma * np.sqrt(len(time))]
        for pixels in (64, 128, 256) if full else (64,):
            matrix, data = xray_disc(pixels)
            files = saved(folder, matrix=matrix, data=data, metric=h1(pixels, 2))
            yield f"X-ray disc, {pixels}^2", [*files, "-noise_norm", 0.5 * np.sqrt(len(data)), "-peers", 0]
    yield f"image, {512 if full else 96}^2", ["-pixels", 512 if full else 96]
    for cells in (64, 256) if full else (32,):
        yield f"diffusion, {cells}^2", ["-cells", cells]


def row(case, run, free, loose, peers, cost):
    def figures(run):
        return f"{run[cost]:.0f}, {run['seconds']:.3g}" + ("" if run["converged"] else f", {run['settings']}")

    cells = [f"{case}: {cost}", f"{run['held']:.0%}", figures(run), figures(free), run["seconds"] / free["seconds"]]
    cells += [loose["seconds"] / free["seconds"] if loose else "", run["metric_solves"] / run["pairs"]]
    cells += [run["lambda"] / free["lambda"], f"{run['error']:.3f}, {free['error']:.3f}"]
    if not peers:
        return [*cells, "", "", ""]
    fewest, fastest = (min(peers, key=lambda peer: peer[key]) for key in ("products", "seconds"))
    settings = [f"{peer['settings']} {peer['forcing']}: {peer['products']:.0f}, {peer['seconds']:.3g}"
                for peer in (fewest, fastest)]
    return [*cells, *settings, run["seconds"] / fastest["seconds"]]


def bounds(programs, full):
    def rows():
        with tempfile.TemporaryDirectory() as folder:
            for case, options in cases(folder, full):
                lines = programs.lines("bench_bounds", *options, "-seed", REPORTED_SEED)
                runs = {line["name"]: line for line in lines}
                peers = [line for line in lines if line["name"] == "peer" and line["converged"]]
                yield row(case, runs["bounded"], runs["unbounded"], runs["loose"], peers, "products")
                if "recycled" in runs:
                    yield row(case, runs["recycled"], runs["recycled, unbounded"], None, peers, "solves")

    heading = ["case", "held", "in the box", "with none", "time over none", "the same, if it never binds"]
    heading += ["metric solves a product", "lambda over none", "errors"]
    heading += ["TAO's fewest products", "TAO's least time", "time over that"]
    table("Bounds: cost, seconds", heading, rows())
