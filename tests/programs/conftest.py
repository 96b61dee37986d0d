"""Fixtures for the tests that run the programs as users do."""
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("IVANOV_BUILD", ROOT / "build"))


def cached(name):
    """A list from the build's CMake cache."""
    value = re.search(rf"^{name}:\w+=(.*)", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE)[1]
    return value.split(";") if value else []


ON_DEBIAN = cached("IVANOV_PETSC_PREFIX")[0].startswith("/usr/lib/petscdir")
COMPLEX = cached("IVANOV_SCALARS") == ["complex"]
# Open MPI frames its own words in dashes, or starts them with [host:process]. Version 5 cannot be kept quiet.
LAUNCHER_NOTICE = re.compile(r"^-{70,}\n.*?^-{70,}\n|^\[[^]\s]+:\d+\] [^\n]*\n", re.MULTILINE | re.DOTALL)
SWITCH = ["-dll_append", BUILD / "lib/libivanov.so", "-tao_type", "ivanov"]


def command(program, *arguments, ranks=1):
    """Strings are split into words, and paths are not."""
    words = [word for each in arguments for word in (each.split() if isinstance(each, str) else [str(each)])]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, str(BUILD / "bin" / program), *words]


def shell(*words, status=0, timeout=1200, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, errors="replace", timeout=timeout, **options
    )
    assert status is None or done.returncode == status, done.stdout[-4000:] + done.stderr[-4000:]
    done.stderr = LAUNCHER_NOTICE.sub("", done.stderr)
    return done


def run(program, *arguments, ranks=1, status=0, **options):
    return shell(*command(program, *arguments, ranks=ranks), status=status, timeout=400, **options)


def solve(program, *arguments, **options):
    """The run's summary, with its solution under "x"."""
    run(program, *arguments, "-ivanov_summary s.json -output x.npy", **options)
    return {**json.loads(Path("s.json").read_text()), "x": np.load("x.npy")}


def refused(program, *arguments, **options):
    """The one message of a run that ends with status 2."""
    done = run(program, *arguments, status=2, **options)
    assert "PETSC ERROR" not in done.stdout + done.stderr and "HDF5-DIAG" not in done.stderr
    assert len(done.stderr.splitlines()) == 1, done.stderr
    return done.stderr


def page(name):
    """Its Python blocks, as one program."""
    return "".join(re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL))


def in_window(summary):
    return summary["converged"] and summary["delta"] < summary["misfit"] <= summary["tau"] * summary["delta"]


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def data():
    folder = Path(os.environ.get("IVANOV_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the outside data are not here; IVANOV_DATA names their folder")
    return folder


@pytest.fixture
def small():
    """A blur with 30 data and 20 unknowns in A.npy and y.npy, and the arguments that solve it."""
    matrix = np.exp(-(((np.arange(30)[:, None] / 30 - np.arange(20) / 20) / 0.1) ** 2))
    noise = np.random.default_rng(1).normal(size=30)
    np.save("A", matrix)
    np.save("y", matrix @ (2 + np.sin(np.arange(20) / 3)) + 0.1 * noise * np.sqrt(30) / np.linalg.norm(noise))
    return "solve -matrix A.npy -data y.npy"


@pytest.fixture
def debian_petsc():
    if not ON_DEBIAN:
        pytest.skip("this test uses Debian's own PETSc packages, and the build has another")


@pytest.fixture
def package(monkeypatch):
    if not list(BUILD.glob("python/ivanov/_core*")):
        assert os.environ.get("PETSC_DIR"), "with Debian's or conda's PETSc, the Python package must have been built"
        pytest.skip("this build has no Python package")
    monkeypatch.setenv("PYTHONPATH", str(BUILD / "python"))


def read_matrices(names, ranks=1):
    """For each file, its matrix or the message that refuses it."""
    words = [word for index, name in enumerate(names) for word in (f"-input{index}", Path(name))]
    done = run("dense_copy", *words, ranks=ranks)
    lines = done.stdout.splitlines()
    assert len(lines) == len(names) and not done.stderr, done.stdout + done.stderr
    return [line if line.startswith("refused") else np.load(f"output{index}.npy") for index, line in enumerate(lines)]


def assert_matrices(expected, ranks=1):
    """Maps each file to its matrix, or to a part of the message that refuses it."""
    for (name, wanted), found in zip(expected.items(), read_matrices(list(expected), ranks)):
        if isinstance(wanted, str):
            assert isinstance(found, str) and wanted in found, (name, found)
        else:
            assert not isinstance(found, str) and found.tolist() == np.asarray(wanted).tolist(), (name, found)
