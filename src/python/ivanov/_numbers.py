"""From what users hold to arrays of real or complex numbers."""
from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ._errors import InputError

COMPLEX_BUILD = np.dtype(PETSc.ScalarType).kind == "c"
ROUNDING_SHARE = 1e-10  # Complex arithmetic on real numbers leaves imaginary parts below this share of the real ones.


def number_array(value: Any, name: str) -> Any:
    """An array of doubles or of complex doubles, which is `value` itself if it is one.

    A masked entry, or pandas' NA, becomes NaN. A complex PETSc makes all its arrays complex, so there one with no
    imaginary part counts as real.
    """
    try:
        array = np.asarray(value)
        if array.dtype == object and hasattr(value, "isna"):
            array = np.where(value.isna(), np.nan, array)
        if array.dtype.kind not in "SUMm" and value is not None:
            is_complex = array.dtype.kind == "c" or array.dtype == object and any(map(np.iscomplexobj, array.flat))
            array = array.astype(complex if is_complex else float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    if array.dtype not in (float, complex):
        raise InputError(f"{name} must hold real numbers, and is {value!r:.60}")
    array = np.where(value.mask, np.nan, array) if isinstance(value, np.ma.MaskedArray) else array
    return plain(array) if COMPLEX_BUILD else array


def plain(array: Any) -> Any:
    """Its real part, if it has no other beyond rounding error."""
    if not np.iscomplexobj(array):
        return array
    real, imaginary = greatest_parts(array)
    return array if imaginary > ROUNDING_SHARE * real else array.real


def greatest_parts(array: Any) -> tuple[float, float]:
    real, imaginary = abs(array.real), abs(array.imag)
    return np.max(real, where=np.isfinite(real), initial=0), np.max(imaginary, where=imaginary > 0, initial=0)


def real_array(value: Any, name: str) -> Any:
    array = number_array(value, name)
    require_real(array, name)
    return array


def require_real(value: Any, name: str) -> None:
    if np.dtype(getattr(value, "dtype", None)).kind == "c":
        raise InputError(f"{name} is complex: only data and their model may be, and then the data must be too")


def holds_complex(value: Any, name: str) -> bool:
    """Of a Vec, for which it is collective, or of what `number_array` takes."""
    if not isinstance(value, PETSc.Vec):
        return value is not None and bool(np.iscomplexobj(number_array(value, name)))
    if not COMPLEX_BUILD:
        return False
    work, greatest = value.duplicate(), []
    for part in greatest_parts(value.getArray(readonly=True)):
        work.array[:] = part
        greatest.append(work.max()[1])
    return bool(greatest[1] > ROUNDING_SHARE * greatest[0])
