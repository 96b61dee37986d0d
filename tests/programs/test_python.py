"""Python programs as users run them. tests/python tests the package from within."""
import importlib.util
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import COMPLEX, ROOT, page, shell, solve

EXAMPLE = ROOT / "examples/fenicsx/conductivity.py"
pytestmark = pytest.mark.usefixtures("package")
with_dolfinx = pytest.mark.skipif(not importlib.util.find_spec("dolfinx"), reason="DOLFINx is not installed")


def python(*arguments, ranks=1):
    return shell("mpirun", "-n", ranks, sys.executable, *arguments, timeout=400)


def test_the_readme_gives_the_answer_of_the_program(small):
    expected = solve("ivanov", small, "-sigma 0.8 -lower 0")["x"]
    python(
        "-c",
        f"import numpy as np\nA, y = np.load('A.npy'), np.load('y.npy')\n{page('README.md')}np.save('p', result.x)",
    )
    assert np.load("p.npy") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["python", "edges", "waves"])
def test_the_manuals_examples_run(name):
    assert "Converged" in python("-W", "error::RuntimeWarning", "-c", page(f"docs/{name}.md")).stdout


def for_this_dolfinx(program):
    """The manual has today's calls and real constants. Debian 12's DOLFINx 0.5.2 knew some of them by other names."""
    if COMPLEX:
        program = re.sub(r"fem\.Constant\(\w+, |fem\.dirichletbc\(", r"\g<0>(1 + 0j) * ", program)
    if importlib.util.find_spec("basix.ufl"):
        return program
    element = 'x=nodes, e=basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))'
    for new, old in {
        element: 'nodes, ufl.Mesh(ufl.VectorElement("Lagrange", "triangle", 1))',
        'basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))': 'ufl.VectorElement("Lagrange", "triangle", 2)',
        'fem.functionspace(block, ("Lagrange", 1, (2,)))': 'fem.VectorFunctionSpace(block, ("Lagrange", 1))',
        "basix.ufl.element": "ufl.FiniteElement",
        "basix.ufl.mixed_element": "ufl.MixedElement",
        "import basix.ufl": "",
        "fem.functionspace": "fem.FunctionSpace",
    }.items():
        program = program.replace(new, old)
    return program


@with_dolfinx
def test_the_tutorial_is_a_working_program():
    output = python("-c", for_this_dolfinx(page("docs/tutorial.md")), ranks=2).stdout
    errors = [float(each) for each in re.findall(r"  error +(\S+)", output)]
    assert output.count("Converged (discrepancy)") == len(errors) >= 2 and max(errors) < 0.2


@with_dolfinx
def test_the_fenicsx_example_depends_on_neither_ranks_nor_mesh():
    def summary(*arguments, ranks=1):
        python("-c", for_this_dolfinx(EXAMPLE.read_text()), *arguments, ranks=ranks)
        return json.loads(Path("conductivity.json").read_text())

    one, two, coarse = summary(), summary(ranks=2), summary(400)
    assert one["reason"] == coarse["reason"] == "discrepancy" and one["relative_error"] < 0.3
    assert one["on_lower_bound"] > 0 and one["counts"]["model_products"] > 0 and one["error_bar_counts"]
    for key in "rho", "misfit", "relative_error":
        assert two[key] == pytest.approx(one[key], rel=1e-3)
    assert one["steps"] <= coarse["steps"] + 1
    assert Path("conductivity.png").exists() and len(EXAMPLE.read_text().splitlines()) <= 60


@with_dolfinx
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "name, cells, errors, suffix",
    [
        ("resistivity", 12, [0.4], "xdmf"),
        ("elastography", 16, [0.04, 0.16], "png"),
        ("friction", 40, [0.2], "png"),
        ("plume", 20, [0.15], "png"),
    ],
)
def test_the_examples_find_their_truths(name, cells, errors, suffix, ranks):
    program = EXAMPLE.with_stem(name).read_text()
    python("-c", for_this_dolfinx(program), cells, ranks=ranks)
    summary = json.loads(Path(f"{name}.json").read_text())
    found = [each["relative_error"] for each in summary["fields"] or [summary]]
    assert summary["converged"] and len(found) == len(errors) and np.less(found, errors).all(), found
    assert Path(f"{name}.{suffix}").exists() and len(program.splitlines()) <= 60


@with_dolfinx
@pytest.mark.skipif(not COMPLEX, reason="the example needs a complex PETSc")
def test_the_lens_from_sources_of_unknown_strength():
    program = EXAMPLE.with_stem("helmholtz").read_text()
    output = python("-c", for_this_dolfinx(program), 24, 2, ranks=2).stdout
    summary = json.loads(Path("helmholtz.json").read_text())
    assert summary["converged"] and summary["relative_error"] < 0.15 and float(output.split()[-1]) < 0.1
    assert Path("helmholtz.png").exists() and len(program.splitlines()) <= 60


def test_ctrl_c_ends_a_program_that_never_returns_to_python():
    program = """import ivanov, numpy as np, scipy.sparse
values = np.logspace(0, -8, 200000)
ivanov.solve(scipy.sparse.diags(values), values, rho=1e5, rtol=1e-12, monitor=True, summary="s.json")"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"lambda" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1].decode()
        finally:
            process.kill()
    assert "KeyboardInterrupt" in errors and "PETSC ERROR" not in errors and process.returncode == -signal.SIGINT
    assert json.loads(Path("s.json").read_text())["reason"] == "interrupted"


def test_a_program_ends_cleanly_with_objects_and_an_exception_still_held():
    program = """import ivanov, numpy as np
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator
data = PETSc.Vec().createMPI(9)
data.set(1)
kept = ivanov.solve(LinearOperator((9, 9), np.negative, np.negative), data, sigma=0.1, error_bars=True)
broken = LinearOperator((9, 9), lambda v: 1 / 0, lambda v: 1 / 0, dtype=float)
try:
    ivanov.misfit_hessian(ivanov.Problem(lambda x: data, data, jacobian=broken), data)
except ZeroDivisionError:
    print("caught")"""
    done = python("-c", program, ranks=2)
    assert done.stdout.count("caught") == 2 and done.stderr == ""
