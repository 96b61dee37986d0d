"""Ivanov against its peers."""
from harness import DATA, table
from subproblem_peer import trlib

TUNING_SEED = 1
REPORTED_SEED = 101
TOLD = [f"told:{kind}:0:{forcing}" for kind in ("nls", "ntr", "brgn") for forcing in (0.1, 0.02)]
TOLD += [f"told:nls:{full}:{forcing}" for full in (3, 100) for forcing in (0.1, 0.02)] + ["told:nls:0:0.005"]
SEARCH = [f"nls:{full}:{forcing}:{loose}" for full, forcing in ((0, 0.1), (100, 0.02)) for loose in (0.3, 0.1, 0.03)]


def diffusion(programs, full):
    """Peers are tuned on a smaller mesh and another seed, by their count of solves."""
    results = []
    for dimensions, cells, levels, tuning_cells in [(2, 256, 4, 32), (3, 48, 3, 16)] if full else [(2, 64, 2, 16)]:
        for noise in (0.01, 0.001):

            def run(size, depth, seed, runs):
                return programs.lines(
                    "bench_pde",
                    "-dim",
                    dimensions,
                    "-cells",
                    size,
                    "-levels",
                    depth,
                    "-noise",
                    noise,
                    "-seed",
                    seed,
                    "-run",
                    ",".join(runs),
                )

            tuning = run(tuning_cells, 1, TUNING_SEED, ["ivanov", *TOLD, *["search:" + each for each in SEARCH]])
            ranked = [row["settings"] for row in sorted(tuning, key=lambda row: row["solves"]) if row["converged"]]
            told = [each for each in ranked if each.startswith("told")]
            search = next(each for each in ranked if each.startswith("search"))
            # The full Hessian can win on a small mesh and fail on a large one, so Gauss-Newton always runs too.
            told = sorted({told[0], next(each for each in told if each.split(":")[2] == "0")})
            runs = ["ivanov", "levels", *told, search, search.replace("search", "search_levels")]
            one, many, *peers, alone, both = run(cells, levels, REPORTED_SEED, runs)
            best = min(peers, key=lambda row: (not row["converged"], row["solves"]))
            results.append((f"{cells}^{dimensions}, {noise:.1%}", [one, many, best, alone, both]))

    table(
        "diffusion: every run",
        ["case", "run", "converged", "finest solves", "seconds", "error", "in the library"],
        (
            [
                case,
                row["settings"],
                bool(row["converged"]),
                row["solves"],
                row["seconds"],
                row["error"],
                f"{row['library']:.1%}" if "library" in row else "",
            ]
            for case, rows in results
            for row in rows
        ),
    )
    table(
        "diffusion: ratios",
        [
            "case",
            "one level / told, solves",
            "levels / told, time",
            "search / levels, time",
            "coarse-to-fine search / levels, time",
            "levels / one level, finest solves",
        ],
        (
            [
                case,
                one["solves"] / told["solves"],
                many["seconds"] / told["seconds"],
                search["seconds"] / many["seconds"],
                both["seconds"] / many["seconds"],
                many["solves"] / one["solves"],
            ]
            for case, (one, many, told, search, both) in results
        ),
    )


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
