"""Bounds, seminorms, priors, gaps and error bars in the programs, against SciPy."""
import re
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.optimize
from conftest import ROOT, in_window, refused, run, solve

DIFFERENCES = np.diff(np.eye(20), axis=0)
STIFFNESS = DIFFERENCES.T @ DIFFERENCES
MASS = np.diag(np.r_[0.5, np.ones(18), 0.5])
COVARIANCE = 0.01 * 0.2 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
TIGHT = "-ivanov_rtol 1e-7"


@pytest.fixture
def files(small):
    """The inputs that the manual names."""
    for name, array in {"K": STIFFNESS, "B": MASS, "C": COVARIANCE}.items():
        np.save(name, array)
    np.savetxt("upper.txt", np.r_[np.full(10, 2.95), np.full(10, np.inf)])
    cells = [repr(float(value)) for value in np.load("y.npy").tolist()]
    cells[4], cells[9] = "", "NaN"
    np.savetxt("surveys.txt", np.arange(30) // 15)
    np.save("sets", np.outer(np.load("y.npy"), [1, 1.01]))
    Path("gaps.csv").write_text("t,y\n" + "".join(f"s{index},{cell}\n" for index, cell in enumerate(cells)))
    return small


def precision(summary, metric, kept=slice(None), covariance=0.01 * np.eye(30)):
    """The dense Hessian, and the minimiser."""
    matrix = np.load("A.npy")[kept]
    adjoint = np.linalg.solve(covariance[kept][:, kept], matrix).T
    hessian = adjoint @ matrix + summary["lambda"] * metric
    return hessian, np.linalg.solve(hessian, adjoint @ np.load("y.npy")[kept])


def test_the_manuals_commands_run(files):
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("knowledge.md", "statistics.md"))
    commands = re.findall(r"^    (ivanov\S*) (.*)", pages, re.MULTILINE)
    assert len(commands) == 9
    for program, arguments in commands:
        run(program, arguments)
    assert Path("bars.png").stat().st_size > 10000


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_bounds_give_scipys_answer(files, ranks):
    summary = solve("ivanov", files, "-sigma 0.1 -lower 1.09 -upper upper.txt -prior 2", TIGHT, ranks=ranks)
    root = np.sqrt(summary["lambda"])
    stacked = np.r_[10 * np.load("A.npy"), root * np.eye(20)], np.r_[10 * np.load("y.npy"), np.full(20, 2 * root)]
    expected = scipy.optimize.lsq_linear(*stacked, (1.09, np.loadtxt("upper.txt")), method="bvls", tol=1e-14).x
    assert in_window(summary) and summary["x"] == pytest.approx(expected, abs=1e-6)
    assert summary["on_lower_bound"] == np.sum(summary["x"] == 1.09) > 0


def test_the_nmr_spectrum_is_not_negative(data):
    time, signal, _ = np.loadtxt(data / "nmr/t_real_imag_phased.txt").T
    matrix = np.exp(-time[:, None] / np.logspace(-1, 4, 101))
    np.save("A", matrix)
    np.save("y", signal)
    for sigma, reason in (100, "discrepancy"), (82.92, "noise_unreachable"):
        summary = solve("ivanov", "solve -matrix A.npy -data y.npy -lower 0 -sigma", sigma, status=None)
        stacked = np.r_[matrix / sigma, np.sqrt(summary["lambda"]) * np.eye(101)], np.r_[signal / sigma, np.zeros(101)]
        assert summary["reason"] == reason and summary["x"].min() == 0
        assert np.linalg.norm(summary["x"] - scipy.optimize.nnls(*stacked)[0]) < 1e-3 * np.linalg.norm(summary["x"])


@pytest.mark.parametrize("ranks", [1, 3])
def test_seminorms_and_mesh_priors_with_their_bars(files, ranks):
    second = np.diff(np.eye(20), 2, axis=0)
    np.savetxt("D2.txt", second.T @ second)
    np.savetxt("lines.txt", np.c_[np.ones(20), np.arange(20)])
    helmholtz = MASS + 9 * STIFFNESS
    for options, metric in {
        "-metric K.npy -nullspace constant": STIFFNESS,
        "-metric D2.txt -nullspace lines.txt": second.T @ second,
        "-stiffness K.npy -mass B.npy -length 3": helmholtz,
        "-stiffness K.npy -mass B.npy -length 3 -smoothness squared": helmholtz @ np.linalg.solve(MASS, helmholtz),
    }.items():
        summary = solve("ivanov", files, "-sigma 0.1 -output_deviation d.npy", options, TIGHT, ranks=ranks)
        hessian, expected = precision(summary, metric)
        assert in_window(summary) and summary["x"] == pytest.approx(expected, abs=1e-5), options
        deviation = np.sqrt(np.diag(np.linalg.inv(hessian)))
        assert np.linalg.norm(np.load("d.npy") - deviation) < 0.05 * np.linalg.norm(deviation)


