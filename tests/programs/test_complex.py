"""Complex files and unknown factors in `ivanov solve`, and measured microwaves."""
import gzip
import json
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import BUILD, ROOT, in_window, refused, run, shell, solve

PLACES = np.arange(12) / 12
A = np.exp(2j * np.outer(np.arange(17) / 2, PLACES) - np.arange(17)[:, None] / 9)
NOISE = 0.05 * np.exp(2j * np.pi * np.random.default_rng(1).random(17)) * np.sqrt(2)
Y = A @ (1 + np.sin(5 * PLACES)) + NOISE


def assert_tikhonov(summary, matrix=A, data=Y):
    normal = (matrix.conj().T @ matrix).real + 0.05**2 * summary["lambda"] * np.eye(matrix.shape[1])
    assert in_window(summary) and summary["complex_data"] and summary["delta"] == pytest.approx(len(data))
    assert summary["x"] == pytest.approx(np.linalg.solve(normal, (matrix.conj().T @ data).real), abs=1e-4)


def as_hdf5(name, array):
    with h5py.File(name, "w") as file:
        file["z"] = array


def as_petsc_hdf5(name, array):
    with h5py.File(name, "w") as file:
        file["z"] = np.stack([array.real, array.imag], axis=-1)
        file["z"].attrs["complex"] = np.int32(1)


def as_petsc_binary(name, array):
    header = (1211214, len(array)) if array.ndim == 1 else (1211216, *array.shape, -1)
    Path(name).write_bytes(struct.pack(f">{len(header)}i", *header) + array.astype(">c16").tobytes())


def as_text(name, array, cell, start=""):
    rows = [" ".join(cell.format(each.real, each.imag) for each in row) for row in array.reshape(len(array), -1)]
    with (gzip.open if name.endswith("gz") else open)(name, "wt") as file:
        file.write(start + "\n".join(rows) + "\n")


def as_octave(name, array):
    start = f"# name: z\n# type: complex matrix\n# rows: {len(array)}\n# columns: {array.size // len(array)}\n"
    as_text(name, array, "({:.17g},{:.17g})", "# Created by Octave 7.3.0\n" + start)


def sparse(array):
    return scipy.sparse.csr_matrix(array.reshape(len(array), -1))


WRITERS = {
    "npy": np.save,
    "fortran.npy": lambda name, array: np.save(name, np.asfortranarray(array.astype(">c16"))),
    "npz": lambda name, array: scipy.sparse.save_npz(name, sparse(array)),
    "mat": lambda name, array: scipy.io.savemat(name, {"z": array}),
    "sparse.mat": lambda name, array: scipy.io.savemat(name, {"z": sparse(array)}),
    "mtx": lambda name, array: scipy.io.mmwrite(name, sparse(array)),
    "dense.mtx": lambda name, array: scipy.io.mmwrite(name, array.reshape(len(array), -1)),
    "h5": as_hdf5,
    "petsc.h5": as_petsc_hdf5,
    "bin": as_petsc_binary,
    "txt": np.savetxt,
    "matlab.txt.gz": lambda name, array: as_text(name, array, "{:.17g}{:+.17g}i"),
    "octave": as_octave,
}


@pytest.mark.parametrize("index, kind", enumerate(WRITERS))
def test_each_format(index, kind):
    WRITERS[kind](f"A.{kind}", A)
    WRITERS[kind](f"y.{kind}", Y)
    files = f"solve -matrix A.{kind} -data y.{kind}"
    assert_tikhonov(solve("ivanov", files, "-sigma 0.05 -ivanov_rtol 1e-7", ranks=1 + index % 3))


@pytest.fixture
def files():
    np.save("A", A)
    np.save("y", Y)
    return "solve -matrix A.npy -data y.npy -sigma 0.05 -ivanov_rtol 1e-7"


