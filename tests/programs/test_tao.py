"""TAO programs that switch to Ivanov by options alone."""
import json
import sys
from pathlib import Path

import pytest
from conftest import ROOT, SWITCH, run, shell


def figures(output):
    return [float(word) for word in output.splitlines()[-1].split()[1::2]]


def test_the_c_and_python_examples_agree(package):
    misfit, rho, _ = figures(run("tao_decay", "-malloc_dump -objects_dump", ranks=2).stdout)
    assert 0.003 < misfit <= 0.0033
    for ranks in (1, 3):
        done = shell(
            "mpirun",
            "-n",
            ranks,
            sys.executable,
            ROOT / "examples/tao/decay.py",
            *SWITCH,
            "-ivanov_delta",
            0.003,
            timeout=120,
        )
        assert figures(done.stdout) == pytest.approx([misfit, rho], rel=1e-4)


@pytest.mark.parametrize("variant", ["plain", "moved", "residual", "units"])
def test_nist(variant, data, package):
    program = [sys.executable, ROOT / "tests/programs/nist.py", data / "nist", variant, 1]
    runs = [json.loads(line) for line in shell(*program, *SWITCH, "-ivanov_rho", 1e30).stdout.splitlines()]
    missed = [each for each in runs if not (each["solved"] and each["reason"] > 0)]
    assert len(runs) == 54 and len(missed) <= 4, missed
    assert all(each["gain"] < 1e-6 for each in missed), missed


RAISING = """
import sys, petsc4py
petsc4py.init(sys.argv)
from petsc4py import PETSc
calls = []
def objective(tao, x, gradient):
    calls.append(1)
    if len(calls) == 3:
        raise KeyError("mine")
    x.copy(gradient)
    gradient.pointwiseMult(gradient, x)
    return x.dot(gradient).real / 3
x = PETSc.Vec().createSeq(4)
x.set(1)
tao = PETSc.TAO().create()
tao.setObjectiveGradient(objective, None)
tao.compose("ivanov_prior", x)
tao.setFromOptions()
try:
    tao.solve(x)
except (KeyError, PETSc.Error) as error:  # Newer versions of petsc4py wrap it, under any TAO type.
    print("caught", error.__cause__ or error)
tao.solve(x)
print(*x.array.real)
"""


def test_a_python_program_gets_its_own_exception_and_can_compose_a_prior(package):
    Path("raising.py").write_text(RAISING)
    done = shell(sys.executable, "raising.py", *SWITCH, "-ivanov_rho", 1, timeout=120)
    caught, x = done.stdout.splitlines()
    assert caught == "caught 'mine'" and "quasi-Newton" in done.stderr
    assert float(x.split()[0]) < 0.6
