"""The compiled module, and what surrounds each call into it."""
from __future__ import annotations

import importlib
import signal
import threading
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from ._errors import Error

core: Any = importlib.import_module("._core", __package__)


def free_dropped_objects(comm: Any) -> None:
    """petsc4py holds back the objects that Python has dropped, until all ranks ask. 3.18 does so on one rank too."""
    PETSc.garbage_cleanup(comm)
    PETSc.garbage_cleanup(PETSc.COMM_SELF)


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
