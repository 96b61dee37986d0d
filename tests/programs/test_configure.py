"""What CMake chooses, and what it refuses."""
import os
import re
import sys
from pathlib import Path

import pytest
from conftest import ROOT, cached, shell

DOUBLE = "USE_REAL_DOUBLE"


def configure(*options, status=0, **environment):
    """Its messages on one line, and its cache."""
    words = ["cmake", "-S", ROOT, "-B", "built", "-G", "Ninja", *options]
    done = shell(*words, status=status, env={**os.environ, **environment})
    cache = dict(re.findall(r"^(\w+):\w+=(.*)", Path("built/CMakeCache.txt").read_text(), re.MULTILINE))
    return " ".join((done.stdout + done.stderr).split()), cache


def virtual_environment(*options):
    shell(sys.executable, "-m", "venv", "--without-pip", *options, "venv")
    return Path("venv").resolve()


@pytest.mark.parametrize(
    "petsc, slepc, defines, reason",
    [
        ("3.18.0", "3.18.0", ["USE_REAL_SINGLE"], "needs double precision"),
        ("3.15.5", "3.15.5", [DOUBLE], "PETSc 3.15.5 is too old"),
        ("3.20.1", "3.19.2", [DOUBLE], "is not for PETSc 3.20.1"),
        ("3.18.0", "3.18.0", ["HAVE_MPIUNI", DOUBLE], "configured without MPI"),
    ],
)
def test_a_petsc_that_will_not_do_is_refused(petsc, slepc, defines, reason):
    prefix = Path("petsc").resolve()
    (prefix / "lib/pkgconfig").mkdir(parents=True)
    (prefix / "include").mkdir()
    (prefix / "include/petscconf.h").write_text("".join(f"#define PETSC_{name} 1\n" for name in defines))
    for name, version in ("PETSc", petsc), ("SLEPc", slepc):
        (prefix / f"lib/pkgconfig/{name}.pc").write_text(
            f"Name: {name}\nDescription: A stand-in\nVersion: {version}\nCflags: -I{prefix}/include\n"
        )
    messages, _ = configure(status=1, PETSC_DIR=prefix, SLEPC_DIR=prefix, PETSC_ARCH="")
    assert reason in messages and "Install petsc" in messages


def test_a_build_without_python_leaves_the_package_out():
    assert "No Python package" in configure("-DCMAKE_DISABLE_FIND_PACKAGE_Python=ON")[0]
    planned = shell("ninja", "-C", "built", "-t", "commands", "all", "programs").stdout
    assert "libivanov.so" in planned and "ivanov_python" not in planned


def test_an_active_environment_gives_the_interpreter(package):
    folder = virtual_environment("--system-site-packages")
    messages, cache = configure(VIRTUAL_ENV=folder)
    assert cache["IVANOV_PYTHON"] == str(folder / "bin/python3") and "No Python package" not in messages


def test_a_conda_environment_gives_every_library(package):
    (prefix,) = cached("IVANOV_PETSC_PREFIX")
    if not Path(prefix, "conda-meta").is_dir():
        pytest.skip("this PETSc is not conda's")
    _, cache = configure(CONDA_PREFIX=prefix)
    for name in "IVANOV_PYTHON", "IVANOV_MATIO_LIBRARY", "IVANOV_ZLIB_LIBRARY", "IVANOV_LIBZIP_LIBRARY":
        assert Path(cache[name]).is_relative_to(prefix)


def test_a_folder_can_change_its_interpreter(package):
    bare = virtual_environment() / "bin/python3"
    for interpreter, has_package in (bare, False), (sys.executable, True), (bare, False):
        messages, _ = configure(f"-DIVANOV_PYTHON={interpreter}")
        assert ("ivanov_python" in Path("built/build.ninja").read_text()) == has_package
        assert has_package or str(bare) in messages
