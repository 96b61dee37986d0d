"""PETSc's own TAO tutorials, switched to Ivanov by options alone."""
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import ON_DEBIAN, SWITCH, cached, shell


def compile_tutorial(source, compiler="mpicc"):
    """From the examples of the PETSc that the library was built with."""
    root = Path(*(["/usr/share/petsc", *cached("IVANOV_PETSC_SERIES")] if ON_DEBIAN else cached("IVANOV_PETSC_PREFIX")))
    found = [path for path in (root / "src/tao", root / "share/petsc/examples/src/tao") if path.is_dir()]
    if not found:
        pytest.skip("this PETSc was installed without its examples")
    flags = cached("IVANOV_PETSC_CFLAGS") + cached("IVANOV_PETSC_LDFLAGS")
    flags += [f"-Wl,-rpath,{folder}" for folder in cached("IVANOV_PETSC_LIBRARY_DIRS")]
    shell(*compiler.split(), found[0] / source, "-o", "tutorial", *flags, "-lm")


def tutorial(source, options, ranks=1, status=0, compiler="mpicc"):
    compile_tutorial(source, compiler)
    words = [*SWITCH, "-ivanov_summary", "s.json", *options.split()]
    done = shell("mpirun", "-n", ranks, "./tutorial", *words, status=status, timeout=120)
    return done, json.loads(Path("s.json").read_text()) if done.returncode == 0 else None


def test_chwirut1_reaches_the_certified_sum_of_squares():
    done, summary = tutorial("leastsquares/tutorials/chwirut1.c", "-ivanov_rho 1 -tao_monitor -tao_view")
    assert 2 * summary["misfit"] == pytest.approx(2384.4771393, abs=1e-7) and summary["reason"] == "interior"
    assert len(re.findall(r"\d+ TAO, +Function value", done.stdout)) == summary["steps"] + 1
    assert "type: ivanov" in done.stdout and "Solution converged" in done.stdout
    assert re.search(rf"number of (function|residual) evaluations={summary['counts']['forward']}\b", done.stdout)


def test_eptorsion2_meets_the_optimality_conditions():
    _, summary = tutorial(
        "unconstrained/tutorials/eptorsion2.c",
        "-ivanov_rho 1 -ivanov_rtol 1e-9 -tao_view_solution binary:x.bin",
        ranks=2,
    )
    x = np.fromfile("x.bin", ">f8", offset=8)
    second_difference = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1)
    gradient = (np.kron(second_difference, np.eye(10)) + np.kron(np.eye(10), second_difference)) @ x - 5 / 11**2
    assert summary["lambda"] > 0 and x @ x == pytest.approx(1)
    assert np.linalg.norm(gradient + summary["lambda"] * x) < 1e-8


@pytest.mark.parametrize("way", ["PETSC_OPTIONS", ".petscrc"])
def test_a_program_switches_without_its_command_line(way):
    compile_tutorial("unconstrained/tutorials/rosenbrock1.c")
    words = " ".join(map(str, [*SWITCH, "-ivanov_rho 1 -ivanov_summary s.json"]))
    if way == ".petscrc":
        Path(way).write_text(words.replace(" -", "\n-") + "\n")
    shell("./tutorial", env={**os.environ, way: words}, timeout=120)
    # Rosenbrock's function is least on the unit disc at (0.7864, 0.6177); the tutorial's alpha is 99, not 100.
    assert json.loads(Path("s.json").read_text())["misfit"] == pytest.approx(0.04567, abs=2e-5)


def test_a_fortran_program_switches_too(debian_petsc):
    _, summary = tutorial(
        "unconstrained/tutorials/rosenbrock1f.F90", "-ivanov_rho 10", compiler="mpif90 -ffree-line-length-0"
    )
    assert summary["reason"] == "interior" and summary["misfit"] < 1e-12


@pytest.mark.parametrize("name, options", [("jbearing2", "-mx 12 -my 10"), ("plate2", "-mx 10 -my 8 -bmx 6 -bmy 4")])
def test_bound_constrained_tutorials_reach_their_own_solvers_objective(name, options):
    _, summary = tutorial(f"bound/tutorials/{name}.c", f"-ivanov_rho 1e4 {options}", ranks=2)
    own = shell("./tutorial", *options.split(), "-tao_view", timeout=120).stdout
    assert summary["reason"] == "interior" and summary["on_lower_bound"] > 0
    assert summary["misfit"] == pytest.approx(float(re.search(r"Objective value=(\S+)", own)[1]), rel=1e-5)


def test_chwirut2_needs_no_jacobian():
    done, summary = tutorial("leastsquares/tutorials/chwirut2.c", "-ivanov_rho 1")
    assert 2 * summary["misfit"] == pytest.approx(2384.4771393, abs=1e-5) and summary["reason"] == "interior"
    assert "differences of the residual stand in" in done.stderr


def test_a_program_on_tsadjoint_reaches_its_minimum():
    options = "-ivanov_rho 1e4 -implicitform 0 -ts_type rk -ts_adapt_type none -mu 10 -ts_dt 0.1"
    _, summary = tutorial("../ts/tutorials/ex20opt_p.c", options)
    assert summary["converged"] and summary["misfit"] < 1e-10 * summary["history"][0]["misfit"]
