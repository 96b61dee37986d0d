"""Files that other programs wrote and must read, limits, and full disks."""
import os
import resource
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import COMPLEX, assert_matrices, refused, run, shell


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_matrices_from_numpy_scipy_and_matlab(ranks):
    matrix = np.arange(35.0).reshape(7, 5) % 4 * (np.arange(5) - 2)
    names = [
        "c.npy",
        "fortran.npy",
        "single.npy",
        "swapped.npy",
        "a.TXT",
        "a.csv",
        "sparse.mtx",
        "dense.mtx",
        "one.h5",
        "many.h5:/matlab",
        "many.h5:csc",
        "many.h5:/csr",
        "wide.bin",
    ]
    for name, array in zip(names, [matrix, np.asfortranarray(matrix), matrix.astype("f4"), matrix.astype(">i2")]):
        np.save(name, array)
    np.savetxt("a.TXT", matrix)
    Path("a.csv").write_text(
        "\r\n".join(";".join(f"{x:.1f}".replace(".", ",") for x in row) for row in matrix), "utf-16"
    )
    scipy.io.mmwrite("sparse.mtx", scipy.sparse.coo_matrix(matrix))
    scipy.io.mmwrite("dense.mtx", matrix)
    rows, columns = scipy.sparse.csr_matrix(matrix), scipy.sparse.csc_matrix(matrix)
    with h5py.File("one.h5", "w") as file:
        file.create_dataset("deep/A", data=matrix, compression="gzip", chunks=(2, 2))
    with h5py.File("many.h5", "w", userblock_size=512) as file:
        file.create_dataset("matlab", data=matrix.T).attrs["MATLAB_class"] = "double"
        file.update(
            {
                "csc/data": columns.data,
                "csc/ir": columns.indices,
                "csc/jc": columns.indptr,
                "csr/data": rows.data,
                "csr/indices": rows.indices,
                "csr/indptr": rows.indptr,
            }
        )
        file["csc"].attrs["MATLAB_sparse"] = 7
        file["csr"].attrs["shape"] = (7, 5)
    Path("wide.bin").write_bytes(
        np.r_[1211216, 7, 5, rows.nnz, np.diff(rows.indptr), rows.indices].astype(">i8").tobytes()
        + rows.data.astype(">f8").tobytes()
    )
    assert_matrices({name: matrix for name in names} | {"many.h5": "it holds /csc, /csr, /matlab"}, ranks)


@pytest.mark.parametrize("ranks", [1, 3])
def test_every_real_form_of_matrix_market(data, ranks):
    paths = sorted((data / "matrix_market").glob("*.mtx"))
    assert len(paths) > 15
    assert_matrices({path: np.loadtxt(path.parent / "expected" / f"{path.stem}.txt", ndmin=2) for path in paths}, ranks)


def test_other_programs_read_every_output(small):
    readers = {
        "txt": np.loadtxt,
        "csv": lambda name: np.loadtxt(name, skiprows=1),
        "npy": np.load,
        "mtx": lambda name: scipy.io.mmread(name).ravel(),
        "bin": lambda name: np.fromfile(name, ">c16" if COMPLEX else ">f8", offset=8),
        "h5": lambda name: next(iter(h5py.File(name).values()))[()],
    }
    for kind, reader in readers.items():
        run("ivanov", small, f"-sigma 0.1 -output x.{kind} -output_fit f.{kind}", ranks=2)
        assert reader(f"x.{kind}").tolist() == np.loadtxt("x.txt").tolist()
        assert reader(f"f.{kind}") == pytest.approx(np.load("A.npy") @ np.loadtxt("x.txt"))


