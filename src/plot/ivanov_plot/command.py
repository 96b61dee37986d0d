"""Draws an Ivanov run from its JSON summary and, given the files, its data and its solution."""
from __future__ import annotations

import argparse
import sys
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from .figure import PANELS, Request, draw
from .files import load_array, load_array_or_number, load_summary

VECTORS = {"solution": "-output"}
VECTORS |= {name: f"-output_{name}" for name in ("truth", "data", "fit", "error", "deviation", "outliers")}
CONSTANTS = ("prior", "sigma")
# Journals ask for TrueType fonts in a PDF, and not Matplotlib's Type 3.
STYLE = {"pdf.fonttype": 42, "axes.titlesize": "medium", "legend.fontsize": "small"}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="ivanov-plot", description=__doc__)
    add = parser.add_argument
    add("summary", type=Path)
    add("-o", "--output", "--o", "--ou", "--out", type=Path, required=True, help="the picture: .png, .pdf or .svg")
    for name, option in VECTORS.items():
        add("--" + name, type=Path, help=f"the file of {option}")
    for name in CONSTANTS:
        add("--" + name, help=f"a number or the file of -output_{name}; needed only if it varies")
    add("--shape", type=int, nargs="+", help="the grid's sizes, fastest first, if the run knew none")
    add("--extent", type=float, nargs="+", help="the first and last coordinate of each axis, fastest first")
    add("--slices", type=float, nargs=3, help="where the slices of a volume meet; by default at its largest anomaly")
    add("--panels", nargs="+", choices=PANELS, help="draw only these, in this order")
    add("--title", help="instead of how the run ended")
    add("--dpi", type=int, default=150, help="of a PNG, and of the images in a PDF or an SVG")
    # Abbreviations must go on working as options are added.
    for short, name in {"--t": "truth", "--d": "data"}.items():
        add(short, dest=name, type=Path, help=argparse.SUPPRESS)
    add("--e", dest="extent", type=float, nargs="+", help=argparse.SUPPRESS)
    return parser.parse_args()


def save(figure: Figure, output: Path, dpi: int) -> None:
    """An old picture is replaced only once the new one is whole."""
    target = (output if output.suffix else output.with_suffix(".png")).resolve()
    if target.exists() and not target.is_file():
        figure.savefig(target, format=output.suffix[1:] or "png", dpi=dpi)
        return
    partial = target.with_name(target.name + ".partial")
    try:
        figure.savefig(partial, format=output.suffix[1:] or "png", dpi=dpi)
        partial.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {output}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)


def main() -> int:
    arguments = parse()
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    try:
        for name in ("summary", *VECTORS, *CONSTANTS):
            if name in given and arguments.output.exists() and Path(given[name]).exists():
                if arguments.output.samefile(given[name]):
                    raise ValueError(f"-o {arguments.output} would overwrite the {name}: give it another name")
        summary = load_summary(arguments.summary)
        arrays = {name: load_array(given[name]) for name in VECTORS if name in given}
        arrays |= {name: load_array_or_number(given[name]) for name in CONSTANTS if name in given}
        request = Request(
            arrays, arguments.shape, arguments.extent, arguments.slices, arguments.panels, arguments.title
        )
        with matplotlib.rc_context(STYLE):
            save(draw(summary, request), arguments.output, arguments.dpi)
    except KeyError as error:
        print(f"error: {arguments.summary} lacks the key {error}", file=sys.stderr)
        return 2
    except (OSError, ValueError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
