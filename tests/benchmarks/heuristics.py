"""The L-curve against the discrepancy principle, on classical equations of the first kind and the radar data."""
import tempfile
from pathlib import Path

import numpy as np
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
