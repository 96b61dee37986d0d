"""The examples, and their pictures."""
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, ROOT, in_window, refused, run, shell, solve
from matplotlib.image import imread

SMALL = [
    "volterra",
    "diffusion -cells 16 -levels 2",
    "diffusion -dim 3 -cells 8",
    "poisson_benchmark",
    "magnetotellurics",
    "deblur -pixels 25",
]


@pytest.mark.parametrize("example", SMALL)
def test_an_example_passes_the_check_and_agrees_on_any_ranks(example):
    program, _, options = example.partition(" ")
    serial = solve(program, options, "-ivanov_check_derivatives -ivanov_rtol 1e-5 -output_data y1.txt")
    assert (
        in_window(serial) and all(test["passed"] for test in serial["derivative_tests"]) and serial["derivative_tests"]
    )
    for ranks in (2, 3):
        parallel = solve(program, options, "-ivanov_rtol 1e-5 -output_data y.txt", ranks=ranks)
        assert np.loadtxt("y.txt") == pytest.approx(np.loadtxt("y1.txt"), rel=1e-7, abs=1e-10)
        assert np.linalg.norm(parallel["x"] - serial["x"]) < 1e-3 * np.linalg.norm(serial["x"])


def test_heat_has_a_right_gradient_and_agrees_on_two_ranks():
    serial = solve("heat", "-cells 12 -ivanov_check_derivatives")
    parallel = solve("heat", "-cells 12", ranks=2)
    assert in_window(serial) and in_window(parallel) and serial["derivative_tests"][0]["passed"]
    assert serial["relative_error"] < 0.3 and serial["counts"]["forward"] <= 35 and "quasi-Newton" in serial["message"]
    assert np.linalg.norm(parallel["x"] - serial["x"]) < 1e-2 * np.linalg.norm(serial["x"])


def test_an_example_leaks_nothing():
    done = run(
        "diffusion",
        "-cells 16 -levels 2 -ivanov_certify -ivanov_checkpoint c.h5 -output x.h5 -malloc_dump",
        "-objects_dump",
        ranks=2,
    )
    assert "never freed" not in done.stdout and " bytes " not in done.stdout + done.stderr


def test_diffusion_writes_for_paraview():
    x = solve("diffusion", "-cells 8")["x"]
    content = Path("x.vts").read_bytes()
    assert b'Name="truth' in content and b'Name="reconstruction' in content and x.tobytes() in content
    assert "cannot be halved" in refused("diffusion", "-cells 30 -levels 3")


def test_levels_spare_the_finest_level():
    one = solve("diffusion", "-cells 256", ranks=2)
    many = solve("diffusion", "-cells 256 -levels 4", ranks=2)
    assert in_window(one) and in_window(many)
    assert many["levels"][-1]["counts"]["pde_solves"] <= 0.4 * one["counts"]["pde_solves"]


def picture(name):
    image = imread(name)
    assert image[..., :3].std() > 0.05
    return image.shape


def test_the_figures_of_the_paper_come_from_one_command():
    shell(sys.executable, ROOT / "examples/volterra/paper.py", BUILD / "bin/volterra", "figures")
    for name in ("reconstructions", "radii", "curvature", "spikes"):
        assert picture(f"figures/{name}.png") == picture(ROOT / f"docs/figures/{name}.png")
