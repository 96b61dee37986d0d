"""Running the programs, and printing tables."""
import importlib
import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

DATA = Path(os.environ.get("IVANOV_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
# A process's peak memory starts at that of its parent, so a small one stands between.
LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.spawnvp(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(os.waitstatus_to_exitcode(status), usage.ru_maxrss)
"""


class Programs:
    def __init__(self, build):
        self.folder = Path(build).resolve() / "bin"
        sys.path.insert(0, str(self.folder.parent / "python"))
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))

    def command(self, name, arguments, ranks):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []  # It would bind every lone run to one core.
        return [*launcher, str(self.folder / name), *map(str, arguments)]

    def run(self, name, arguments, ranks=1, statuses=(0,)):
        """The JSON lines that a program prints, and on one rank its process's peak memory in MB."""
        command = [sys.executable, "-c", LAUNCHER, *self.command(name, arguments, ranks)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=7200, check=True)
        status, kilobytes = map(int, done.stdout.split()[-2:])
        if status not in statuses:
            raise RuntimeError(done.stdout + done.stderr)
        return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")], kilobytes / 1024

    def lines(self, name, *arguments, ranks=1):
        return self.run(name, arguments, ranks)[0]

    def measured(self, name, *arguments):
        lines, megabytes = self.run(name, arguments)
        return lines[0], megabytes

    def summary(self, name, *arguments, ranks=1):
        """The summary of a run, converged or not, with its peak memory."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "summary.json"
            _, megabytes = self.run(name, [*arguments, "-ivanov_summary", path], ranks, statuses=(0, 1))
            return {**json.loads(path.read_text()), "megabytes": megabytes}


def package():
    warnings.simplefilter("ignore")
    return importlib.import_module("ivanov")


def table(title, heading, rows):
    def cell(value):
        if isinstance(value, float):
            return f"{value:.0f}" if value >= 100 or value == int(value) else f"{value:.3g}"
        return str(value)

    print(f"\n### {title}\n\n| " + " | ".join(heading) + " |\n|" + "---|" * len(heading), flush=True)
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
