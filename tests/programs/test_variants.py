"""Other builds of PETSc, the sanitizers, and a host program."""
import os
from pathlib import Path

import pytest
from conftest import BUILD, ROOT, run, shell

SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_host_that_knows_only_petsc(ranks):
    assert run("guest", ranks=ranks).stdout == ""


@pytest.mark.parametrize(
    "version, defines, reason",
    [
        ("3.18.0", ["COMPLEX", "REAL_DOUBLE"], "needs real scalars"),
        ("3.18.0", ["REAL_SINGLE"], "needs double precision"),
        ("3.15.5", ["REAL_DOUBLE"], "PETSc 3.15.5 is too old"),
    ],
)
def test_a_petsc_that_will_not_do_is_refused(version, defines, reason):
    prefix = Path("petsc").resolve()
    (prefix / "lib/pkgconfig").mkdir(parents=True)
    (prefix / "include").mkdir()
    (prefix / "include/petscconf.h").write_text("".join(f"#define PETSC_USE_{name} 1\n" for name in defines))
    for name in ("PETSc", "SLEPc"):
        (prefix / f"lib/pkgconfig/{name}.pc").write_text(
            f"Name: {name}\nDescription: A stand-in\nVersion: {version}\n" f"Cflags: -I{prefix}/include\n"
        )
    done = shell(
        "cmake",
        "-S",
        ROOT,
        "-B",
        "built",
        status=1,
        env={**os.environ, "PETSC_DIR": prefix, "SLEPC_DIR": prefix, "PETSC_ARCH": ""},
    )
    assert reason in " ".join(done.stderr.split())


def test_64_bit_indices_under_the_sanitizers(debian_petsc):
    """One build serves both, as building is most of the time."""
    folder = BUILD / "wide-sanitized"
    shell(
        "cmake",
        "-S",
        ROOT,
        "-B",
        folder,
        "-G",
        "Ninja",
        "-DIVANOV_TESTS=ON",
        "-DIVANOV_WERROR=ON",
        "-DIVANOV_PRECOMPILE=ON",
        "-DCMAKE_BUILD_TYPE=None",
        f"-DCMAKE_CXX_FLAGS={SANITIZERS}",
        f"-DCMAKE_C_FLAGS={SANITIZERS}",
        "-DPETSC_DIR=/usr/lib/petscdir/petsc64-real",
        "-DSLEPC_DIR=/usr/lib/slepcdir/slepc64-real",
    )
    assert "IVANOV_INDEX_BITS:INTERNAL=64" in (folder / "CMakeCache.txt").read_text()
    shell("cmake", "--build", folder, "--target", "unit_tests", "--parallel", os.cpu_count())
    # Open MPI leaks from modules that it has unloaded, which no suppression can name. So leaks are judged
    # by whether any frame of ours allocated them.
    environment = {**os.environ, "ASAN_OPTIONS": "exitcode=1", "LSAN_OPTIONS": "exitcode=0"}
    done = shell("mpirun", "-n", 2, folder / "bin/unit_tests", "--gtest_brief=1", env=environment, timeout=900)
    assert "[  PASSED  ]" in done.stdout and "ERROR: AddressSanitizer" not in done.stderr
    assert "runtime error" not in done.stderr and "ivanov::" not in done.stderr
