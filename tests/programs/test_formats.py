"""Files as NumPy, SciPy, pandas, MATLAB, Octave and netCDF save them."""
import gzip
import resource
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
from conftest import assert_matrices, read_matrices, refused, run, solve

A = np.arange(36.0).reshape(6, 6) % 4 * (np.arange(6) - 2)
WIDE = A[:4]
RANKS = pytest.mark.parametrize("ranks", [1, 2, 3])


@RANKS
def test_numpy_and_scipy(ranks):
    expected = {}
    for name, array in {"c": A, "f": np.asfortranarray(A), "half": A.astype("f2"), "thick": A[None, :, :]}.items():
        np.save(name, array)
        expected[name + ".npy"] = A
    np.savez("plain", A=WIDE, y=A[0], note="text", things=np.array([None]), step=0.1)
    np.savez_compressed("two", first=A, second=np.asfortranarray(WIDE), z=A * 1j)
    for kind in ("csr", "csc", "coo", "dia", "bsr"):
        sparse = scipy.sparse.csr_matrix(WIDE)
        scipy.sparse.save_npz(kind, sparse.tobsr((2, 3)) if kind == "bsr" else sparse.asformat(kind))
        expected[kind + ".npz"] = WIDE
    rows = scipy.sparse.csr_matrix(A)
    np.savez("by_hand", data=rows.data, indices=rows.indices, indptr=rows.indptr, shape=rows.shape)
    with zipfile.ZipFile("book.xlsx", "w") as file:
        file.writestr("sheet.xml", "<a/>")
    expected |= {
        "plain.npz": WIDE,
        "plain.npz:/note": "has the type",
        "plain.npz:/B": "has no variable /B: it holds /A, /step, /y",
        "two.npz": "is ambiguous: it holds /first, /second, /z (sizes 6 x 6, 4 x 6, 6 x 6)",
        "two.npz:/second": WIDE,
        "two.npz:z": "is complex",
        "by_hand.npz": "save it with scipy.sparse.save_npz",
        "book.xlsx": "save the table as CSV",
    }
    assert_matrices(expected, ranks)


