"""pip, from a git URL to programs that run away from the checkout."""
import json
import os
import re
import sys
import zipfile
from pathlib import Path

import pytest
from conftest import ROOT, page, shell
from consumers import repository

pytest.importorskip("scikit_build_core", reason="pip needs scikit-build-core, which environment.yml has")
pytestmark = pytest.mark.usefixtures("package")
CLEAN = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "LD_LIBRARY_PATH")}
WHEEL = [sys.executable, "-m", "pip", "wheel", "--no-build-isolation", "--no-index", "--no-cache-dir", "--verbose"]


def test_a_wheel_from_a_git_url_serves_the_package_and_both_programs(small):
    # Optimising would be most of the time.
    unoptimised = "--config-settings=cmake.define.CMAKE_CXX_FLAGS_RELEASE=-O0 -DNDEBUG"
    done = shell(*WHEEL, unoptimised, f"git+{repository()}", env=CLEAN)
    compiled = set(re.findall(r"Building \w+ object \S*?(\w+)\.dir", done.stdout + done.stderr))
    assert compiled == {"ivanov_objects", "ivanov_program", "ivanov_python"}
    (wheel,) = Path().glob("*.whl")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if name.endswith((".hpp", ".cpp", ".cmake"))]

    shell(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", "venv")
    programs = Path("venv/bin").resolve()
    shell(programs / "python", "-m", "pip", "install", "--no-index", "--ignore-installed", wheel, env=CLEAN)

    def on_two_ranks(program, *arguments):
        return shell("mpirun", "-n", 2, programs / program, *arguments, env=CLEAN, timeout=400).stdout

    versions = "import ivanov, importlib.metadata as m; assert ivanov.__version__ == m.version('ivanov')"
    assert str(programs.parent) in on_two_ranks("python", "-c", versions + "; print(ivanov.__file__)")
    on_two_ranks("ivanov", *small.split(), "-sigma", 0.1, "-ivanov_summary", "s.json")
    assert json.loads(Path("s.json").read_text())["reason"] == "discrepancy"
    shell(programs / "ivanov-plot", "s.json", "-o", "p.png", env=CLEAN)
    assert Path("p.png").exists()
    assert "Converged (discrepancy)" in on_two_ranks("python", "-c", page("docs/tutorial.md"))
    assert "Converged (discrepancy)" in on_two_ranks("python", ROOT / "examples/fenicsx/conductivity.py")


STAND_IN = """__version__ = "{}"
def get_include(): return "."
def get_config(): return dict(PETSC_DIR="{}", PETSC_ARCH="")
"""


@pytest.mark.parametrize(
    "petsc4py, advice",
    [
        ("raise ImportError", "cannot import petsc4py. If it is installed, give pip --no-build-isolation"),
        (STAND_IN.format("3.17.0", sys.prefix), "Install the petsc4py of that PETSc"),
        (STAND_IN.format("3.25.0", "/nowhere"), "was built for the PETSc in /nowhere"),
    ],
)
def test_pip_stops_before_it_compiles_without_a_petsc4py_that_fits(petsc4py, advice):
    Path("stand_in").mkdir()
    Path("stand_in/petsc4py.py").write_text(petsc4py)
    done = shell(*WHEEL, ROOT, status=1, env={**CLEAN, "PYTHONPATH": str(Path("stand_in").resolve())})
    output = " ".join((done.stdout + done.stderr).split())
    assert advice in output and "Building CXX" not in output
