"""The FEniCSx front end on the resistivity survey."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

from harness import table


def resistivity(programs, full):
    if not importlib.util.find_spec("basix") or not importlib.util.find_spec("basix.ufl"):
        print("\nThe resistivity survey needs a current DOLFINx, as in the conda environment, so it is skipped.")
        return

    def rows():
        for case in ["16 peer multigrid", "32 peer", "48"] if full else ["12 peer"]:
            command = [sys.executable, Path(__file__).with_name("resistivity.py"), *case.split()]
            for line in subprocess.run(command, capture_output=True, check=True, timeout=7200).stdout.splitlines():
                run = json.loads(line)
                keys = "name converged steps solves all_solves iterations seconds error assembly own".split()
                yield [case.replace(" peer", ""), *(run.get(key, "") for key in keys)]

    heading = [
        "cells a side",
        "solver",
        "converged",
        "steps",
        "solves",
        "on all levels",
        "Krylov iterations",
        "seconds",
    ]
    table("Resistivity, 16 sources", [*heading, "error", "share in assembly", "in the front end's own work"], rows())
