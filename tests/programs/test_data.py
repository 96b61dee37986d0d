"""Measured and published data, against their reference values."""
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.optimize
from conftest import in_window, read_matrices, refused, run, solve


@pytest.fixture
def radar(data):
    return [
        "solve -matrix",
        data / "crosshole/AM13_A.mtx",
        "-data",
        data / "crosshole/AM13_t.mtx",
        "-sigma 0.8 -prior 7",
    ]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_radar(radar, ranks):
    summary = solve("ivanov", *radar, ranks=ranks)
    assert in_window(summary) and summary["method"] == "coupled" and 107.0642 <= summary["rho"] < 113.1632
    summary = solve("ivanov", *radar, "-ivanov_rho 100 -ivanov_rtol 1e-7", ranks=ranks)
    assert (summary["misfit"], summary["lambda"]) == pytest.approx((431.2342435, 13.51170764), rel=1e-8)


@pytest.mark.parametrize("data_scale, x_scale", [(1e-12, 1), (1e12, 1), (1, 1e-12), (1, 1e12)])
def test_rescaling_changes_nothing_else(data, radar, data_scale, x_scale):
    plain = solve("ivanov", *radar)
    scipy.io.mmwrite("A", scipy.io.mmread(data / "crosshole/AM13_A.mtx") * (data_scale / x_scale), precision=17)
    np.save("y", scipy.io.mmread(data / "crosshole/AM13_t.mtx") * data_scale)
    scaled = solve("ivanov", "solve -matrix A.mtx -data y.npy -sigma", 0.8 * data_scale, "-prior", 7 * x_scale)
    assert scaled["x"] / x_scale == pytest.approx(plain["x"], rel=1e-10)
    assert scaled["counts"] == plain["counts"] and scaled["misfit"] == pytest.approx(plain["misfit"], rel=1e-10)


def test_nmr(data):
    table = data / "nmr/t_real_imag_phased.txt"
    constants = np.logspace(-1, 4, 101)
    np.save("A", np.exp(-np.loadtxt(table)[:, :1] / constants))
    arguments = ["solve -matrix A.npy -data", table, "-data_column 2"]

    def mean_time(summary):
        return np.exp(summary["x"] @ np.log(constants) / summary["x"].sum())

    summary = solve("ivanov", *arguments, "-sigma 82.92", status=1, ranks=2)
    assert summary["reason"] == "noise_unreachable" and summary["counts"]["products"] < 200
    assert "a deviation sigma of 91.1, against the 82.9 given" in summary["message"]
    assert 82.92 * np.sqrt(summary["delta_estimate"] / summary["delta"]) == pytest.approx(91.1, abs=0.05)
    assert mean_time(summary) == pytest.approx(13.1, abs=0.1)
    # Only the search for a fit to the noise meets these bounds.
    loose = solve("ivanov", *arguments, "-sigma 82.92 -lower -1e9 -upper 1e9", status=1)
    assert loose["reason"] == "noise_unreachable" and loose["steps"] < 30
    assert mean_time(loose) == pytest.approx(13.1, abs=0.1)
    unguarded = solve("ivanov", *arguments, "-sigma 82.92 -ivanov_noise_guard false", status=1)
    assert unguarded["reason"] == "noise_unreachable" and unguarded["misfit"] < summary["delta_estimate"]

    summary = solve("ivanov", *arguments, "-sigma 88")
    assert in_window(summary) and mean_time(summary) == pytest.approx(12.9, abs=0.1)
    assert mean_time(solve("ivanov", *arguments, "-sigma 95 -ivanov_tau 1.001")) == pytest.approx(13.3, rel=0.05)
    summary = solve("ivanov", *arguments, "-ivanov_estimate_noise")
    assert summary["reason"] == "noise_estimated" and mean_time(summary) == pytest.approx(13.1, abs=0.1)


def test_saxs(data):
    q, intensity, sigma = np.loadtxt(data / "saxs/glucose_isomerase.dat").T
    distances = np.arange(1, 101)
    for name, array in {"A": np.sinc(np.outer(q, distances) / np.pi), "y": intensity, "sigma": sigma}.items():
        np.save(name, array)
    summary = solve("ivanov", "solve -matrix A.npy -data y.npy -sigma sigma.npy")
    x = summary["x"]
    assert in_window(summary) and summary["rho"] == pytest.approx(6e-5, rel=0.02)
    assert np.sqrt(x @ distances**2 / (2 * x.sum())) == pytest.approx(33.17, abs=0.3)


