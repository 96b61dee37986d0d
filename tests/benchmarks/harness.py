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


class Programs:
    def __init__(self, build):
        self.folder = Path(build).resolve() / "bin"
        sys.path.insert(0, str(self.folder.parent / "python"))

    def command(self, name, arguments, ranks):
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []  # It would bind every lone run to one core.
        return [*launcher, str(self.folder / name), *map(str, arguments)]

    def lines(self, name, *arguments, ranks=1):
        """The JSON lines of a benchmark program."""
        done = subprocess.run(self.command(name, arguments, ranks), capture_output=True, text=True, timeout=7200)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]

    def measured(self, name, *arguments):
        """The first JSON line of a benchmark program on one rank, and its process's peak memory in MB."""
        with subprocess.Popen(self.command(name, arguments, 1), stdout=subprocess.PIPE, text=True) as process:
            line = next(json.loads(line) for line in process.stdout.readlines() if line.startswith("{"))
            return line, os.wait4(process.pid, 0)[2].ru_maxrss / 1024

    def summary(self, name, *arguments, ranks=1):
        """The summary of a run, and on one rank its process's peak memory in MB."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "summary.json"
            command = self.command(name, [*arguments, "-ivanov_summary", path], ranks)
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            megabytes = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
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
