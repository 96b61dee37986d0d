"""The README's program and the tutorial's, built outside the checkout in each way that users do."""
import os
import re
import shutil
from pathlib import Path

import pytest
from conftest import BUILD, ROOT, cached, shell
from consumers import build_and_run, code_blocks, use_package_in, write_consumer

AROUND_KNOWLEDGE = """#include <ivanov/ivanov.hpp>
int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, "", [](ivanov::Program&) {
    ivanov::Ref<DM> grid;
    DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 11, 1, 1, nullptr, grid.out()), DMSetUp(grid);
    const auto mass = ivanov::l2_metric(grid).matrix, covariance = mass, stiffness = ivanov::h1_metric(grid, 1).matrix;
    MatAXPY(stiffness, -1, mass, DIFFERENT_NONZERO_PATTERN);
    const auto x = ivanov::make_vector(PETSC_COMM_WORLD, 11);
    ivanov::Problem problem;
    problem.model = ivanov::linear_model(mass);
    VecSet(problem.data = ivanov::duplicate(x), 1);
%s
    return summary.converged && ivanov::ReadView(error)[0] > 0 && ivanov::ReadView(plausible)[0] != 0 ? 0 : 1;
  });
}
"""


@pytest.fixture
def installed():
    shell("cmake", "--install", BUILD, "--prefix", "first")
    return Path(shutil.move("first", "moved")).resolve()


def test_the_installed_tree_is_relocatable(installed):
    write_consumer("find_package(Ivanov 0.1 REQUIRED)")
    build_and_run(f"-DCMAKE_PREFIX_PATH={installed}")
    assert str(installed) in shell("ldd", installed / "bin/ivanov").stdout
    shell(installed / "bin/volterra", "-ivanov_summary", "s.json")
    shell(installed / "bin/ivanov-plot", "s.json", "-o", "p.png")
    assert list(installed.glob("lib*/**/libivanov.so.0.1"))
    for path in [
        *installed.glob("include/**/*.h*"),
        *installed.glob("lib*/**/*.cmake"),
        *installed.glob("lib*/**/*.pc"),
    ]:
        assert not re.search(f"nlohmann|hdf5|{re.escape(str(ROOT))}", path.read_text()), path


def test_the_installed_python_package_is_relocatable(package, installed):
    use_package_in(installed, installed / cached("IVANOV_PYTHON_FOLDER")[0])


def test_the_tutorial_is_a_working_program(installed):
    write_consumer("find_package(Ivanov REQUIRED)", "".join(code_blocks("docs/tutorial.md")))
    done = build_and_run(f"-DCMAKE_PREFIX_PATH={installed}", arguments=["-ivanov_check_derivatives"])
    assert "Converged (discrepancy)" in done.stdout and float(re.search(r"error +(\S+)", done.stdout)[1]) < 0.2


def test_the_manuals_examples_of_prior_knowledge_are_a_working_program(installed):
    blocks = code_blocks("docs/knowledge.md") + code_blocks("docs/statistics.md")
    write_consumer("find_package(Ivanov REQUIRED)", AROUND_KNOWLEDGE % "".join(blocks))
    build_and_run(f"-DCMAKE_PREFIX_PATH={installed}")


def test_pkg_config_serves_a_makefile(installed):
    folder = next(installed.glob("lib*/**/pkgconfig"))
    flags = shell("pkg-config", "--cflags", "--libs", "ivanov", env={**os.environ, "PKG_CONFIG_PATH": folder})
    shell("mpicc", ROOT / "examples/tao/decay.c", "-o", "decay", *flags.stdout.split(), "-lm")
    shell("./decay", timeout=120)