def test_the_radar_data_show_their_uncorrelated_noise(data):
    folder = data / "crosshole"
    arguments = ["solve -matrix", folder / "AM13_A.mtx", "-data", folder / "AM13_t.mtx", "-prior 7"]
    summary = solve("ivanov", *arguments, "-ivanov_estimate_noise")
    assert summary["reason"] == "noise_estimated" and summary["delta"] is None
    assert np.sqrt(2 * summary["delta_estimate"] / 702) == pytest.approx(0.26, abs=0.015)


@pytest.mark.parametrize("ranks", [1, 2])
def test_illc1033(data, ranks):
    paths = data / "least_squares/illc1033.mtx", data / "least_squares/illc1033_b.mtx"
    expected = np.linalg.lstsq(scipy.io.mmread(paths[0]).toarray(), scipy.io.mmread(paths[1]).ravel(), rcond=None)[0]
    summary = solve(
        "ivanov", "solve -matrix", paths[0], "-data", paths[1], "-ivanov_rho 1e30 -ivanov_rtol 1e-12", ranks=ranks
    )
    assert summary["reason"] == "interior" and np.linalg.norm(summary["x"] - expected) <= 1e-6 * 10302.3152
    assert np.sqrt(2 * summary["misfit"]) == pytest.approx(0.7521578687, rel=1e-9)


@pytest.mark.parametrize("case", range(10))
def test_the_poisson_model_matches_the_published_vectors(data, case):
    folder = data / "poisson_benchmark/testing"
    run(
        "poisson_forward",
        "-input",
        folder / f"input.{case}.txt",
        "-output z.txt -state_ksp_rtol 1e-14",
        ranks=1 + case % 3,
    )
    assert abs(np.loadtxt("z.txt") - np.loadtxt(folder / f"output.{case}.z.txt")).max() <= 1e-9


def test_the_poisson_inversion(data):
    arguments = ["-data", data / "poisson_benchmark/z_hat.txt"]
    summary = solve("poisson_benchmark", *arguments, "-ivanov_rho 25 -ivanov_rtol 1e-7", ranks=2)
    assert (summary["misfit"], summary["lambda"]) == pytest.approx((0.01253457329, 0.004915632), rel=1e-6)
    summary = solve("poisson_benchmark", *arguments, "-ivanov_noise_norm 0.0372873")
    truth = np.log(np.loadtxt(data / "poisson_benchmark/theta_true.txt"))
    error = np.linalg.norm(summary["x"] - truth) / np.linalg.norm(truth)
    assert in_window(summary) and error <= 0.2 and summary["relative_error"] == pytest.approx(error)


def sounding_misfit(x, table, thickness):
    omega_mu = 2 * np.pi / table[:, 0] * 4e-7 * np.pi
    impedance = np.sqrt(1j * omega_mu * 10 ** x[-1])
    for height, resistivity in zip(thickness[-2::-1], 10 ** x[-2::-1]):
        own = np.sqrt(1j * omega_mu * resistivity)
        damping = np.tanh(own * height / resistivity)
        impedance = own * (impedance + own * damping) / (own + impedance * damping)
    predicted = np.c_[np.log10(abs(impedance) ** 2 / omega_mu), np.degrees(np.angle(impedance))]
    return np.sum(((predicted - table[:, [1, 3]]) / table[:, [2, 4]]) ** 2) / 2


def test_the_sounding(data):
    paths = data / "magnetotellurics/mt.dat", data / "magnetotellurics/layers.mod"
    arguments = ["-data", paths[0], "-layers", paths[1]]
    assert in_window(solve("magnetotellurics", *arguments, ranks=2))

    # At rho = 6 there are many local minima. The reference is the one with conductors in layers 9 and 20.
    np.savetxt("start.txt", 2 - 2 * (np.arange(25) == 8) - 1.4 * (np.arange(25) == 19))
    summary = solve("magnetotellurics", *arguments, "-ivanov_rho 6 -ivanov_rtol 1e-7 -start start.txt", ranks=3)
    assert (summary["misfit"], summary["lambda"]) == pytest.approx((30.56401377, 35.80125734), rel=1e-6)

    summary = solve("magnetotellurics", *arguments, "-ivanov_rho 6 -ivanov_rtol 1e-6")
    polished = scipy.optimize.minimize(
        sounding_misfit,
        summary["x"],
        (np.loadtxt(paths[0]), np.loadtxt(paths[1])[:, 0]),
        "SLSQP",
        constraints={"type": "ineq", "fun": lambda x: 6 - np.sum((x - 2) ** 2)},
    )
    assert summary["misfit"] == pytest.approx(polished.fun, rel=1e-6)