@RANKS
def test_gzip_around_any_text(ranks):
    large = np.random.default_rng(1).normal(size=(300, 100))
    np.savetxt("large.txt.gz", large)
    pandas.DataFrame(A).to_csv("frame.csv.gz", encoding="utf-16")
    with gzip.open("a.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.coo_matrix(A))
    Path("joined").write_bytes(gzip.compress(b"1 2\n") + gzip.compress(b"3 5\n") + bytes(20))
    packed = Path("large.txt.gz").read_bytes()
    Path("short.gz").write_bytes(packed[:-5])
    Path("flipped.gz").write_bytes(packed[:-8] + bytes(4) + packed[-4:])
    Path("bare.mtx.gz").write_bytes(gzip.compress(b"2 2 1\n1 1 3\n"))
    expected = {"large.txt.gz": large, "frame.csv.gz": A, "a.mtx.gz": A, "joined": [[1, 2], [3, 5]]}
    assert_matrices(expected | {"short.gz": "cut short", "flipped.gz": "damaged", "bare.mtx.gz": "banner"}, ranks)


@pytest.mark.parametrize("ranks, compress", [(1, False), (2, True), (3, False)])
def test_mat_files(ranks, compress):
    sparse = scipy.sparse.csc_matrix(WIDE)
    forms = {"dense": WIDE, "single": WIDE.astype("f4"), "short": WIDE.astype("i2"), "sparse": sparse}
    others = {
        "mask": sparse != 0,
        "zero": sparse * 0,
        "z": sparse * 1j,
        "note": "text",
        "cells": np.array([A, "a"], dtype=object),
        "run": {"name": "a", "inner": {"A": WIDE, "S": sparse}},
    }
    scipy.io.savemat("all.mat", others | forms, do_compression=compress)
    scipy.io.savemat("one.mat", {"y": A[0], "note": "text", "n": 4, "A": sparse}, do_compression=compress)
    scipy.io.savemat("old.mat", {"A": A}, format="4")
    expected = {f"all.mat:/{name}": WIDE for name in [*forms, "run/inner/A", "run/inner/S"]}
    expected |= {"all.mat:/mask": WIDE != 0, "all.mat:/zero": 0 * WIDE, "all.mat:/z": "is complex", "one.mat": WIDE}
    assert_matrices(expected | {"all.mat": "ambiguous", "all.mat:cells": "not hold numbers", "old.mat": "-v7"}, ranks)


def test_the_indices_in_a_mat_file_are_whole_words():
    scipy.io.savemat("whole.mat", {"A": scipy.sparse.csc_matrix([[1.0, 0], [2, 3]])})
    whole, offsets = Path("whole.mat").read_bytes(), struct.pack("<5I", 5, 12, 0, 2, 3)
    for name, tag in {"odd.mat": (5, 11), "short.mat": (3, 12)}.items():
        Path(name).write_bytes(whole.replace(offsets, struct.pack("<5I", *tag, 0, 2, 3)))
    assert_matrices(dict.fromkeys(["odd.mat", "short.mat"], "do not fit together"), 1)


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_no_damage_to_a_compressed_file_goes_unseen(kind):
    if kind == "npz":
        np.savez_compressed("whole", A=WIDE)
    else:
        scipy.io.savemat("whole.mat", {"A": WIDE}, do_compression=True)
    whole = Path(f"whole.{kind}").read_bytes()
    names = []
    for at in range(128 if kind == "mat" else 8, len(whole), 2):
        flipped = whole[:at] + bytes([whole[at] ^ 16]) + whole[at:][1:]
        for content in (flipped, whole[:at]):
            names.append(f"{len(names)}.{kind}")
            Path(names[-1]).write_bytes(content)
    results = read_matrices(names)
    assert all(isinstance(each, str) or each.tolist() == WIDE.tolist() for each in results)
    assert all(isinstance(each, str) for each in results[1::2])


def octave_group(file, name, kind):
    group = file.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    group["type"] = np.bytes_(kind + "\0")
    return group


@RANKS
def test_the_conventions_of_hdf5(ranks):
    large = np.random.default_rng(1).normal(size=(500, 301))
    rows, columns, triples = scipy.sparse.csr_matrix(A), scipy.sparse.csc_matrix(A), scipy.sparse.coo_matrix(A)
    with h5py.File("a.h5", "w") as file:
        for name, matrix, attributes in [
            ("csr", rows, {"shape": A.shape}),
            ("anndata", columns, {"shape": A.shape, "encoding-type": "csc_matrix"}),
            ("h5sparse", columns, {"h5sparse_shape": A.shape, "h5sparse_format": np.bytes_("csc")}),
            ("by_size", scipy.sparse.csc_matrix(WIDE), {"shape": WIDE.shape}),
            ("unsaid", columns, {}),
        ]:
            file.create_group(name).update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
            file[name].attrs.update(attributes)
        file["unsaid/shape"] = A.shape
        file.create_group("coo").update(data=triples.data, row=triples.row, col=triples.col, shape=A.shape)
        file.create_dataset("matlab", data=WIDE.T).attrs["MATLAB_class"] = "double"
        file.create_dataset("text", data=A.astype("u2")).attrs["MATLAB_class"] = "char"
        file.create_group("jc").update(data=columns.data, ir=columns.indices, jc=columns.indptr)
        file["jc"].attrs["MATLAB_sparse"] = 6
        octave_group(file, "octave", "matrix")["value"] = WIDE.T
        octave_group(file, "string", "string")["value"] = A.astype("i1")
        value = octave_group(file, "octave_sparse", "sparse matrix").create_group("value")
        value.update(nr=6, nc=6, cidx=columns.indptr[:, None], ridx=columns.indices[:, None])
        value.update(data=columns.data[:, None])
        file.create_dataset("chunks", data=large, chunks=(130, 70), compression="gzip", shuffle=True)
        file.create_dataset("lzf", data=np.zeros((99, 99)), compression="lzf")
        file["mask"] = A > 0
        file["link"] = h5py.SoftLink("/matlab")
    expected = {name: A for name in ("csr", "anndata", "h5sparse", "coo", "jc", "octave_sparse")}
    expected |= {name: WIDE for name in ("by_size", "matlab", "link", "octave", "octave/value")}
    expected |= {"chunks": large, "mask": A > 0, "unsaid": "by rows or by columns", "lzf": "the filter 'lzf'"}
    expected |= {"text": "does not hold numbers", "string": "does not hold numbers"}
    assert_matrices({f"a.h5:/{name}": matrix for name, matrix in expected.items()}, ranks)


@pytest.mark.parametrize(
    "ranks, kind", [(1, "NETCDF4"), (2, "NETCDF3_CLASSIC"), (3, "NETCDF3_64BIT_OFFSET"), (2, "NETCDF3_64BIT_DATA")]
)
def test_the_conventions_of_netcdf(ranks, kind):
    odd = A[:4, :5]
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.title = "A survey"
        file.createDimension("time", None)
        file.createDimension("row", 4)
        file.createDimension("column", 5)

        def variable(name, dtype, first="row", fill=None, **attributes):
            made = file.createVariable(name, dtype, (first, "column"), fill_value=fill)
            made.setncatts(attributes)
            return made

        variable("plain", "f8")[:] = odd
        variable("packed", "i2", "time", scale_factor=0.25, add_offset=1.0)[:] = odd
        variable("records", "f4", "time", fill=-9999)[:] = odd
        variable("bytes", "i1", _Unsigned="true")[:] = np.full((4, 5), 200, "u1").view("i1")
        variable("filled", "f4", fill=-9999)[:] = np.ma.masked_equal(odd, 3)
        variable("marked", "i4", missing_value=3)[:] = odd
        variable("limited", "f8", valid_range=[-9.0, 1.0])[:] = odd
        variable("unwritten", "f8")[:2] = odd[:2]
    expected = {"plain": odd, "packed": odd, "records": odd, "bytes": np.full((4, 5), 200)}
    expected |= {name: "is missing" for name in ("filled", "marked", "limited", "unwritten")}
    assert_matrices({f"a.nc:/{name}": matrix for name, matrix in expected.items()}, ranks)


def test_the_variable_that_fits_is_taken_and_shown(small):
    reference = solve("ivanov", small, "-sigma 0.1 -prior 2")["x"]
    matrix, data = np.load("A.npy"), np.load("y.npy")
    scipy.io.savemat("all.mat", {"K": matrix, "d": data, "x0": np.full(20, 2), "note": "text"})
    done = run("ivanov", "solve -matrix all.mat -data all.mat -prior all.mat -sigma 0.1 -output x.npy", ranks=2)
    assert np.load("x.npy") == pytest.approx(reference)
    assert "read -data all.mat: 30 values; variable /d; left out /K, /x0, /note\n" in done.stdout
    assert "no variable that surely serves" in refused("ivanov", "solve -matrix all.mat -data all.mat -sigma all.mat")
    with netCDF4.Dataset("y.nc", "w") as file:
        file.createDimension("time", 30)
        file.createVariable("time", "f8", "time")[:] = np.arange(30)
        file.createVariable("signal", "f8", "time")[:] = data
    assert solve("ivanov", "solve -matrix A.npy -data y.nc -sigma 0.1 -prior 2")["x"] == pytest.approx(reference)


@pytest.mark.parametrize("whole_numbers", [False, True])
@pytest.mark.parametrize("index, header", [(True, True), (True, False), (False, True), (False, False)])
def test_pandas_gives_the_answer_or_names_the_options_that_do(index, header, whole_numbers):
    dtype = int if whole_numbers else float
    matrix, data = (A + 9 * np.eye(6)).astype(dtype), np.arange(3, 9).astype(dtype)
    pandas.DataFrame(matrix).to_csv("A.csv", index=index, header=header)
    pandas.Series(data).to_csv("y.csv", index=index, header=header)
    arguments = "solve -matrix A.csv -data y.csv -ivanov_rho 1e6 -ivanov_rtol 1e-9 -decimal point"
    if index != header:
        option, settled = {
            True: ("-matrix_column 2:7", "-matrix_column 2:7 -data_column 2"),
            False: ("-matrix_header true -data_header true", "-matrix_header true -data_header true"),
        }[index]
        assert option in refused("ivanov", arguments)
        arguments += " " + settled
    assert solve("ivanov", arguments)["x"] == pytest.approx(np.linalg.solve(matrix, data))


@pytest.mark.parametrize("ranks, shape, data_shape", [(1, (4, 5), (5, 6)), (3, (2, 5, 2), (2, 3, 5))])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_keep_their_shape(small, ranks, shape, data_shape, order):
    prior, data = np.linspace(1, 3, 20), np.load("y.npy")
    np.save("flat", prior)
    flat = solve("ivanov", small, "-sigma 0.1 -prior flat.npy -ivanov_rtol 1e-9")["x"]
    arrays = {"p": prior.reshape(shape, order=order), "d": data.reshape(data_shape, order=order)}
    if order == "F":
        scipy.io.savemat("in.mat", arrays)
    else:
        np.savez("in", **{name: np.asfortranarray(array) for name, array in arrays.items()})
    file = "in.mat" if order == "F" else "in.npz"
    arguments = f"solve -matrix A.npy -data {file} -prior {file} -sigma 0.1 -ivanov_rtol 1e-9"
    outputs = "-output_data d.h5 -output_prior p.mtx -output_fit f.txt"
    x = solve("ivanov", arguments, outputs, ranks=ranks)["x"]
    assert x == pytest.approx(flat.reshape(shape, order=order))
    with h5py.File("d.h5") as stored:
        assert stored["data"][()].tolist() == arrays["d"].tolist()
    assert scipy.io.mmread("p.mtx").tolist() == (arrays["p"] if len(shape) == 2 else prior[:, None]).tolist()
    assert np.loadtxt("f.txt") == pytest.approx(np.load("A.npy") @ flat)

    np.save("truth", x)
    assert solve("ivanov", arguments, "-truth truth.npy -start truth.npy", ranks=ranks)["relative_error"] < 1e-6
    np.save("other", x.reshape(10, 2))
    assert "other.npy is 10 x 2, but -prior" in refused("ivanov", arguments, "-truth other.npy")


def test_rows_are_picked_alike_in_every_format(small):
    matrix, data = np.load("A.npy"), np.load("y.npy")
    kept = np.r_[0:10, 14, 20:30]
    np.savez("kept", A=matrix[kept], y=data[kept])
    scipy.io.mmwrite("A.mtx", scipy.sparse.coo_matrix(matrix), precision=17)
    pandas.DataFrame({"y": np.where(np.arange(30) == 12, np.nan, data), "sd": 0.1}).to_csv("y.csv")
    rows = "-matrix_rows 1:10,15,21: -data_rows :10,15,21:30"
    picked = solve("ivanov", "solve -matrix A.mtx -data y.csv -data_column y -sigma_column sd", rows, ranks=2)
    assert picked["x"] == pytest.approx(solve("ivanov", "solve -matrix kept.npz -data kept.npz -sigma 0.1")["x"])


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_matrix_that_is_symmetric_in_single_precision_is_taken(ranks):
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(40, 40)))[0].astype("f4")
    hessian = (vectors * np.linspace(-2, 5, 40, dtype="f4")) @ vectors.T
    assert np.abs(hessian - hessian.T).max() > 1e-8
    np.savez("p", H=hessian, g=np.zeros(40))
    scipy.sparse.save_npz("M", scipy.sparse.csr_matrix(hessian + 3 * np.eye(40, dtype="f4")))
    summary = solve("ivanov", "trs -hessian p.npz -gradient p.npz -metric M.npz -ivanov_rho 1", ranks=ranks)
    assert summary["misfit"] == pytest.approx(-1, rel=1e-5)


