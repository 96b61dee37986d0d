"""The balls tv and l1 from the programs and the examples."""
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import ROOT, in_window, refused, shell, solve

sys.path.append(str(ROOT / "tests/python/package"))
from cones import forward_differences, least_variation  # noqa: E402

SHAPE, SPACING, SIGMA = (6, 9), (1, 2), 0.02
FILES = f"solve -matrix A.npy -data y.npy -sigma {SIGMA}"


@pytest.fixture
def assert_least():
    """Saves a blurred block, and gives a check of a summary against an interior-point method."""
    places = np.indices(SHAPE).reshape(2, -1).T
    matrix = np.exp(-np.sum((places[:, None] - places) ** 2, axis=2) / 2)
    noise = np.random.default_rng(1).normal(size=len(matrix))
    data = matrix @ (abs(places - [2, 4]).max(axis=1) < 2) + SIGMA * noise / np.sqrt(np.mean(noise**2))
    for name, array in dict(A=matrix, y=data, prior=np.zeros(SHAPE)).items():
        np.save(name, array)

    def check(summary, terms, weights=1.0, **box):
        x, scaled = summary["x"].ravel(), matrix / SIGMA
        best, _ = least_variation(
            lambda x: scaled @ x - data / SIGMA, lambda x: scaled, summary["misfit"], x, terms, weights, **box
        )
        assert in_window(summary) and np.linalg.norm(x - best) <= 0.02 * np.linalg.norm(best)
        assert summary["rho"] == pytest.approx(np.sum(weights * np.linalg.norm(terms @ x, axis=0)))

    return check


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_grid_of_the_prior_or_own_differences(assert_least, ranks):
    terms, weights = forward_differences(SHAPE, SPACING), np.linspace(1, 3, 54)
    summary = solve("ivanov", FILES, "-ball tv -prior prior.npy -spacing 1,2 -lower 0", ranks=ranks)
    assert (summary["ball"], summary["method"], summary["x"].shape) == ("tv", "primal_dual", SHAPE)
    assert_least(summary, terms, 2, lower=0)
    scipy.io.mmwrite("D.mtx", scipy.sparse.coo_matrix(np.vstack(terms)))
    np.save("w", weights)
    own = "-ball tv -differences D.mtx -components 2 -difference_weights w.npy"
    assert_least(solve("ivanov", FILES, own, ranks=ranks), terms, weights)
    assert_least(solve("ivanov", FILES, "-ball l1 -ball_weights w.npy", ranks=ranks), np.eye(54)[None], weights)


def test_a_checkpoint_resumes_on_other_ranks(assert_least):
    given = FILES + " -ball tv -prior prior.npy"
    assert solve("ivanov", given, "-ivanov_max_it 3 -ivanov_checkpoint c.h5", status=1)["reason"] == "max_iterations"
    assert_least(solve("ivanov", given, "-ivanov_resume c.h5", ranks=2), forward_differences(SHAPE))


def test_messages_say_what_to_give(assert_least):
    np.save("D", np.eye(53))
    for options, message in {
        "-ball tv": "give -prior as a file with an array of its shape",
        "-ball l1 -differences D.npy": "a column for each entry of x",
        "-differences A.npy": "need -ball tv or -ball l1",
        "-ball tv -differences A.npy -components 4": "must divide the 54 rows",
        "-ball tv -prior prior.npy -spacing 1,x": "-spacing 1,x",
        "-ball tv -prior prior.npy -length 2": "take the place of a metric",
        "-ball round": "tv",
    }.items():
        assert message in refused("ivanov", FILES, options, "-output x.npy")


def test_inclusions_on_levels_with_recycling_and_on_two_ranks():
    given = "-cells 32 -sources 8 -truth sharp -ivanov_aim middle"
    smooth = solve("diffusion", given)
    exact = solve("diffusion", given, "-ball tv -ivanov_recycle false")
    recycled = solve("diffusion", given, "-ball tv")
    levels = solve("diffusion", given, "-ball tv -levels 2", ranks=2)
    assert in_window(exact) and exact["relative_error"] < 0.9 * smooth["relative_error"]
    assert recycled["counts"]["pde_solves"] < exact["counts"]["pde_solves"] / 2
    for other in recycled, levels:
        assert in_window(other) and np.linalg.norm(other["x"] - exact["x"]) < 0.03 * np.linalg.norm(exact["x"])


def example(name, summary, *arguments):
    shell(sys.executable, ROOT / f"examples/python/{name}.py", *arguments)
    assert Path(f"{name}.png").exists()
    return json.loads(Path(summary).read_text())


@pytest.mark.parametrize("disc, error", [("ta", 0.11), ("tb", 0.21)])
def test_the_discs_from_twelve_views(data, package, disc, error):
    start = f"{data}/xray/htc2022_{disc}_full"
    summary = example("xray", "xray.json", "--scan", f"{start}.mat", "--truth", f"{start}_recon_fbp_seg.png")
    assert in_window(summary) and summary["relative_error"] <= error
    assert max(summary["counts"]["jacobian"], summary["counts"]["adjoint"]) <= 250


def test_a_buried_block(package):
    compact, smooth = example("gravity", "gravity_compact.json"), json.loads(Path("gravity_smooth.json").read_text())
    assert compact["converged"] and smooth["converged"] and compact["relative_error"] < smooth["relative_error"] / 2
