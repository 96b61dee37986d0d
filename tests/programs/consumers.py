"""Programs outside the checkout that use an installed Ivanov."""
import os
import re
import shutil
import sys
from pathlib import Path

from conftest import ROOT, shell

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


def use_package_in(prefix, folder):
    """From a folder outside the checkout, with the library of that very tree."""
    program = """import ivanov
result = ivanov.solve([[1, 0], [0, 2]], [1, 1], sigma=0.1)
result.plot("p.png")
print(result.reason, *{line.split()[-1] for line in open("/proc/self/maps") if "ivanov" in line.split("/")[-1]})"""
    words = shell(sys.executable, "-c", program, env={**os.environ, "PYTHONPATH": folder}, timeout=120).stdout.split()
    assert words[0] == "discrepancy" and Path(words[1]).is_relative_to(prefix) and Path("p.png").exists()
    assert (folder / "ivanov/py.typed").exists() and (folder / "ivanov/fenicsx/__init__.py").exists()


def repository():
    """The URL of a new repository with the project's files as they are now."""
    for name in ("cmake", "include", "src", "examples", "tests"):
        shutil.copytree(ROOT / name, Path("origin") / name)
    for name in ("CMakeLists.txt", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, "origin")
    for words in (["init", "-b", "main"], ["add", "."], ["commit", "-m", "Copy"]):
        shell("git", "-C", "origin", "-c", "user.name=test", "-c", "user.email=test@localhost", *words)
    return Path("origin").resolve().as_uri()