@pytest.mark.parametrize("ranks", [1, 2])
def test_gaps_are_left_out_in_each_format(files, ranks):
    kept = ~np.isin(np.arange(30), [4, 9])
    values = np.where(kept, np.load("y.npy"), np.nan)
    np.save("gaps", values)
    scipy.io.savemat("gaps.mat", {"y": values})
    scipy.io.mmwrite("gaps.mtx", values[:, None])
    Path("blank.txt").write_text("".join(f"{value:.17g}\n" if keep else "\n" for value, keep in zip(values, kept)))
    Path("marks.txt").write_text("".join(f"{value:.17g}\n" if keep else "NA\n" for value, keep in zip(values, kept)))
    with netCDF4.Dataset("gaps.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("t", 30)
        file.createVariable("y", "f8", "t", fill_value=-999)[:] = np.ma.masked_invalid(values)
    np.savetxt("sigma.txt", np.where(kept, 0.1, np.inf))
    with h5py.File("sigma.h5", "w") as file:
        file["sigma"] = np.loadtxt("sigma.txt")
    gaps = ["gaps.npy", "gaps.mat", "gaps.mtx", "gaps.csv", "gaps.nc", "blank.txt", "marks.txt"]
    for options in [f"{name} -missing skip -sigma 0.1" for name in gaps] + [
        "y.npy -sigma sigma.txt",
        "y.npy -sigma sigma.h5",
    ]:
        summary = solve("ivanov", "solve -matrix A.npy -data", options, TIGHT, ranks=ranks)
        assert (summary["data_left_out"], summary["delta"]) == (2, 14), options
        assert summary["x"] == pytest.approx(precision(summary, np.eye(20), kept)[1], abs=1e-5)
    summary = solve("ivanov", "solve -matrix A.npy -data gaps.npy -missing skip -covariance C.npy", TIGHT, ranks=ranks)
    assert summary["x"] == pytest.approx(precision(summary, np.eye(20), kept, COVARIANCE)[1], abs=1e-5)


def test_bad_knowledge_is_refused_by_name(files):
    np.save("centring", np.eye(30) - 1 / 30)
    np.save("blind", np.load("A.npy") @ STIFFNESS)
    np.savetxt("twice.txt", np.ones((20, 2)))
    for options, words in {
        "-sigma 0.1 -lower 3 -upper upper.txt": "lower bound of entry 1 is 3, above its upper bound 2.95",
        "-ivanov_rho 1 -lower 1": "at least 20",
        "-sigma inf": "all 30 data are missing",
        "-sigma 0.1 -prior inf": "must be a finite number",
        "-sigma 0.1 -covariance C.npy": "only one",
        "-covariance centring.npy": "the covariance is not positive definite",
        "-covariance K.npy": "is 20 x 20",
        "-sigma 0.1 -missing ignore": "refuse, skip",
        "-sigma 0.1 -nullspace constant": "needs the singular -metric",
        "-sigma 0.1 -metric K.npy": "not positive definite",
        "-sigma 0.1 -metric B.npy -nullspace constant": "not one of the metric",
        "-sigma 0.1 -metric K.npy -nullspace twice.txt": "direction 2",
        "-sigma 0.1 -stiffness K.npy -length 1": "go together",
    }.items():
        assert words in refused("ivanov", files, options, ranks=2), options
    assert "is empty" in refused("ivanov", "solve -matrix A.npy -data gaps.csv -sigma 0.1")
    blind = "solve -matrix blind.npy -data y.npy -sigma 0.1 -metric K.npy -nullspace constant"
    assert "the data do not see" in refused("ivanov", blind)
    assert "the prior fits" in refused("ivanov", files, "-sigma 100 -output x.txt -output_deviation d.txt")
    assert Path("x.txt").exists() and not Path("d.txt").exists()


def test_a_pdes_bars_take_fewer_solves_than_its_exact_inversion():
    exact = solve("diffusion", "-cells 16 -ivanov_recycle false -ivanov_error_bar_rtol 0.01 -output_deviation e.npy")
    found = []
    for ranks in (1, 2):
        summary = solve("diffusion", "-cells 16 -output_deviation d.npy", ranks=ranks)
        assert 0 < summary["error_bar_counts"]["pde_solves"] <= exact["counts"]["pde_solves"]
        found.append(np.load("d.npy"))
        assert np.linalg.norm(found[-1] - np.load("e.npy")) < 0.04 * np.linalg.norm(np.load("e.npy"))
    assert found[0] == pytest.approx(found[1], rel=3e-2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_aims_outliers_and_groups_reach_the_files(files, ranks):
    fixed = solve("ivanov", files, "-sigma 0.1 -ivanov_multiplier 3 -length 2", TIGHT, ranks=ranks)
    assert fixed["reason"] == "multiplier"
    assert fixed["x"] == pytest.approx(precision(fixed, np.eye(20) + 4 * STIFFNESS)[1], abs=1e-5)

    learned = solve("ivanov", files, "-sigma 0.1 -length auto -ivanov_aim likeliest -output_error e.npy", ranks=ranks)
    assert learned["reason"] == learned["aim"] == "likeliest" and learned["length"] > 2
    metric = np.eye(20) + learned["length"] ** 2 * STIFFNESS
    hessian, _ = precision(learned, metric @ metric if learned["smoothness"] == "squared" else metric)
    assert np.load("e.npy") == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.1)

    np.save("y", np.load("y.npy") + 50 * (np.arange(30) == 12))
    options = "-sigma 0.1 -length 5 -ivanov_misfit huber -groups surveys.txt -output_outliers o.npy"
    robust = solve("ivanov", files, options, ranks=ranks)
    assert np.flatnonzero(np.load("o.npy")).tolist() == [12] and robust["outliers"] == 1
    assert [(group["name"], group["count"]) for group in robust["groups"]] == [("0", 15), ("1", 15)]
