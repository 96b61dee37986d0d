"""Files that follow a format's looser conventions, and advice on tables that do not fit."""
import struct
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from conftest import assert_matrices, refused, solve

TEMPERATURES = np.linspace(240, 310, 12)


def data_as_read(name, size, ranks=1):
    """NaN where a datum was left out."""
    np.save("I", np.eye(size))
    solve("ivanov", f"solve -matrix I.npy -data {name} -missing skip -sigma 1 -output_data y.npy", ranks=ranks)
    return np.load("y.npy").ravel()


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    "scale, limits, kept",
    [
        (0.01, dict(valid_range=np.float32([250.5, 310])), TEMPERATURES > 250.5),
        (-0.01, dict(valid_range=np.float64([150, 300])), TEMPERATURES < 300),
        (0.01, dict(valid_min=np.float32(260)), TEMPERATURES > 260),
        (0.01, dict(valid_range=np.int16([-1000, 1000])), abs(TEMPERATURES - 275) < 10),
        (0.01, dict(valid_range=np.float32([0, 30000])), TEMPERATURES > 275),
    ],
)
def test_limits_of_packed_values_in_either_units(kind, scale, limits, kept):
    with netCDF4.Dataset("t.nc", "w", format=kind) as file:
        file.createDimension("n", 12)
        variable = file.createVariable("t", "i2", ["n"])
        variable.set_auto_maskandscale(False)
        variable.setncatts(dict(scale_factor=np.float32(scale), add_offset=np.float32(275), **limits))
        variable[:] = np.round((TEMPERATURES - 275) / scale)
    assert data_as_read("t.nc", 12) == pytest.approx(np.where(kept, TEMPERATURES, np.nan), abs=0.006, nan_ok=True)


@pytest.mark.parametrize("kind, word", [("NETCDF3_CLASSIC", "True"), ("NETCDF4", "TRUE")])
def test_unsigned_in_any_case(kind, word):
    with netCDF4.Dataset("u.nc", "w", format=kind) as file:
        file.createDimension("n", 2)
        variable = file.createVariable("u", "i2", ["n", "n"])
        variable.set_auto_maskandscale(False)
        variable._Unsigned = word
        variable[:] = np.uint16([[1, 40000], [50000, 2]]).view("i2")
    assert_matrices({"u.nc": [[1, 40000], [50000, 2]]})


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("axes, fill", [(["time", "n"], None), (["n", "time"], -1.0)])
def test_records_that_were_never_written_are_gaps(axes, fill, ranks):
    with netCDF4.Dataset("r.nc", "w") as file:
        file.createDimension("time"), file.createDimension("n", 3)
        file.createVariable("time", "f8", ["time"])[:] = range(6)
        variable = file.createVariable("y", "f4", axes, fill_value=fill)
        for record in 0, 2, 3:
            variable[tuple(record if axis == "time" else slice(None) for axis in axes)] = 10 * record + np.arange(1, 4)
    expected = np.full((6, 3), np.nan)
    expected[[0, 2, 3]] = [[1, 2, 3], [21, 22, 23], [31, 32, 33]]
    expected = expected if axes[0] == "time" else expected.T
    assert data_as_read("r.nc:/y", 18, ranks) == pytest.approx(expected.ravel(), nan_ok=True)


@pytest.mark.parametrize("values", [bytes([1, 1, 1]), struct.pack("<3d", 1, 1, 1)])
def test_a_sparse_logical_matrix_with_its_values_tagged_as_doubles(values):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def integers(*numbers):
        return element(5, struct.pack(f"<{len(numbers)}i", *numbers))

    flags = element(6, struct.pack("<II", 0x205, 3))
    body = flags + integers(3, 2) + element(1, b"mask") + integers(0, 2, 1) + integers(0, 2, 3) + element(9, values)
    Path("m.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + element(14, body))
    assert_matrices({"m.mat": [[1, 0], [0, 1], [1, 0]]})


@pytest.mark.parametrize("ranks", [1, 2])
def test_scipys_sparse_arrays_of_one_dimension_and_with_coords(ranks):
    np.savez("row", format=b"coo", shape=[4], coords=[[3, 1]], data=[7.0, 5.0])
    np.savez("compressed", format=b"csr", shape=[4], indptr=[0, 2], indices=[1, 3], data=[5.0, 7.0])
    np.savez("square", format=b"coo", shape=[2, 2], coords=[[0, 1, 1], [1, 0, 1]], data=[1.0, 2.0, 3.0])
    np.savez("cube", format=b"coo", shape=[2, 2, 2], coords=[[0], [1], [1]], data=[1.0])
    row = [[0, 5, 0, 7]]
    assert_matrices({"row.npz": row, "compressed.npz": row, "square.npz": [[0, 1], [2, 3]], "cube.npz": "3 dim"}, ranks)


@pytest.mark.parametrize(
    "table, may_have_header",
    [("site,y\na,1\nb,2\nc,4\nall,7\n", False), ("a,1\nb,2\nc,4\nTOTAL,7\n", False), ("1 9\n2 1\n3 2\n4 4\n", True)],
)
def test_advice_on_a_spare_row_does_not_make_a_total_a_datum(table, may_have_header):
    np.save("I", np.eye(3))
    Path("y.csv").write_text(table)
    message = refused("ivanov", "solve -matrix I.npy -data y.csv -data_column 2 -sigma 1", ranks=2)
    assert "-data_rows 1:3" in message and ("-data_header" in message) == may_have_header


def test_a_column_is_picked_or_the_message_says_how():
    rows = "0.5,10\n1.5,20\n2.5,30\n"
    for name, header in ("minus", "t,-dT"), ("quoted", '"t,y"'), ("spare", "t,y,note"):
        Path(f"{name}.csv").write_text(f"{header}\n{rows}")
    for words in "minus.csv -data_column name=-dT", "quoted.csv -data_column y", "spare.csv -data_column 2":
        assert data_as_read(words, 3).tolist() == [10, 20, 30]
    start = "solve -matrix I.npy -sigma 1 -data"
    assert "-data_column name=-" in refused("ivanov", start, "minus.csv -data_column -dT")
    assert "by its number, as in -data_column 2" in refused("ivanov", start, "spare.csv -data_column y")
