"""Entries are matched by position, so the labels that pandas and xarray give them must not say otherwise."""
from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import InputError


def indices_of(value: Any) -> list[Any]:
    """A pandas Index, or None, for each axis of a labelled value. For any other value there are none."""
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        return [value.indexes.get(name) for name in value.dims]
    return list(value.axes) if hasattr(value, "iloc") else []


def only_counts(index: Any) -> bool:
    """Whether it is what pandas makes up where no labels are given."""
    return bool(getattr(index, "start", None) == 0 and getattr(index, "step", None) == 1)


def conflict(first: Any, second: Any) -> bool:
    """Labels with nothing in common are taken for two names of the same things."""
    if len(first) != len(second) or first.equals(second):
        return False
    ours, theirs = set(first), set(second)
    return ours == theirs if only_counts(first) or only_counts(second) else bool(ours & theirs)


class Labels:
    """What the inputs seen so far call the entries of one space."""

    def __init__(self) -> None:
        self._seen: dict[tuple[int, str], Any] = {}

    def meet(self, indices: Sequence[Any], name: str) -> None:
        """Axes are counted from the last, as NumPy broadcasts them."""
        for axis, index in enumerate(reversed([each for each in indices if each is None or len(each) > 1])):
            if index is None:
                continue
            for (other_axis, other_name), other in self._seen.items():
                if other_axis == axis and other_name != name and conflict(index, other):
                    place = next(i for i, (ours, theirs) in enumerate(zip(index, other)) if ours != theirs)
                    raise InputError(
                        f"the labels of {name} and of {other_name} disagree: at position {place}, counted from 0, "
                        f"they are {index.tolist()[place]!r} and {other.tolist()[place]!r}. Put them in one order, "
                        "as with reindex, or match them by position with to_numpy()"
                    )
            self._seen[axis, name] = index


def numbered(groups: Any, optional: bool) -> tuple[Any, list[str]]:
    """Labels of any kind as numbers from 0, and the name of each number. Numbers stay as they are.

    If a label is `optional`, None becomes NaN.
    """
    labels = np.asarray(groups)
    if labels.dtype.kind in "iuf":
        return labels, []
    absent = np.equal(labels, np.array(None)) if optional and labels.dtype == object else np.zeros(labels.shape, bool)
    numbers = np.full(labels.shape, np.nan)
    if absent.any() and np.array(labels[~absent].tolist()).dtype.kind in "iuf":
        numbers[~absent] = labels[~absent]
        return numbers, []
    names, numbers[~absent] = np.unique(labels[~absent].astype(str), return_inverse=True)
    return numbers, names.tolist()
