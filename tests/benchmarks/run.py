"""Prints the benchmarks as Markdown tables: run.py BUILD [full] [SECTION ...]"""
import subprocess
import sys

import accuracy
import bars
import boxes
import contests
import edges
import forms
import growth
import heuristics
import hosts
import metrics
from harness import Programs

SECTIONS = [
    contests.diffusion,
    contests.levels,
    contests.weak_spots,
    contests.tank,
    forms.resistivity,
    contests.subproblems,
    contests.linear,
    boxes.bounds,
    metrics.sparse_metrics,
    metrics.series,
    bars.error_bars,
    accuracy.aims,
    accuracy.cost_of_aims,
    accuracy.coverage,
    accuracy.learned_metric,
    accuracy.outliers,
    edges.edges,
    edges.growth_of_edges,
    edges.simpeg,
    growth.ranks,
    growth.sizes,
    growth.memory,
    growth.budget,
    growth.reductions,
    growth.traffic,
    growth.groups,
    growth.reading,
    heuristics.lcurve,
    heuristics.unknown_noise,
    hosts.heat,
    hosts.binding,
    hosts.tutorials,
]

if __name__ == "__main__":
    words = sys.argv[2:]
    names = [section.__name__ for section in SECTIONS]
    if set(words) - {"full", *names}:
        sys.exit("usage: ./dev bench [full] [" + "|".join(names) + " ...]")
    chosen = [section for section in SECTIONS if section.__name__ in words] or SECTIONS
    if len(chosen) == 1:
        chosen[0](Programs(sys.argv[1]), "full" in words)
    else:
        # A section that imports the package starts MPI, and mpirun cannot be called from that process.
        for section in chosen:
            subprocess.run([sys.executable, *sys.argv[:2], *set(words) & {"full"}, section.__name__], check=True)
