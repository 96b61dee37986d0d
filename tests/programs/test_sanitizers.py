"""The unit tests with 64-bit indices, under the sanitizers."""
import os

from conftest import BUILD, ROOT, shell

SANITIZERS = "-fsanitize=address,undefined -fno-sanitize-recover=all"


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
        "-DIVANOV_WITH_PYTHON=OFF",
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
    # Unoptimised code is slow, and more draws or larger meshes reach no other lines.
    longest = "Noise.Levels*:Noise.Honest*:Noise.Nor*:Levels.ALevelThatIs*:Mesh.Iterations*:Properties.Beyond*"
    longest += ":Pde.ARunFollowsACurvedValley*:Recycling.ManySources*"
    command = ["mpirun", "-n", 2, folder / "bin/unit_tests", "--gtest_brief=1", f"--gtest_filter=-{longest}"]
    done = shell(*command, env=environment, timeout=1500)
    assert "[  PASSED  ]" in done.stdout and "ERROR: AddressSanitizer" not in done.stderr
    assert "runtime error" not in done.stderr and "ivanov::" not in done.stderr
