"""Who owns the functions that the compiled module calls.

The garbage collector cannot see references that compiled code holds. A result that is kept on the object whose method
is its model would so never be freed. The compiled run therefore gets handles, and its result owns the functions.
"""
from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

Lend = Callable[[Any], Any]


def as_it_is(function: Any) -> Any:
    """Leaves a function to the compiled module, for objects that have no result to own it."""
    return function


class Handle:
    def __init__(self, functions: Any) -> None:
        self._functions = functions

    def __call__(self, *arguments: Any) -> Any:
        return self._functions[self](*arguments)


class Callbacks:
    """Holds each function for as long as both this and the function's handle live."""

    def __init__(self) -> None:
        self._functions: Any = weakref.WeakKeyDictionary()
        functions = weakref.proxy(self._functions)

        def lend(function: Any) -> Any:
            if function is None:
                return None
            handle = Handle(functions)
            functions[handle] = function
            return handle

        self.lend: Lend = lend
