"""The slow runs on measured data: gravity at Laguna del Maule on its full mesh, and the tank in total variation."""
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from conftest import ROOT, shell, solve


def test_a_smooth_and_a_compact_body_fit_the_survey(data, package):
    files = ["--survey", data / "gravity/LdM_grav_obs.grv", "--mesh", data / "gravity/craig_chile.msh"]
    shell(sys.executable, ROOT / "examples/python/gravity.py", *files)
    sigma = np.loadtxt(files[1], skiprows=1)[:, 4]
    supports = []
    for name in "smooth", "compact":
        summary, x = json.loads(Path(f"gravity_{name}.json").read_text()), np.load(f"gravity_{name}.npy")
        assert summary["converged"] and x.shape == (40, 69, 69) and -0.6 <= x.min() and x.max() <= 0.3
        # The published model fits to 0.057 mGal.
        assert np.sqrt(2 * summary["misfit"] * np.mean(sigma**2) / len(sigma)) < 0.057
        supports.append(np.sum(abs(x) > 0.01))
    assert "local minimiser" in summary["message"] and supports[1] < supports[0] / 3 and Path("gravity.png").exists()


@pytest.mark.parametrize("target, aim", [(1, "middle"), (2, "fitted")])
def test_the_tank(data, target, aim):
    """The middle of the window fits the second target so loosely that total variation swells its objects."""
    truth = np.array([0, -1, 1])[scipy.io.loadmat(data / f"tank/true{target}.mat")["truth"]]
    inside = np.hypot(*np.meshgrid(*2 * [np.arange(256) - 127.5])) < 128

    def figures(ball):
        files = ["-reference", data / "tank/ref.mat", "-data", data / f"tank/data{target}.mat"]
        summary = solve("impedance", *files, "-sigma 0.005 -output_image image.npy -ball", ball, "-ivanov_aim", aim)
        assert summary["converged"]
        return np.corrcoef(np.load("image.npy")[inside], truth[inside])[0, 1], summary["counts"]["pde_solves"]

    (smooth, solves), (sharp, more_solves) = figures("quadratic"), figures("tv")
    assert sharp > smooth and more_solves <= 3 * solves