@pytest.mark.parametrize("ranks", [1, 3])
def test_matrices_as_other_tools_saved_them(data, ranks):
    folder = data / "as_saved"
    twins = {
        "A": """octave_dense.h5 octave_dense.h5:/A/value octave_sparse.h5 octave_sparse.txt octave_v7.mat:/A
            octave_v7.mat:/A_sparse scipy_v5.mat:/A scipy_v5_compressed.mat:/A_sparse h5py_csc_anndata.h5
            h5py_csc_h5sparse.h5 netcdf_packed.nc numpy_savez.npz numpy_savez_compressed.npz scipy_csr.npz
            scipy_csc.npz scipy_coo.npz scipy_A.mtx.gz pandas_A_index.csv pandas_A_default.csv r_A.csv r_A_table.txt""",
        "A_diagonal": "octave_diagonal.txt",
        "A_four_entries": "octave_sparse_four_entries.txt",
    }
    for twin, names in twins.items():
        for name, found in zip(names.split(), read_matrices([folder / name for name in names.split()], ranks)):
            assert found == pytest.approx(np.loadtxt(folder / f"expected/{twin}.txt")), name
    assert "ambiguous" in read_matrices([folder / "pandas_A_numeric_header.csv"], ranks)[0]


def test_vectors_as_other_tools_saved_them(data):
    folder = data / "as_saved"
    fixed = ["solve -ivanov_rho 1 -output_data y.npy -output_prior p.npy -matrix", folder / "expected/A_wide.txt"]
    files = {
        "": "octave_dense.h5 octave_v7.mat scipy_v5.mat numpy_savez.npz netcdf_packed.nc gslib_one_column.dat",
        "-data_column y": """gslib_two_columns.dat pandas_semicolon_in_note.csv pandas_hash_header.csv
            pandas_hash_in_note.csv pandas_quoted_newline.csv""",
        "-data_header true": "pandas_y_numeric_header.csv",
    }
    for option, names in files.items():
        for name in names.split():
            run("ivanov", *fixed, "-data", folder / name, option)
            assert np.load("y.npy") == pytest.approx(np.loadtxt(folder / "expected/y.txt")), name
    run("ivanov", *fixed, "-data", folder / "pandas_quote_escape.csv", "-data_column", Path('y "raw"'))
    assert "is missing" in refused("ivanov", *fixed, "-data", folder / "netcdf_fill.nc")
    for name in ("numpy_prior_2d.npy", "numpy_prior_3d.npy", "h5py_prior_3d.h5"):
        run("ivanov", *fixed, "-data", folder / "expected/y.txt", "-prior", folder / name)
        assert np.load("p.npy").ravel().tolist() == np.loadtxt(folder / "expected/prior.txt").tolist()


@pytest.mark.parametrize("target, solves, correlation", [(1, 217, 0.83), (2, 155, 0.78)])
def test_the_tank(data, target, solves, correlation):
    """The figures are those of Gauss-Newton with the Jacobian from reciprocity."""
    files = ["-reference", data / "tank/ref.mat", "-data", data / f"tank/data{target}.mat"]
    summary = solve("impedance", *files, "-sigma 0.005 -output_image image.npy")
    truth = np.array([0, -1, 1])[scipy.io.loadmat(data / f"tank/true{target}.mat")["truth"]]
    inside = np.hypot(*np.meshgrid(*2 * [np.arange(256) - 127.5])) < 128
    assert in_window(summary) and summary["counts"]["pde_solves"] <= 1.5 * solves
    assert np.corrcoef(np.load("image.npy")[inside], truth[inside])[0, 1] >= correlation - 0.05
