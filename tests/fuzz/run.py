"""Fuzzes the readers from a few valid files, two at a time: run.py BUILD SECONDS [READER ...]"""
import gzip
import io
import os
import struct
import subprocess
import sys
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import scipy.io
import scipy.sparse

A = np.array([[1.0, 0], [2, 3]])
Z = A * (1 + 2j)


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def npy(array):
    return saved(np.save, array)


def members(archive):
    """As containers.hpp takes them, and without the padding of their headers."""

    def trimmed(content):
        end = 10 + int.from_bytes(content[8:10], "little")
        header = content[10:end].rstrip() + b"\n"
        return content[:8] + struct.pack("<H", len(header)) + header + content[end:]

    with zipfile.ZipFile(io.BytesIO(archive)) as file:
        return b"".join(b"==" + name.encode() + b"=" + trimmed(file.read(name)) for name in file.namelist())


def netcdf(kind):
    with tempfile.TemporaryDirectory() as folder:
        with netCDF4.Dataset(Path(folder) / "a", "w", format=kind) as file:
            file.createDimension("t", None)
            file.createDimension("x", 2)
            file.createVariable("t", "f4", "t")[:] = [1, 2]
            packed = file.createVariable("A", "i2", ("t", "x"), fill_value=-9)
            packed.setncatts({"scale_factor": 0.5, "valid_range": np.int16([0, 9]), "_Unsigned": "true"})
            packed[:] = A
        return (Path(folder) / "a").read_bytes()


