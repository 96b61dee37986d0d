"""The README's program and the tutorial's, built outside the checkout in each way that users do."""
import os
import re
import shutil
import site
import sys
from pathlib import Path

import pytest
from conftest import BUILD, ROOT, cached, refused, shell

CONSUMER = """cmake_minimum_required(VERSION 3.21)
project(consumer CXX)
{find}
add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE Ivanov::ivanov)
"""
AROUND_THE_README = """#include <ivanov/ivanov.hpp>
int main(int argc, char** argv) {
  return ivanov::Program::main(argc, argv, "", [](ivanov::Program&) {
    const auto x = ivanov::make_vector(PETSC_COMM_WORLD, 9), data = ivanov::duplicate(x), work = ivanov::duplicate(x);
    VecSet(data, 4);
    const auto forward = [](Vec at, Vec y) { return !VecCopy(at, y) && !VecExp(y); };
    const auto tangent = [&](Vec at, Vec v, Vec out) { forward(at, work), VecPointwiseMult(out, work, v); };
    const auto adjoint = tangent;
%s
    return summary.converged && std::abs(std::exp(ivanov::ReadView(x)[0]) - 4) < 0.05 ? 0 : 1;
  });
}
"""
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
    return summary.converged && ivanov::ReadView(deviation)[0] > 0 && !resolved.empty() ? 0 : 1;
  });
}
"""


def code_blocks(page):
    return re.findall(r"```cpp\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def write_consumer(find, source=None):
    Path("consumer").mkdir()
    Path("consumer/CMakeLists.txt").write_text(CONSUMER.format(find=find))
    Path("consumer/main.cpp").write_text(source or AROUND_THE_README % code_blocks("README.md")[0])


def build_and_run(*options, arguments=(), **environment):
    environment = {**os.environ, **environment}
    shell("cmake", "-S", "consumer", "-B", "built", "-G", "Ninja", *options, env=environment)
    shell("cmake", "--build", "built", "--parallel", os.cpu_count(), env=environment)
    return shell("mpirun", "-n", 2, "built/consumer", *arguments, timeout=120)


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


def use_package_in(prefix, folder):
    """From a folder outside the checkout, with the library of that very tree."""
    program = """import ivanov
result = ivanov.solve([[1, 0], [0, 2]], [1, 1], sigma=0.1)
result.plot("p.png")
print(result.reason, *{line.split()[-1] for line in open("/proc/self/maps") if "ivanov" in line.split("/")[-1]})"""
    words = shell(sys.executable, "-c", program, env={**os.environ, "PYTHONPATH": folder}, timeout=120).stdout.split()
    assert words[0] == "discrepancy" and Path(words[1]).is_relative_to(prefix) and Path("p.png").exists()
    assert (folder / "ivanov/py.typed").exists() and (folder / "ivanov/fenicsx/__init__.py").exists()


def test_the_installed_python_package_is_relocatable(package, installed):
    use_package_in(installed, installed / cached("IVANOV_PYTHON_FOLDER")[0])


def test_a_build_without_python_leaves_the_package_out():
    done = shell("cmake", "-S", ROOT, "-B", "built", "-G", "Ninja", "-DCMAKE_DISABLE_FIND_PACKAGE_Python=ON")
    assert "No Python package" in done.stdout
    planned = shell("ninja", "-C", "built", "-t", "commands", "all", "programs").stdout
    assert "libivanov.so" in planned and "python" not in planned.replace(str(Path.cwd()), "")


def test_the_tutorial_is_a_working_program(installed):
    write_consumer("find_package(Ivanov REQUIRED)", "".join(code_blocks("docs/tutorial.md")))
    done = build_and_run(f"-DCMAKE_PREFIX_PATH={installed}", arguments=["-ivanov_check_derivatives"])
    assert "Converged (discrepancy)" in done.stdout and float(re.search(r"error +(\S+)", done.stdout)[1]) < 0.2


def test_the_manuals_examples_of_prior_knowledge_are_a_working_program(installed):
    write_consumer("find_package(Ivanov REQUIRED)", AROUND_KNOWLEDGE % "".join(code_blocks("docs/knowledge.md")))
    build_and_run(f"-DCMAKE_PREFIX_PATH={installed}")


def test_pkg_config_serves_a_makefile(installed):
    folder = next(installed.glob("lib*/**/pkgconfig"))
    flags = shell("pkg-config", "--cflags", "--libs", "ivanov", env={**os.environ, "PKG_CONFIG_PATH": folder})
    shell("mpicc", ROOT / "examples/tao/decay.c", "-o", "decay", *flags.stdout.split(), "-lm")
    shell("./decay", timeout=120)


def test_the_debian_package(debian_petsc):
    shell("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", Path.cwd())
    (package,) = Path().glob("*.deb")
    depends = shell("dpkg-deb", "--field", package, "Depends").stdout
    for name in ("libpetsc-real3.18", "libslepc-real3.18-dev", "libhdf5-openmpi", "libopenmpi3", "python3-matplotlib"):
        assert name in depends
    shell("dpkg-deb", "--extract", package, "unpacked")
    (folder,) = (path.parents[1] for path in Path("unpacked").rglob("ivanov/py.typed"))
    assert f"/{folder.relative_to('unpacked')}" in site.getsitepackages() and "python3-petsc4py-real" in depends
    use_package_in(Path("unpacked").resolve(), folder.resolve())
    write_consumer("find_package(Ivanov REQUIRED)")
    build_and_run(f"-DCMAKE_PREFIX_PATH={Path('unpacked/usr').resolve()}")


def test_fetch_content_builds_the_library_alone_with_petsc_in_cpath_and_no_optional_libraries():
    for name in ("cmake", "include", "src", "examples", "tests"):
        shutil.copytree(ROOT / name, Path("origin") / name)
    shutil.copy(ROOT / "CMakeLists.txt", "origin")
    for words in (["init", "-b", "main"], ["add", "."], ["commit", "-m", "Copy"]):
        shell("git", "-C", "origin", "-c", "user.name=test", "-c", "user.email=test@localhost", *words)
    write_consumer(
        f"include(FetchContent)\nFetchContent_Declare(Ivanov GIT_REPOSITORY {Path('origin').resolve().as_uri()} "
        "GIT_TAG main)\nFetchContent_MakeAvailable(Ivanov)"
    )
    without = [f"-DIVANOV_WITH_{name}=OFF" for name in ("ZLIB", "LIBZIP", "MATIO")]
    options = ["-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", "-DIVANOV_PRECOMPILE=ON", *without]
    build_and_run(*options, CPATH=":".join(cached("IVANOV_SLEPC_INCLUDE_DIRS")))
    commands = Path("built/compile_commands.json").read_text()
    assert not re.search("-Wall|-Werror|-O3|examples/|tests/|cli/main", commands)
    assert "CMAKE_BUILD_TYPE:STRING=\n" in Path("built/CMakeCache.txt").read_text()

    (bare,) = Path("built").resolve().rglob("libivanov.so")
    for start, library in ((b"\x1f\x8b", "zlib"), (b"PK\3\4", "libzip"), (b"MATLAB 5", "matio")):
        Path("a").write_bytes(start)
        message = refused("ivanov", "solve -matrix a -data a -sigma 1", env={**os.environ, "LD_PRELOAD": str(bare)})
        assert f"built without {library}" in message
