"""The pictures of ivanov-plot, read back from the figures that it draws."""
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from conftest import ROOT, refused, run, solve
from matplotlib.image import imread

sys.path.insert(0, str(ROOT / "src/plot"))
from ivanov_plot.figure import Request, draw  # noqa: E402
from ivanov_plot.files import load_array  # noqa: E402

OUTPUTS = "-output_truth t.npy -output_data y.txt -output_fit f.txt"


def panels(summary, **request):
    """By title, with the files of OUTPUTS."""
    files = {"solution": "x.npy", "truth": "t.npy", "data": "y.txt", "fit": "f.txt", "sigma": "d.txt", "prior": "p.txt"}
    arrays = {name: load_array(Path(file)) for name, file in files.items() if Path(file).exists()}
    return {axes.get_title(): axes for axes in draw(summary, Request(arrays, **request)).axes if axes.get_title()}


def picture(name):
    image = imread(name)
    assert image[..., :3].std() > 0.05
    return image.shape


@pytest.mark.parametrize(
    "example, kind",
    [
        ("volterra -ivanov_certify -ivanov_radius_update nested", "csv"),
        ("diffusion -cells 16 -levels 2", "h5"),
        ("diffusion -dim 3 -cells 8", "bin"),
        ("deblur -pixels 17", "mtx"),
    ],
)
def test_a_run_is_drawn(example, kind):
    program, _, options = example.partition(" ")
    run(program, options, f"-ivanov_summary s.json -output x.{kind}", OUTPUTS)
    run("ivanov-plot", "s.json -o alone.png")
    run("ivanov-plot", f"s.json -o all.png --solution x.{kind} --truth t.npy --data y.txt --fit f.txt")
    assert np.prod(picture("all.png")) > np.prod(picture("alone.png"))


def test_an_image_has_coordinates_and_shares_a_diverging_scale_with_its_truth():
    summary = solve("diffusion", "-cells 16", OUTPUTS)
    found = panels(summary)
    truth, solution = (found[name].collections[0] for name in ("Truth", "Solution"))
    assert (truth.norm.vmin, truth.norm.vmax) == (solution.norm.vmin, solution.norm.vmax)
    assert truth.norm(0.0) == 0.5 and truth.cmap.name == "RdBu_r"
    assert found["Solution"].get_xlim() == found["Solution"].get_ylim() == pytest.approx((-1 / 32, 33 / 32))
    corners = truth.get_coordinates()
    peak = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)[truth.get_array().argmax()]
    assert peak.tolist() == pytest.approx((0.35, 0.6), abs=1 / 32)
    assert found["Misfit"].get_xscale() == "log"
    for kind, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        run("ivanov-plot", f"s.json -o p.{kind} --solution x.npy --panels solution")
        assert Path(f"p.{kind}").read_bytes().startswith(start)


def test_a_volume_is_cut_three_ways():
    summary = solve("diffusion", "-dim 3 -cells 8", OUTPUTS)
    found, volume = panels(summary, slices=[0.25, 0.5, 0.75]), summary["x"].reshape(9, 9, 9)
    for cut, plane in (("x = 0.25", volume[:, :, 2]), ("y = 0.5", volume[:, 4]), ("z = 0.75", volume[6])):
        assert found[f"Solution, {cut}"].collections[0].get_array().ravel().tolist() == plane.ravel().tolist()


@pytest.mark.parametrize("noise", ["-sigma 0.1", "-sigma sigma.npy -output_sigma d.txt", "-ivanov_noise_norm 0.6"])
def test_residuals_are_in_deviations(small, noise):
    sigma = np.linspace(0.1, 0.2, 30) if "npy" in noise else 0.1 if "sigma" in noise else 0.6 / np.sqrt(30)
    np.save("sigma", sigma)
    summary = solve("ivanov", small, noise, "-prior 2 -output_data y.txt -output_fit f.txt", ranks=2)
    (axes,) = panels(summary, panels=["residuals"]).values()
    assert axes.lines[0].get_ydata() == pytest.approx((np.load("y.npy") - np.load("A.npy") @ summary["x"]) / sigma)
    band = axes.patches[0]
    assert sorted(set(band.get_patch_transform().transform(band.get_path().vertices)[:, 1])) == [-2, 2]
    assert summary["prior"] == 2


@pytest.mark.parametrize("file", ["p.mat", "p.npz"])
def test_an_array_is_drawn_as_it_prints_less_a_prior_that_varies(small, file):
    prior = np.linspace(1, 3, 20).reshape(4, 5)
    scipy.io.savemat("p.mat", {"p": prior})
    np.savez("p", p=prior)
    summary = solve("ivanov", small, f"-sigma 0.1 -prior {file} -output_prior p.txt")
    image = panels(summary)["Solution"].collections[0].get_array()
    assert summary["prior"] is None and image.reshape(4, 5).tolist() == (summary["x"] - prior).tolist()


def test_the_plot_refuses_what_it_cannot_draw():
    summary = solve("volterra", "-ivanov_max_it 0", status=1)
    run("ivanov-plot", "s.json -o p.png")
    np.savetxt("three.txt", [1, 2, 3])
    assert "has 3 values" in refused("ivanov-plot", "s.json -o p.png --solution three.txt")
    assert "would overwrite the summary" in refused("ivanov-plot", "s.json -o ./s.json")
    assert "nothing for the panel" in refused("ivanov-plot", "s.json -o p.png --panels residuals")
    Path("newer.json").write_text(json.dumps({**summary, "x": None, "format_version": 2}))
    assert "format 2" in refused("ivanov-plot", "newer.json -o p.png")


def test_the_deviation_is_a_band_or_a_map():
    def drawn(example, options):
        summary = solve(example, options, "-output_deviation e.npy")
        arrays = {"solution": summary["x"], "deviation": np.load("e.npy")}
        return arrays, {axes.get_title(): axes for axes in draw(summary, Request(arrays)).axes}

    arrays, titled = drawn("volterra", "")
    outline = titled["Solution"].collections[0].get_paths()[0].vertices[:, 1]
    assert outline.max() == pytest.approx((arrays["solution"] + 2 * arrays["deviation"]).max())
    assert "Deviation" not in titled
    arrays, titled = drawn("diffusion", "-cells 8")
    assert np.ravel(titled["Deviation"].collections[0].get_array()).tolist() == arrays["deviation"].tolist()