SEEDS = {
    "table": [
        b"Title\nt,y\n1.5,-2D3 # note\n",
        "sep=;\r\nx;y\r\n1,5;\u22122\r\n".encode("utf-16"),
        b'"1,5"\t2\n#N/A\t3\n',
        b"\xb5 y\n1 2\n0.1-100 4",
        b',0,1\n0,1.5,2\n1,3,4\n',
        b'"a ""b""","y\nz",#\n"1",1,"x #1"\n"2",2,;\n',
        b'"a" "y"\n"1" 1 2\n"2" 3 4\n',
        b"title\n2\nt\ny\n1 2\n3 4\n",
        b"2\n# x z\n1 2\n3 4\n3\n# a y b\n1 2 3\n4 5 6\n7 8 9\n",
        b"t y\n1 1+2i\n2 (1.5e-3-2j)\n3 (1,2)\n4 -3i\n",
        b'y;z\n"1,5+2,5i";2\n3;4j\n',
    ],
    "octave": [
        b"# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n# name: s\n# type: scalar\n1\n",
        b"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 3\n",
        b"# name: A\n# type: diagonal matrix\n# rows: 2\n# columns: 3\n1\n2\n",
        b"# name: A\n# type: int32 matrix\n# ndims: 3\n 2 1 2\n1\n2\n3\n4\n",
        b"# name: A\n# type: double_range\n# base, limit, increment\n1 4 1\n",
        b"# name: A\n# type: permutation matrix\n# size: 2\n# orient: c\n2\n1\n",
        b"# name: A\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: b\n# type: scalar\n1\n",
        b"# name: t\n# type: string\n# elements: 1\n# length: 2\nab\n# name: A\n# type: bool\n1\n",
        b"# name: A\n# type: complex matrix\n# rows: 2\n# columns: 2\n (1,2) (0,-1)\n 3 (Inf,4)\n",
        b"# name: A\n# type: sparse complex matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 (3,4)\n",
        b"# name: A\n# type: complex diagonal matrix\n# rows: 2\n# columns: 2\n(1,1)\n(2,0)\n",
    ],
    "netcdf": [netcdf("NETCDF3_" + kind) for kind in ("CLASSIC", "64BIT_OFFSET", "64BIT_DATA")],
    "gzip": [(gzip.compress(b"t,y\n1.5,2\n", level) + gzip.compress(b"3,4\n"))[2:] for level in (0, 9)],
    "npz": [
        members(saved(np.savez, A=A, y=A[0], note="a")),
        members(saved(np.savez, A=Z)),
        members(saved(scipy.sparse.save_npz, scipy.sparse.csr_matrix(Z))),
        *(
            members(saved(scipy.sparse.save_npz, scipy.sparse.coo_matrix(A).asformat(kind)))
            for kind in ("csr", "csc", "coo", "dia", "bsr")
        ),
    ],
    "mat": [
        saved(scipy.io.savemat, variables, do_compression=compress)[128:]
        for compress in (False, True)
        for variables in (
            {"A": A.astype("i2"), "t": "ab", "z": 1j},
            {"A": scipy.sparse.csc_matrix(A)},
            {"A": Z},
            {"A": scipy.sparse.csc_matrix(Z)},
            {"s": {"A": A}, "c": np.array([1, "a"], dtype=object)},
        )
    ],
    "hdf5": [
        b"A - i 4x3 2x2 1 2 3\nA scale_factor d - - 2\nA _FillValue i 1 - 3\nA valid_range f 2 - 0 9\n"
        b"/ _NCProperties s - - a",
        b"A - d 2x1x2 - 1 2 3\nA MATLAB_class s - - double\nt - f 2 -\nt CLASS s - - DIMENSION_SCALE",
        b"A/data - d 2 1 5 6\nA/ir - u 2 - 0 1\nA/jc - u 3 2 0 1 2\nA MATLAB_sparse u - - 2",
        b"A/data - d 2 - 5 6\nA/indices - i 2 - 0 1\nA/indptr - i 3 - 0 1 2\nA shape i 2 - 2 2\nA format s - - csc",
        b"A/data - d 1 - 5\nA/row - i 1 - 0\nA/col - i 1 - 1\nA/shape - i 2 - 2 2",
        b"A/type - s - - matrix\nA/value - d 2x2 - 1\nA OCTAVE_NEW_FORMAT i - - 1",
        b"A/type - s - - sparse_matrix\nA OCTAVE_GLOBAL i - - 1\nA/value/nr - i - - 1\nA/value/nc - i - - 1\n"
        b"A/value/cidx - i 2x1 - 0 1\nA/value/ridx - i 1x1 - 0\nA/value/data - d 1x1 - 7",
        b"A - c 2x2 1x2 1 2 3 4 5",
        b"A - d 4x2 - 1 2 3 4\nA complex i - - 1",
        b"A/data - c 1 - 5 6\nA/row - i 1 - 0\nA/col - i 1 - 1\nA/shape - i 2 - 2 2",
    ],
    "matrix_market": [
        b"%%MatrixMarket matrix coordinate real symmetric\n%\n2 2 2\n1 1 1.5\n2 1 3\n",
        b"%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
        b"%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n",
        b"%%MatrixMarket matrix coordinate complex hermitian\n2 2 2\n1 1 1.5 0\n2 1 3 -1\n",
        b"%%MatrixMarket matrix array complex general\n2 1\n1 2\n3 4\n",
    ],
    "npy": [npy(np.arange(3.0)), npy(np.ones((2, 3), ">i2", order="F")), npy(np.float32(1)), npy(Z.astype(">c8"))],
    "petsc": [
        struct.pack(">2i2d", 1211214, 2, 1, 2),
        struct.pack(">9q3d", 1211216, 2, 2, 3, 2, 1, 0, 1, 1, 1, 2, 3),
        struct.pack(">4i2d2id", 1211216, 1, 2, -1, 1, 2, 1211214, 1, 5),
        struct.pack(">2i4d", 1211214, 2, 1, 2, 3, 4),
        struct.pack(">7i2d", 1211216, 2, 2, 1, 1, 0, 1, 3, 4),
    ],
}


def fuzz(parser):
    build = Path(sys.argv[1]).resolve()
    corpus = build / "corpus" / parser
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(SEEDS[parser]):
        (corpus / f"seed{index}").write_bytes(b"\0\0" + seed)
    done = subprocess.run(
        [build / "bin/fuzz_parsers", corpus, f"-max_total_time={sys.argv[2]}", "-max_len=1024", "-timeout=10"],
        cwd=build,
        env={**os.environ, "IVANOV_FUZZ_PARSER": parser},
        capture_output=True,
        text=True,
        errors="replace",
    )
    last_lines = 40 if done.returncode else 1
    print(parser + ":", *done.stderr.splitlines()[-last_lines:], sep="\n  ", flush=True)
    return done.returncode


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        sys.exit(any(list(pool.map(fuzz, sys.argv[3:] or SEEDS))))