@pytest.mark.parametrize(
    "kind, reader",
    [
        ("npy", np.load),
        ("txt", lambda name: np.loadtxt(name, complex)),
        ("mtx", lambda name: scipy.io.mmread(name).ravel()),
        ("h5", lambda name: h5py.File(name)["fit"][()]),
    ],
)
def test_predictions_come_back_complex(files, kind, reader):
    summary = solve("ivanov", files, f"-output_fit fit.{kind}", ranks=2)
    assert reader(f"fit.{kind}") == pytest.approx(A @ summary["x"])
    run("ivanov", files.replace("y.npy", f"fit.{kind}"), "-output_data again.npy")
    assert np.array_equal(np.load("again.npy"), reader(f"fit.{kind}"))
    shell(sys.executable, BUILD / "bin/ivanov-plot", "s.json", "--data", "y.npy", "--fit", f"fit.{kind}", "-o", "p.png")
    assert Path("p.png").exists()


def test_a_solution_that_a_complex_petsc_has_stored_is_drawn():
    x = solve("diffusion", "-cells 8")["x"]
    as_petsc_binary("x.bin", x)
    for kind in "bin", "npy":
        shell(sys.executable, BUILD / "bin/ivanov-plot", "s.json", "--solution", f"x.{kind}", "-o", f"{kind}.png")
    assert Path("bin.png").read_bytes() == Path("npy.png").read_bytes()


def test_gaps_and_a_real_matrix(files):
    kept = np.arange(17) % 5 > 0
    np.save("y", np.where(kept, Y, complex(1, np.nan)))
    assert_tikhonov(solve("ivanov", files, "-missing skip", ranks=2), A[kept], Y[kept])
    assert "finite" in refused("ivanov", files)
    np.save("A", A.real)
    np.save("y", (Y - NOISE).real + NOISE)
    assert_tikhonov(solve("ivanov", files), A.real, np.load("y.npy"))


def test_both_parts_have_the_covariance(files):
    covariance = 0.05**2 * (np.eye(17) + 0.1 * (np.eye(17, k=1) + np.eye(17, k=-1)))
    np.save("C", covariance)
    whitening = 0.05 * np.linalg.inv(np.linalg.cholesky(covariance))
    summary = solve("ivanov", files.replace("-sigma 0.05", "-covariance C.npy"), "-ivanov_aim middle", ranks=2)
    assert_tikhonov(summary, whitening @ A, whitening @ Y)


def test_half_of_a_hermitian_matrix_is_enough(files):
    matrix = A @ A.conj().T / 12
    scipy.io.mmwrite("H.mtx", scipy.sparse.csr_matrix(matrix), symmetry="hermitian")
    np.save("y", matrix @ np.ones(17) + NOISE)
    assert_tikhonov(solve("ivanov", files.replace("A.npy", "H.mtx")), matrix, np.load("y.npy"))


def test_unknown_factors(files):
    labels = np.where(np.arange(17) % 3 == 0, np.nan, np.arange(17) % 3)
    factors = np.array([1, 2j, 0.5 - 1j])
    np.save("y", factors[np.arange(17) % 3] * (Y - NOISE) + NOISE)
    np.savetxt("labels.txt", labels)
    summary = solve("ivanov", files, "-gains labels.txt -prior 1", ranks=2)
    found = [complex(each["real"], each["imaginary"]) for each in summary["gains"]]
    assert in_window(summary) and found == pytest.approx(factors[1:], abs=0.1)


def test_only_the_data_and_the_matrix_may_be_complex(files):
    np.save("z", PLACES + 1j)
    assert "z.npy is complex, where real numbers are needed" in refused("ivanov", files, "-prior z.npy", ranks=2)
    np.save("y", Y.real)
    assert "is complex, but the data are real" in refused("ivanov", files, ranks=2)


def test_the_permittivities_of_foam_and_plastic(data, package):
    shell(sys.executable, ROOT / "examples/python/microwave.py", "--data", data / "microwave/FoamDielExtTM.exp")
    x, side = np.load("microwave.npy"), 160 * ((np.arange(32) + 0.5) / 32 - 0.5)
    places = side + 1j * side[:, None]
    assert json.loads(Path("microwave.json").read_text())["converged"] and Path("microwave.png").exists()
    assert x[abs(places) < 30].mean() == pytest.approx(1.45, abs=0.15)
    assert x[abs(places + 55.5) < 10].mean() == pytest.approx(3, abs=0.3)
