"""Other ways in: PETSc's TAO tutorials on the plug-in, the example on TS, and Python."""
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse
from harness import table

EXAMPLES = max(Path("/usr/share/petsc").glob("*/share/petsc/examples/src"), default=Path("none"))
# Options that a tutorial needs to run at all, to end within a minute, or to honour its own bounds.
# Both solvers get them.
OPTIONS = {
    "burgers_spectral": "-tao_gatol 1e-4",
    "eptorsion3": "-tao_type bqnls",
    "ex20opt_p": "-implicitform 0 -ts_type rk -ts_adapt_type none -mu 10 -ts_dt 0.1",
    "spectraladjointassimilation": "-ts_adapt_dt_max 3e-3 -E 10 -N 8 -ncoeff 5",
    "tomography": "-tao_gatol 1e-8 -tao_brgn_regularization_type l2prox -tao_brgn_regularizer_weight 1e-8",
}


def heat(programs, full):
    def rows():
        for noise in (0.01, 0.001):
            size = ["-cells", 128, "-steps", 100] if full else ["-cells", 8, "-steps", 16]
            runs = programs.lines("bench_heat", *size, "-noise", noise, "-seed", 101)
            peers = [[run for run in runs if run["name"] == name and run["converged"]] for name in ("LMVM", "NLS")]
            best = [min(each, key=lambda run: run["solves"]) for each in peers]
            cells = [
                f"{run['solves']:.0f}, {run['seconds']:.1f}" + ("" if run["converged"] else ", not converged")
                for run in [*runs[:3], *best]
            ]
            yield [f"{noise:.1%}", *cells, best[0]["settings"]]

    heading = ["noise", "Ivanov", "not recycled", "gradient only", "LMVM", "NLS", "LMVM's first matrix"]
    table("heat: linear solves and seconds", heading, rows())

    def growth():
        exact = "recycle false"
        for steps, options in (100, ""), (1000, ""), (100, exact), (1000, exact), (1000, "memory 10"):
            size = ["-cells", 64, "-steps", steps] if full else ["-cells", 8, "-steps", steps // 10]
            run = programs.summary("heat", *size, *(options and f"-ivanov_{options}").split())
            yield [size[-1], options, run["counts"]["pde_solves"], run["seconds"], run["megabytes"]]

    table("heat: growth with the steps", ["steps", "options", "solves", "seconds", "peak MB"], growth())


def binding(programs, full):
    """Each side runs in its own process, in turns. The time of a run includes the conversion of its inputs."""
    size = 100000 if full else 20000
    weights = np.exp(-((np.arange(-10, 11) / 4) ** 2))
    matrix = scipy.sparse.diags(weights / weights.sum(), range(-10, 11), (size, size), format="csr")
    random = np.random.default_rng(1)
    # Where x exceeds 1, the plain norm makes exp(x) nonconvex.
    truth = np.convolve(random.normal(size=size), weights, "same") / 20
    environment = {**os.environ, "PYTHONPATH": programs.folder.parent / "python"}

    def rows():
        with tempfile.TemporaryDirectory() as folder:
            scipy.sparse.save_npz(f"{folder}/A", matrix)
            np.save(f"{folder}/y", matrix @ np.exp(truth) + 0.001 * random.normal(size=size))
            files = [f"{folder}/A.npz", f"{folder}/y.npy"]
            ours, theirs = [], []
            for _ in range(20 if full else 1):
                theirs += programs.lines("bench_binding", "-matrix", files[0], "-data", files[1])
                command = [sys.executable, "-B", Path(__file__).with_name("binding.py"), *files]
                ours += map(json.loads, subprocess.check_output(command, env=environment).splitlines())
        for name, given in dict.fromkeys((run["name"], run["settings"]) for run in ours):
            pair = [run for run in ours if run["settings"] == given], [run for run in theirs if run["name"] == name]
            python, cpp = (min(runs, key=lambda run: run["seconds"]) for runs in pair)
            cells = [f"{run['products']:.0f}, {run['seconds']:.3g}" for run in (python, cpp)]
            yield [name, given, *cells, python["seconds"] / cpp["seconds"]]

    table(f"The binding, with {size} unknowns: products, seconds", ["model", "as", "Python", "C++", "ratio"], rows())


def compiled(source, folder):
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "PETSc"], text=True).split()
    compiler = ["mpif90", "-ffree-line-length-0"] if source.suffix == ".F90" else ["mpicc"]
    for file in source.parent.iterdir():
        if file.is_file():
            (folder / file.name).symlink_to(file)
    command = [*compiler, "-O1", source.name, "-o", "tutorial", *flags, "-lm"]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


def output_of(folder, *options):
    try:
        done = subprocess.run(["./tutorial", *map(str, options)], cwd=folder, capture_output=True, timeout=200)
    except subprocess.TimeoutExpired:
        return "PETSC ERROR: it did not end in 200 s"
    return (done.stdout + done.stderr).decode(errors="replace")


def compare(source, folder, library):
    """Its own solver's objective, ours, our reason, and what to make of them."""
    options = OPTIONS.get(source.stem, "").split()
    switch = ["-dll_append", library, "-tao_type", "ivanov", "-ivanov_rho", 1e10, "-ivanov_summary", "s.json"]
    ours = output_of(folder, *options, *switch)
    if not (folder / "s.json").exists():
        errors = re.findall(r"PETSC ERROR: (?!-|See |WARNING|Option left|Invalid argument)(.*)", ours)
        return ["", "", "", errors[0][:90] if errors else "it never calls the solver that the options name"]
    summary = json.loads((folder / "s.json").read_text())
    theirs = output_of(folder, *options, "-tao_view")
    values = re.findall(r"Objective value=(\S+)", theirs)
    if not values:
        return ["", summary["misfit"], summary["reason"], "its own solver gives no objective"]
    # POUNDERS reports the whole sum of squares. -tao_view prints six digits.
    own = float(values[-1]) / (2 if "type: pounders" in theirs else 1)
    reached = summary["misfit"] <= own + 1e-5 * abs(own) + 1e-12 * abs(summary["history"][0]["misfit"])
    return [own, summary["misfit"], summary["reason"], "reached" if reached else "above"]


def tutorials(programs, full):
    sources = [*EXAMPLES.glob("tao/**/tutorials/*"), *EXAMPLES.glob("ts/tutorials/ex20opt_*")]
    sources = sorted(path for path in sources if path.suffix in (".c", ".F90") and "TaoSolve" in path.read_text())

    # Its ADMM creates the solvers that the options would name, and gives them a constraint's parts.
    sources = [path for path in sources if path.stem != "tomographyADMM"]

    def rows():
        for source in sources if full else [path for path in sources if path.stem in ("chwirut2", "minsurf2")]:
            with tempfile.TemporaryDirectory() as name:
                built = compiled(source, Path(name))
                library = programs.folder.parent / "lib/libivanov.so"
                cells = compare(source, Path(name), library) if built else ["", "", "", "it does not compile"]
                cells = [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in cells]
                yield [source.relative_to(EXAMPLES), *cells]

    if sources:
        table("PETSc's tutorials", ["tutorial", "its own objective", "ours", "reason", "result"], rows())
