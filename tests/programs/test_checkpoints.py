"""Runs that are killed, stopped and resumed."""
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import ROOT, command, in_window, refused, run, solve

LEVELS = "-cells 32 -levels 2 -sources 2 -noise 0.003"
FIXTURES = ROOT / "tests/fixtures"


def start(program, options, steps, ranks=1):
    """Starts a run, and returns once it has shown this many steps."""
    process = subprocess.Popen(command(program, options, ranks=ranks), stdout=subprocess.PIPE, text=True)
    for _ in range(steps + 1):
        assert process.stdout.readline()
    return process


def saved_summary(path):
    with h5py.File(path) as file:
        return json.loads(file["state"][()])["summary"]


def test_a_killed_run_loses_at_most_one_step():
    whole = solve("diffusion", LEVELS, "-ivanov_checkpoint whole.h5")
    moments = random.Random(1)
    seen = set()
    for attempt in range(20):
        Path("c.h5").unlink(missing_ok=True)
        shown = moments.randrange(1, len(whole["history"]))
        process = start("diffusion", LEVELS + " -ivanov_checkpoint c.h5", shown)
        time.sleep(moments.uniform(0, whole["seconds"] / len(whole["history"])))
        process.kill()
        shown += sum(line.split()[0].isdigit() for line in process.communicate(timeout=60)[0].splitlines())
        saved = saved_summary("c.h5")["history"]
        assert len(saved) >= shown
        seen.add(saved[-1]["level"])

        resumed = solve("diffusion", LEVELS, "-ivanov_resume c.h5 -ivanov_checkpoint c.h5", ranks=1 + attempt % 3)
        assert in_window(resumed) and resumed["history"][: len(saved)] == saved
        assert resumed["steps"] <= whole["steps"] + 2
        assert np.linalg.norm(resumed["x"] - whole["x"]) < 5e-3 * np.linalg.norm(whole["x"])
    assert seen == {0, 1}


@pytest.mark.parametrize(
    "number, ranks", [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGUSR1, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_stops_the_run_cleanly(number, ranks):
    options = "-n 400000 -ivanov_radius_update nested -ivanov_summary s.json -output x.npy -ivanov_checkpoint c.h5"
    process = start("volterra", options, 3, ranks)
    os.kill(process.pid, number)
    process.communicate(timeout=120)
    summary = json.loads(Path("s.json").read_text())
    assert process.returncode == 1 and summary["reason"] == "interrupted"
    x = np.load("x.npy")
    assert np.mean(x[1:] ** 2 + x[:-1] ** 2) / 2 == pytest.approx(summary["rho"])
    assert summary["misfit"] < summary["history"][0]["misfit"] and saved_summary("c.h5")["steps"] == summary["steps"]


def test_the_time_limit_stops_the_run_cleanly():
    assert (
        solve("volterra", "-ivanov_max_time 1e-9 -ivanov_checkpoint c.h5", status=1, ranks=2)["reason"] == "time_limit"
    )
    assert in_window(solve("volterra", "-ivanov_resume c.h5"))


def test_a_wrong_checkpoint_is_refused_with_the_reason(small):
    run("volterra", "-ivanov_max_it 2 -ivanov_checkpoint c.h5 -output x.h5", status=1)
    content = Path("c.h5").read_bytes()
    Path("short.h5").write_bytes(content[: len(content) // 2])
    for name in ("newer.h5", "changed.h5"):
        shutil.copy("c.h5", name)
    with h5py.File("newer.h5", "r+") as newer, h5py.File("changed.h5", "r+") as changed:
        newer.attrs["format_version"] = 2
        changed["offset"][7] += 1e-9
    for options, cause in {
        "short.h5": "cut short",
        "newer.h5": "newer format 2",
        "changed.h5": "checksum",
        "x.h5": "not a checkpoint",
        "none.h5": "No such file",
        "c.h5 -seed 2": "differs in its data",
        "c.h5 -n 101": "unknowns",
        "c.h5 -smoothness 1": "metric",
        "c.h5 -ivanov_tau 2": "noise level",
    }.items():
        assert cause in refused("volterra", "-ivanov_resume", options, ranks=2)

    run("ivanov", small, "-sigma 0.1 -ivanov_checkpoint linear.h5")
    np.save("A", 1.1 * np.load("A.npy"))
    assert "from another problem" in refused("ivanov", small, "-sigma 0.1 -ivanov_resume linear.h5")


def test_the_files_of_format_1_still_open():
    """They came from `volterra -n 20 -ivanov_max_it 3`, and must never be made anew."""
    stored = json.loads((FIXTURES / "summary-1.json").read_text())
    resumed = solve("volterra", "-n 20 -ivanov_resume", FIXTURES / "checkpoint-1.h5", ranks=2)
    assert in_window(resumed) and resumed["steps"] > 3
    assert [step["misfit"] for step in resumed["history"][:4]] == [step["misfit"] for step in stored["history"]]
    run("ivanov-plot", FIXTURES / "summary-1.json", "-o old.png")
