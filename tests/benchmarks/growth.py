"""How cost grows with the size and with the ranks."""
import gzip
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from harness import table


def ranks(programs, full):
    cells = 512 if full else 128
    options = f"-cells {cells} -sources 16 -seed 101 -run state,state,state,ivanov".split()
    runs = [programs.lines("bench_pde", *options, ranks=count) for count in (1, 2)]
    state = [min(row["seconds"] for row in rows[:3]) for rows in runs]
    whole = [rows[3]["seconds"] for rows in runs]
    with ThreadPoolExecutor() as pool:
        pair = max(pool.map(lambda _: programs.lines("bench_pde", *options)[3]["seconds"], range(2)))
    table(
        f"diffusion at {cells}^2 with 16 sources on 1 and 2 ranks",
        ["work", "seconds on 1", "on 2", "speed-up"],
        [
            ["inversion", *whole, whole[0] / whole[1]],
            ["state solves alone", *state, state[0] / state[1]],
            ["two inversions that share nothing", 2 * whole[0], pair, 2 * whole[0] / pair],
        ],
    )


def sizes(programs, full):
    usual = ["-ivanov_rtol", 1e-2, "-seed", 101]
    cases = [
        ("diffusion 2D", ["diffusion", "-sources", 4, "-cells"], (320, 1024) if full else (40, 128)),
        ("diffusion 3D", ["diffusion", "-sources", 4, "-dim", 3, "-cells"], (48, 104) if full else (12, 28)),
        ("volterra", ["volterra", "-n"], (10**6, 10**7) if full else (10**5, 10**6)),
    ]

    def rows():
        for case, command, pair in cases:
            small, large = (programs.summary(*command, size, *usual) for size in pair)
            row = [case, small["converged"] and large["converged"]]
            for figure in (
                lambda run: float(run["levels"][0]["unknowns"]),
                lambda run: run["counts"]["products"],
                lambda run: run["seconds"],
                lambda run: run["megabytes"],
            ):
                row.append(f"{figure(small):.3g} to {figure(large):.3g} ({figure(large) / figure(small):.1f})")
            yield row

    table("Ten times the size", ["case", "converged", "unknowns", "products", "seconds", "peak MB"], rows())


def memory(programs, full):
    def row(cap):
        (line,) = programs.lines("bench_scaling", "-cache_size", cap)
        return [cap, line["vectors"], 4 * cap + 35, line["products"], line["restarts"], bool(line["converged"])]

    table(
        "The library's memory",
        ["cache cap", "peak vectors", "allowed", "products", "restarts", "converged"],
        map(row, (400, 100, 16)),
    )


def budget(programs, full):
    """With levels, 8 sources, and the certificate's search for curvature."""
    cells, budgets = (128, (150, 75, 25)) if full else (32, (5,))

    def row(megabytes):
        options = ["-ivanov_memory", megabytes] if megabytes else []
        (line,) = programs.lines("bench_scaling", "-added_memory", 1, "-cells", cells, *options)
        return [megabytes or "none", line["megabytes"], line["solves"], line["products"]]

    heading = ["budget", "added peak MB", "solves before the search", "products with it"]
    table(f"The memory budget, at {cells}^2", heading, map(row, (None, *budgets)))


def reductions(programs, full):
    def row(vectors):
        (line,) = programs.lines("bench_scaling", "-space", vectors, ranks=2)
        return [vectors, line["reductions"], line["bytes"]]

    table("A recycled product with 16 sources", ["vectors in W", "reductions", "bytes"], map(row, (25, 100, 400)))


def traffic(programs, full):
    keys = [
        "products",
        "solves",
        "library_reductions",
        "library_bytes",
        "model_reductions",
        "messages",
        "message_bytes",
        "flops",
        "megabytes",
    ]

    def row(side):
        (line,) = programs.lines("bench_scaling", "-cells", 64 * side, ranks=side * side)
        return [side * side, *(line[key] for key in keys)]

    table(
        "For each product, on the busiest rank, with 64^2 cells a rank",
        ["ranks", *keys],
        map(row, (1, 2, 3, 4) if full else (1, 2)),
    )


def groups(programs, full):
    cells = 256 if full else 64
    usual = f"-cells {cells} -sources 32 -seed 101 -ivanov_rtol 1e-2 -state_ksp_type preonly -state_pc_type cholesky"
    usual += " -state_pc_factor_mat_solver_type cholmod"

    def timed(recycle):
        options = [*usual.split(), "-ivanov_recycle", recycle]
        runs = [programs.summary("diffusion", *options, "-ensemble", count, ranks=count) for count in (1, 2)]
        seconds = [run["seconds"] for run in runs]
        return [recycle, *(run["counts"]["pde_solves"] for run in runs), *seconds, seconds[0] / seconds[1]]

    heading = ["recycling", "solves of 1 rank", "of 2 groups", "seconds of 1 rank", "of 2 groups", "speed-up"]
    table(f"32 sources at {cells}^2, with a direct solver", heading, map(timed, ("auto", "false")))
    keys = ["products", "solves", "exchanges", "exchanged_bytes", "library_reductions", "model_reductions", "flops"]

    def counted(count, side):
        options = ["-cells", 64 * side, "-sources", 32, "-ensemble", count]
        (line,) = programs.lines("bench_scaling", *options, ranks=count * side * side)
        return [count, side * side, *(line[key] for key in keys)]

    cases = [(1, 1), (4, 1), (8, 1), (16, 1), (1, 2), (2, 2), (4, 2)] if full else [(1, 1), (4, 1)]
    title = "For each product with 32 sources, with 64^2 cells a rank"
    table(title, ["groups", "ranks each", *keys], (counted(*case) for case in cases))


def reading(programs, full):
    def write(path, rows):
        """A matrix of ten entries a row."""
        values = np.random.default_rng(1).normal(size=(rows, 10))
        if path.suffix == ".npy":
            return np.save(path, values)
        if path.suffix == ".npz":
            return scipy.sparse.save_npz(path, scipy.sparse.csr_matrix(values))
        if path.suffix == ".mat":
            return scipy.io.savemat(path, {"A": values}, do_compression=True)
        if path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                return file.create_dataset("A", data=values, compression="gzip")
        with gzip.open(path, "wt", 1) if path.suffix == ".gz" else path.open("w") as file:
            if path.suffix == ".mtx":
                file.write(f"%%MatrixMarket matrix coordinate real general\n{rows} {rows} {10 * rows}\n")
            for i, row in enumerate(values.tolist()):
                file.write(
                    "".join(f"{i + 1} {(i + 97 * j) % rows + 1} {value}\n" for j, value in enumerate(row))
                    if path.suffix == ".mtx"
                    else ",".join(map(str, row)) + "\n"
                )

    def rows():
        for name in ("a.mtx", "a.csv", "a.csv.gz", "a.npy", "a.npz", "a.mat", "a.h5"):
            for entries in (10**6, 10**7) if full else (10**5, 10**6):
                with tempfile.TemporaryDirectory() as folder:
                    write(Path(folder) / name, entries // 10)
                    runs = [programs.lines("bench_scaling", "-read", Path(folder) / name)[0] for _ in range(2)]
                line = min(runs, key=lambda run: run["seconds"])
                yield [name[1:], entries, line["seconds"], line["megabytes"]]

    table("Reading a matrix", ["format", "entries", "seconds", "added peak MB"], rows())
