"""Fuzzes each parser from a few valid files, two at a time: run.py BUILD SECONDS"""
import io
import os
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


SEEDS = {
    "table": [
        b"Title\nt,y\n1.5,-2D3 # note\n",
        "sep=;\r\nx;y\r\n1,5;\u22122\r\n".encode("utf-16"),
        b'"1,5"\t2\n#N/A\t3\n',
        b"\xb5 y\n1 2\n0.1-100 4",
    ],
    "matrix_market": [
        b"%%MatrixMarket matrix coordinate real symmetric\n%\n2 2 2\n1 1 1.5\n2 1 3\n",
        b"%%MatrixMarket matrix array integer skew-symmetric\n3 3\n1\n2\n3\n",
        b"%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n",
    ],
    "npy": [npy(np.arange(3.0)), npy(np.ones((2, 3), ">i2", order="F")), npy(np.float32(1))],
    "petsc": [
        struct.pack(">2i2d", 1211214, 2, 1, 2),
        struct.pack(">9q3d", 1211216, 2, 2, 3, 2, 1, 0, 1, 1, 1, 2, 3),
        struct.pack(">4i2d2id", 1211216, 1, 2, -1, 1, 2, 1211214, 1, 5),
    ],
}


def fuzz(parser):
    build = Path(sys.argv[1]).resolve()
    corpus = build / "corpus" / parser
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(SEEDS[parser]):
        (corpus / f"seed{index}").write_bytes(b"\0" + seed)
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
        sys.exit(any(list(pool.map(fuzz, SEEDS))))
