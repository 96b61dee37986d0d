"""The compiled module, and what surrounds each call into it."""
from __future__ import annotations

import difflib
import importlib
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._errors import Error

core: Any = importlib.import_module("._core", __package__)

# What SciPy's solvers call the same thing.
SYNONYMS = {"bounds": "lower", "callback": "on_step", "disp": "monitor", "verbose": "monitor", "x0": "prior"}


def collectively(comm: Any, work: Callable[[], Any]) -> Any:
    """If `work` raises on one rank, all ranks raise."""
    results: list[Any] = []
    anywhere(comm, lambda: results.append(work()))
    return results[0]


def anywhere(comm: Any, condition: Callable[[], Any]) -> bool:
    """Whether the condition holds on some rank."""
    if comm.size == 1:
        return bool(condition())
    like = PETSc.Vec().create(comm)
    try:
        return bool(core.anywhere(like, lambda: bool(condition())))
    finally:
        like.destroy()


def require_known(given: Iterable[str], known: Iterable[str], function: str) -> None:
    known = [name for name in known if not name.startswith("_")]
    for name in given:
        if name not in known:
            word = name.lower().removeprefix("ivanov_")
            nearest = difflib.get_close_matches(SYNONYMS.get(word, word), known, 1, 0)
            raise TypeError(f"{function} has no keyword {name!r}. The nearest is {nearest[0]!r}.")


def settings(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Options as the compiled module takes them. None leaves the default."""

    def plain(value: Any) -> Any:
        if isinstance(value, (np.generic, np.ndarray)):
            value = value.tolist()
        if isinstance(value, float) and value.is_integer():  # As in max_it=1e3.
            return int(value)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return {name: plain(value) for name, value in keywords.items() if value is not None}


@contextmanager
def petsc_options_set(options: Mapping[str, Any] | None) -> Iterator[None]:
    """Puts options in PETSc's database, and afterwards what was there before."""
    database = PETSc.Options()
    given = {name.lstrip("-"): value for name, value in (options or {}).items()}
    before = {name: database.getString(name) for name in given if database.hasName(name)}
    try:
        for name, value in given.items():
            database[name] = value
        yield
    finally:
        for name in given:
            database.delValue(name)
        for name, value in before.items():
            database[name] = value


class Interruption:
    """Turns Ctrl-C into a request that all ranks obey together. A second Ctrl-C raises at once.

    On leaving, it raises the KeyboardInterrupt on every rank, with `result` as its attribute.
    """

    def __init__(self, comm: Any, own_request: Callable[[], bool] | None = None) -> None:
        self.comm = comm
        self.own_request = own_request
        self.pressed = False
        self.result: Any = None
        self.listens = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

    def requested(self) -> bool:
        return self.pressed or bool(self.own_request and self.own_request())

    def hear(self, *_: Any) -> None:
        if self.pressed:
            raise KeyboardInterrupt
        self.pressed = True

    def __enter__(self) -> Interruption:
        if self.listens:
            signal.signal(signal.SIGINT, self.hear)
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        if self.listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if anywhere(self.comm, lambda: self.pressed) and (error is None or isinstance(error, Error)):
            interrupt = KeyboardInterrupt("" if self.result is None else "its `result` has the best point so far")
            setattr(interrupt, "result", self.result)
            raise interrupt from None