def test_complex_and_damaged_binary_files_are_refused():
    np.save("complex", np.ones(3) * 1j)
    np.save("whole", np.ones(100))
    Path("short.npy").write_bytes(Path("whole.npy").read_bytes()[:-8])
    Path("complex.bin").write_bytes(struct.pack(">2i4d", 1211214, 2, 1, 0, 2, 3))
    Path("real.bin").write_bytes(struct.pack(">2i4d", 1211214, 2, 1, 0, 2, 0))
    Path("index.bin").write_bytes(struct.pack(">6id", 1211216, 1, 1, 1, 1, 7, 1))
    with h5py.File("complex.h5", "w") as file:
        file["z"] = np.ones(3) * 1j
    with h5py.File("unwritten.h5", "w") as file:
        file.create_dataset("A", (10**6, 10**6), "f8", chunks=(100, 100))
    causes = {
        "complex.npy": "is complex",
        "complex.bin": "is complex",
        "complex.h5": "is complex",
        "real.bin": [[1], [2]],
        "short.npy": "header promises",
        "unwritten.h5": "header promises",
        "index.bin": "outside",
    }
    assert_matrices(causes, ranks=2)


def test_a_header_beyond_the_memory_is_refused_under_a_cap():
    Path("vast.mtx").write_text("%%MatrixMarket matrix coordinate real general\n50000000 50000000 1\n1 1 1\n")
    message = refused(
        "ivanov",
        "solve -matrix vast.mtx -data vast.mtx -sigma 1",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
    )
    assert "50000000 x 50000000" in message and "MB are available" in message


def test_a_limit_on_memory_ends_the_run_with_its_cause():
    def ending(megabytes):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20,) * 2)
            resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

        return run("diffusion", "-cells 96 -sources 32 -levels 1 -ivanov_max_it 1", status=None, preexec_fn=limit)

    # From a limit that suffices down to one at which Ivanov has refused twice. Far lower, MPI itself cannot start.
    refusals = 0
    for megabytes in range(1000, 0, -50):
        done = ending(megabytes)
        assert done.returncode == 1 or done.returncode == 2 and "out of memory" in done.stderr, (megabytes, done.stderr)
        refusals += done.returncode == 2
        if refusals == 2:
            break


def little_room(megabytes=10):
    """Open MPI's own files need some megabytes of the limit, and more if it prepares to share memory."""
    return {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (megabytes << 20,) * 2),
        "env": {**os.environ, "OMPI_MCA_btl": "self"},
    }


def test_a_checkpoint_that_runs_out_of_room_leaves_the_old_one_and_the_run_goes_on():
    Path("c.h5").write_text("precious")
    words = "-n 1500000 -ivanov_max_it 1 -ivanov_summary s.json -ivanov_checkpoint c.h5"
    done = run("volterra", words, status=1, **little_room())
    assert done.stderr.count("cannot write c.h5") == 1 and Path("c.h5").read_text() == "precious"
    assert "(max_iterations) after 1 step" in done.stdout and "was not saved" in Path("s.json").read_text()


@pytest.mark.parametrize("name", ["x.txt", "x.npy", "x.h5"])
def test_a_write_that_runs_out_of_room_leaves_the_old_file(name):
    Path(name).write_text("precious")
    words = "-n 1500000 -ivanov_max_it 1 -ivanov_summary s.json -output"
    message = refused("volterra", words, name, **little_room())
    assert f"cannot write {name}" in message and Path(name).read_text() == "precious"
    assert not list(Path().glob("*.partial"))
    assert Path("s.json").exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_paraview_file_on_a_full_disk_loses_nothing_else(ranks):
    shell("ln", "-s", "/dev/full", "full.vts")
    message = refused("diffusion", "-cells 8 -output x.npy -vtk full.vts -ivanov_summary s.json", ranks=ranks)
    assert "cannot write full.vts: No space left" in message and np.load("x.npy").any() and Path("s.json").exists()


def test_a_paraview_file_that_outgrows_the_room_leaves_the_old_one():
    Path("x.vts").write_text("precious")
    message = refused(
        "diffusion",
        "-cells 512 -sources 1 -ivanov_max_it 0 -output x.npy",
        **little_room(9),
    )
    assert "cannot write x.vts" in message and Path("x.vts").read_text() == "precious"
    assert sorted(path.name for path in Path().iterdir()) == ["x.npy", "x.vts"]


def test_a_full_device_is_an_error(small):
    shell("ln", "-s", "/dev/full", "full.txt")
    assert "No space left" in refused("ivanov", small, "-sigma 0.1 -output full.txt", ranks=2)
