"""Reads what a run wrote."""
from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]
NEWEST_FORMAT = 1


def load_summary(path: Path) -> Record:
    try:
        summary: Record = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not a summary") from error
    if version > NEWEST_FORMAT:
        raise ValueError(f"{path} has summary format {version}, and this release reads up to {NEWEST_FORMAT}")
    return summary


def numbers(values: Any) -> Any:
    """Real, unless they have an imaginary part. A complex PETSc stores real ones as complex."""
    array = np.asarray(values)
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def load_text(path: Path) -> Any:
    kind = path.suffix.lower()
    lines = [line for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip() and line[0] not in "%#"]
    has_header = kind == ".mtx" or (kind == ".csv" and bool(lines) and lines[0][0] not in "+-.0123456789")
    words = [line.split() for line in lines[has_header:]]
    values = numbers([complex(*map(float, each)) if kind == ".mtx" else complex(*each) for each in words])
    return values.reshape([int(size) for size in lines[0].split()], order="F") if kind == ".mtx" and lines else values


def load_array(path: Path) -> Any:
    """Reads the formats that Ivanov writes."""
    kind = path.suffix.lower()
    try:
        if kind == ".npy":
            return numbers(np.load(path))
        if kind in (".h5", ".hdf5"):
            import h5py

            with h5py.File(path, "r") as file:
                (dataset,) = file.values()
                return numbers(dataset[()])
        if kind in (".bin", ".petsc"):
            content = path.read_bytes()
            width = 4 if any(content[:4]) else 8
            pairs = len(content) - 2 * width == 16 * int.from_bytes(content[width: 2 * width], "big")
            return numbers(np.frombuffer(content, ">c16" if pairs else ">f8", offset=2 * width))
        return load_text(path)
    except (ValueError, TypeError, EOFError) as error:
        raise ValueError(f"{path} must hold one vector, as the -output options write it: {error}") from error


def load_array_or_number(word: str) -> Any:
    try:
        return np.array(float(word))
    except ValueError:
        return load_array(Path(word))