def write_bomb(name):
    """Each holds gigabytes of zeros, or says that it does."""
    if name.endswith(".gz"):
        block = {"rows.gz": b"0\n", "line.gz": b"0", "wide.gz": b"0 " * 499 + b"0\n"}[name]
        Path(name).write_bytes(gzip.compress(block * (10**7 // len(block))) * (30 if name != "line.gz" else 400))
    elif name.endswith(".npz"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            with file.open("A.npy", "w") as member:
                np.lib.format.write_array_header_1_0(member, dict(descr="|u1", fortran_order=False, shape=(20000,) * 2))
                for _ in range(40):
                    member.write(bytes(10**7))
    elif name.endswith(".mat"):
        size = 20000 * 20000
        packer = zlib.compressobj(1)
        head = struct.pack("<10I2H4s2I", 14, size + 48, 6, 8, 6, 0, 5, 8, 20000, 20000, 1, 1, b"A", 2, size)
        content = packer.compress(head)
        content += b"".join(packer.compress(bytes(10**7)) for _ in range(40)) + packer.flush()
        Path(name).write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(content)) + content)
    else:
        with h5py.File(name, "w") as file:
            dataset = file.create_dataset("A", (2, 2), "f8", maxshape=(None, None), chunks=(20000,) * 2, compression=1)
            dataset.id.write_direct_chunk((0, 0), zlib.compress(bytes(1000)))


@pytest.mark.parametrize("name", ["rows.gz", "wide.gz", "line.gz", "a.npz", "a.mat", "a.h5"])
def test_a_file_that_unpacks_past_the_memory_is_refused(name):
    write_bomb(name)
    message = refused(
        "ivanov",
        f"solve -matrix {name} -data {name} -sigma 1",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)),
    )
    assert name in message and "are available" in message
