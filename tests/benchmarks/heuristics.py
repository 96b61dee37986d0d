"""The rules for an unknown noise level, on equations of the first kind and on measured data."""
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
from harness import DATA, table


def equations(n=200):
    """The midpoint rule on the equations of Shaw, of Phillips, and of gravity surveying at depth 0.25."""
    unit = (np.arange(n) + 0.5) / n
    t = np.pi * (unit - 0.5)
    shaw = (np.cos(t) + np.cos(t[:, None])) ** 2 * np.sinc(np.sin(t) + np.sin(t[:, None])) ** 2 * np.pi / n
    yield "Shaw", shaw, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)

    def hump(s):
        return np.where(abs(s) < 3, 1 + np.cos(np.pi * s / 3), 0)

    t = 12 * unit - 6
    yield "Phillips", hump(t - t[:, None]) * 12 / n, hump(t)
    gravity = 0.25 * (0.25**2 + (unit - unit[:, None]) ** 2) ** -1.5 / n
    yield "gravity", gravity, np.sin(np.pi * unit) + 0.5 * np.sin(2 * np.pi * unit)


def lcurve(programs, full):
    def row(case, arguments, noise_option):
        known, corner = (
            programs.summary("ivanov", "solve", *arguments, *rule) for rule in (noise_option, ["-ivanov_lcurve"])
        )
        return [
            case,
            corner["reason"],
            corner["rho"] / known["rho"],
            corner["misfit"] / known["delta"],
            known["relative_error"] or "",
            corner["relative_error"] or "",
            known["counts"]["products"],
            corner["counts"]["products"],
        ]

    def rows(folder):
        for name, matrix, truth in equations():
            noise = np.random.default_rng(101).normal(size=len(truth))
            noise *= 0.01 * np.linalg.norm(matrix @ truth) / np.linalg.norm(noise)
            arguments = []
            for option, array in {"matrix": matrix, "truth": truth, "data": matrix @ truth + noise}.items():
                np.save(folder / option, array)
                arguments += ["-" + option, folder / (option + ".npy")]
            yield row(name + ", 1%", arguments, ["-ivanov_noise_norm", np.linalg.norm(noise)])
        if DATA.is_dir():
            yield row(
                "radar",
                [
                    "-matrix",
                    DATA / "crosshole/AM13_A.mtx",
                    "-data",
                    DATA / "crosshole/AM13_t.mtx",
                    "-prior",
                    7,
                    "-sigma",
                    0.8,
                ],
                [],
            )

    with tempfile.TemporaryDirectory() as name:
        table(
            "The L-curve against the discrepancy principle",
            [
                "case",
                "reason",
                "its rho / theirs",
                "its misfit / delta",
                "error, discrepancy",
                "error, L-curve",
                "products, discrepancy",
                "products, L-curve",
            ],
            rows(Path(name)),
        )


def smooth_kernels(rows=100, columns=30):
    """Those of tests/solver/noise_test.cpp."""
    s = (np.arange(rows)[:, None] + 0.5) / rows
    t = (np.arange(columns) + 0.5) / columns
    truth = 0.3 + np.sin(np.pi * t)
    yield "Gaussian blur", np.exp(-(((s - t) / 0.15) ** 2)), truth
    yield "Laplace", np.exp(-10 * s * t), truth
    yield "Lorentzian", 1 / (1 + 25 * (s - t) ** 2), truth


def measured():
    """The name, the matrix, the data, their stated deviations, and a figure of the answer that users look at."""
    matrix = scipy.io.mmread(DATA / "crosshole/AM13_A.mtx").toarray()
    times = scipy.io.mmread(DATA / "crosshole/AM13_t_minus_background.mtx").ravel()
    yield "radar: range of the slowness, ns/m", matrix, times, np.full(len(times), 0.8), np.ptp

    time, signal, _ = np.loadtxt(DATA / "nmr/t_real_imag_phased.txt").T
    constants = np.logspace(-1, 4, 101)
    yield "NMR: log-mean T, ms", np.exp(-time[:, None] / constants), signal, np.full(len(time), 82.92), lambda x: (
        np.exp(x @ np.log(constants) / x.sum())
    )

    q, intensity, sigma = np.loadtxt(DATA / "saxs/glucose_isomerase.dat").T
    r = np.arange(1, 101)
    yield "SAXS: radius of gyration", np.sinc(np.outer(q, r) / np.pi), intensity, sigma, lambda x: (
        np.sqrt(x @ r**2 / (2 * x.sum()))
    )


def unknown_noise(programs, full):
    rules = ["-ivanov_estimate_noise", "-ivanov_lcurve"]

    def saved(folder, **arrays):
        for option, array in arrays.items():
            np.save(folder / option, array)
            yield from ("-" + option, folder / (option + ".npy"))

    def synthetic(folder):
        for name, matrix, truth in [*equations(), *smooth_kernels()]:
            sigma = 0.01 * np.sqrt(np.mean((matrix @ truth) ** 2))
            runs = []
            for seed in range(101, 151 if full else 103):
                data = matrix @ truth + sigma * np.random.default_rng(seed).normal(size=len(matrix))
                arguments = ["solve", *saved(folder, matrix=matrix, truth=truth, data=data)]
                runs.append([programs.summary("ivanov", *arguments, rule) for rule in rules])
            errors = np.array([[run["relative_error"] for run in pair] for pair in runs])
            products = np.array([[run["counts"]["products"] for run in pair] for pair in runs])
            shown = [np.sqrt(2 * pair[0]["delta_estimate"] / len(matrix)) / sigma for pair in runs]
            yield [name, np.median(shown), *np.median(errors, 0), *errors.max(0), *np.median(products, 0)]

    def real(folder):
        for name, matrix, data, sigma, figure in measured():
            arguments = ["solve", *saved(folder, matrix=matrix, data=data, sigma=sigma), "-output", folder / "x.npy"]
            for rule in ["-ivanov_noise_guard", *rules]:
                run = programs.summary("ivanov", *arguments, rule)
                rms = np.sqrt(2 * run["misfit"] / len(data))
                yield [name, rule, run["reason"], rms, figure(np.load(folder / "x.npy")), run["counts"]["products"]]

    with tempfile.TemporaryDirectory() as name:
        measures = "median error", "worst", "products"
        pairs = [f"{measure}, {rule}" for measure in measures for rule in ("estimate", "L-curve")]
        table("An unknown noise level", ["case", "sigma shown / true", *pairs], synthetic(Path(name)))
        if DATA.is_dir():
            heading = ["case", "rule", "reason", "rms misfit / stated sigma", "figure", "products"]
            table("An unknown noise level, on measured data", heading, real(Path(name)))
