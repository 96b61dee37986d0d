"""The examples, and their pictures."""
import sys
from pathlib import Path
from xml.etree import ElementTree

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
    "impedance -edges 1 -sigma 0.03",
]


@pytest.mark.parametrize(
    "options", ["-levels 2", "-ivanov_ball tv -ivanov_recycle false", "-ivanov_error_bars", "-dim 3"]
)
def test_groups_of_ranks_share_the_sources(options):
    options = f"-cells 16 -sources 6 -ivanov_rtol 1e-4 {options}"
    one = solve("diffusion", options)
    for groups, ranks in (3, 3), (2, 4):
        shared = solve("diffusion", options, "-ensemble", groups, ranks=ranks)
        assert in_window(shared) and shared["x"] == pytest.approx(one["x"], abs=0.02)
        assert shared["counts"]["pde_solves"] <= 1.3 * one["counts"]["pde_solves"]


def test_groups_that_do_not_fit_are_refused():
    assert "must divide" in refused("diffusion", "-cells 8 -ensemble 2", ranks=3)
    assert "only 2 sources" in refused("diffusion", "-cells 8 -sources 2 -ensemble 3", ranks=3)
    assert "missing/x.txt" in refused("diffusion", "-cells 8 -ensemble 2 -output missing/x.txt", ranks=2)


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


def test_heat_has_right_derivatives_and_one_answer_with_or_without_products():
    serial = solve("heat", "-cells 12 -ivanov_check_derivatives")
    assert in_window(serial) and serial["relative_error"] < 0.3 and serial["counts"]["model_products"] > 0
    assert serial["derivative_tests"] and all(test["passed"] for test in serial["derivative_tests"])
    alone = solve("heat", "-cells 12 -derivatives gradient")
    assert alone["counts"]["forward"] <= 35 and "quasi-Newton" in alone["message"]
    iterative = solve("heat", "-cells 12 -ksp_type cg -pc_type jacobi", ranks=2)
    assert iterative["counts"]["krylov_iterations"] > 0
    for other in alone, iterative:
        assert in_window(other) and np.linalg.norm(other["x"] - serial["x"]) < 1e-2 * np.linalg.norm(serial["x"])
    assert solve("heat", "-cells 12 -ts_type cn")["misfit"] != pytest.approx(serial["misfit"], rel=1e-3)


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


@pytest.mark.parametrize("options", ["-cells 32 -levels 2 -sources 12", "-dim 3 -cells 16"])
def test_levels_and_checkpoints_recycle(options):
    exact = solve("diffusion", options, "-ivanov_recycle false")
    recycled = solve("diffusion", options, ranks=2)
    solve("diffusion", options, "-ivanov_checkpoint c.h5 -ivanov_max_it 2", status=1)
    resumed = solve("diffusion", options, "-ivanov_resume c.h5", ranks=2)
    for summary in (recycled, resumed):
        assert in_window(summary) and np.linalg.norm(summary["x"] - exact["x"]) < 3e-3 * np.linalg.norm(exact["x"])
        assert summary["counts"]["model_products"] > 0
    assert recycled["levels"][-1]["counts"]["pde_solves"] < 0.6 * exact["levels"][-1]["counts"]["pde_solves"]


def paraview_arrays(path):
    head, _, raw = Path(path).read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    arrays = {}
    for array in ElementTree.fromstring(head + b"</VTKFile>").iter("DataArray"):
        kind, offset = np.dtype(array.get("type").lower()), int(array.get("offset"))
        count = np.frombuffer(raw, "<u8", 1, offset)[0] // np.uint64(kind.itemsize)
        arrays[array.get("Name")] = np.frombuffer(raw, kind, count, offset + 8)
    return arrays


@pytest.mark.parametrize("ranks", [1, 2])
def test_impedance_finds_the_rods_and_writes_its_mesh(ranks):
    summary = solve("impedance", "-output_image image.npy", ranks=ranks)
    image, arrays = np.load("image.npy"), paraview_arrays("image.vtu")
    assert in_window(summary) and summary["counts"]["pde_solves"] <= 33 * summary["counts"]["forward"]
    # The rods are at (-0.045, 0.03) and (0.04, -0.04), in a square of side 0.23.
    assert image.shape == (256, 256) and image[0, 0] == 0 and image[94, 78] > 0.7 and image[172, 172] < -0.7
    corners = arrays["Position"].reshape(-1, 3)[arrays["connectivity"].reshape(-1, 3)]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2] / 2
    assert areas.min() > 0 and areas.sum() == pytest.approx(96 * 0.115**2 * np.sin(np.pi / 96))
    assert arrays["reconstruction"].tolist() == summary["x"].tolist() and set(arrays["types"]) == {5}
    assert arrays["offsets"].tolist() == list(range(3, 3 * len(areas) + 1, 3))
    assert "give both -reference and -data" in refused("impedance", "-data x.npy")


def test_levels_spare_the_finest_level():
    one = solve("diffusion", "-cells 256 -ivanov_recycle false", ranks=2)
    many = solve("diffusion", "-cells 256 -levels 4 -ivanov_recycle false", ranks=2)
    assert in_window(one) and in_window(many)
    assert many["levels"][-1]["counts"]["pde_solves"] <= 0.4 * one["counts"]["pde_solves"]


def picture(name):
    image = imread(name)
    assert image[..., :3].std() > 0.05
    return image.shape


def test_the_figures_of_the_paper_come_from_one_command():
    shell(sys.executable, ROOT / "examples/volterra/paper.py", BUILD / "bin/volterra", "figures")
    for name in ("reconstructions", "radii", "curvature", "spikes"):
        assert picture(f"figures/{name}.png") == pytest.approx(picture(ROOT / f"docs/figures/{name}.png"), abs=1)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_host_that_knows_only_petsc(ranks):
    assert run("guest", ranks=ranks).stdout == ""
