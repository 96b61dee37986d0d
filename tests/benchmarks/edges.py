"""Balls of total variation and L1, against peers that are told the weight, against SimPEG, and as the grid grows."""
import importlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from contests import REPORTED_SEED
from harness import DATA, package, table
from problems import example, saved, xray_disc

PEERS = {"primal_dual": "Chambolle-Pock", "lbfgs": "L-BFGS", "brgn": "BRGN"}


def disc(folder, pixels):
    matrix, data = xray_disc(pixels)
    return [*saved(folder, matrix=matrix, data=data), "-pixels", pixels, "-noise_norm", 0.5 * np.sqrt(len(data))]


def edges(programs, full):
    def row(case, options, cost, anisotropic):
        lines = programs.lines("bench_edges", *options, "-anisotropic", int(anisotropic), "-seed", REPORTED_SEED)
        ours = lines[0]

        def best(name, key):
            runs = [line for line in lines if line["name"] == name]
            reached = [run for run in runs if run["converged"]]
            if not reached:
                return f"over {max(run[cost] for run in runs):.0f}" if runs else ""
            run = min(reached, key=lambda run: run[key])
            return f"{run[cost]:.0f}, {run['seconds']:.3g} ({run['settings']})"

        name = f"{case}{', anisotropic' * anisotropic}: {cost}"
        peers = [best(peer, cost) for peer in PEERS]
        return [name, f"{ours['distance']:.2%}", best("ivanov", cost), *peers, best("search", "seconds")]

    def rows():
        pixels, cells = (128, 32) if full else (48, 16)
        with tempfile.TemporaryDirectory() as folder:
            cases = [(f"blur, {pixels}^2", ["-pixels", pixels], "products")]
            cases += [(f"diffusion, {cells}^2", ["-cells", cells], "solves")]
            if DATA.is_dir():
                cases += [(f"X-ray disc, {pixels}^2", [*disc(folder, pixels), "-search", 1], "products")]
            yield from (row(*case, anisotropic) for case in cases for anisotropic in (False, True))

    heading = ["case", "distance from the minimiser", "Ivanov", *PEERS.values(), "the fastest search for the weight"]
    table("Total variation at equal accuracy: cost, seconds", heading, rows())


def growth_of_edges(programs, full):
    def row(case, options):
        run, megabytes = programs.measured("bench_edges", *options, "-patience", 0, "-seed", REPORTED_SEED)
        return [case, bool(run["converged"]), run["products"], run["solves"], run["seconds"], megabytes]

    def rows():
        with tempfile.TemporaryDirectory() as folder:
            for size in (64, 81, 256) if full else (32, 64):
                yield row(f"diffusion, {size // 16 * 16}^2", ["-cells", size // 16 * 16])
            for size in (64, 162, 256, 512) if full else (32, 64):
                yield row(f"blur, {size}^2", ["-pixels", size])
            for size in ((64, 162, 256, 512) if full else (32, 64)) if DATA.is_dir() else ():
                yield row(f"X-ray disc, {size}^2", disc(folder, size))

    table("Total variation on finer grids", ["case", "converged", "products", "solves", "seconds", "peak MB"], rows())


def simpeg(programs, full):
    python = os.environ.get("SIMPEG_PYTHON", sys.executable)
    if python == sys.executable and not importlib.util.find_spec("simpeg"):
        print("\nSimPEG is not installed, so its benchmark is skipped. SIMPEG_PYTHON may name a Python that has it.")
        return
    ivanov, gravity = package(), example("gravity")
    grid, stations, truth = gravity.buried_block(48 if full else 24)
    matrix, known = gravity.attraction(grid, stations), dict(sigma=0.01, lower=-0.6, upper=0.3, truth=truth)
    clean = matrix @ truth.ravel()
    data = clean + known["sigma"] * np.random.default_rng(REPORTED_SEED).normal(size=len(clean))

    def rows():
        for ball, exponent in ("l1", 1), ("l1", 0):
            run = ivanov.solve(
                matrix, data, prior=0 * truth, ball=ball, ball_exponent=exponent, sensitivity_weights=True, **known
            )
            figures = run.summary["relative_error"], run.summary["seconds"], 2 * run.misfit / len(data)
            yield ["Ivanov", f"{ball}, exponent {exponent}, {run.reason}", *figures]
        with tempfile.TemporaryDirectory() as folder:
            np.savez(f"{folder}/survey", stations=stations, clean=clean, data=data, **dict(zip("zyx", grid)), **known)
            command = [python, Path(__file__).with_name("simpeg_peer.py"), f"{folder}/survey.npz"]
            for line in subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=7200).stdout.splitlines():
                run = json.loads(line)
                yield ["SimPEG", run["settings"], run["error"], run["seconds"], run["chi_square"]]

    table(f"A buried block in {truth.size} cells", ["solver", "settings", "error", "seconds", "chi^2 / m"], rows())
