"""UFL's conjugates, on a complex PETSc.

Basis functions and x are real, so a conjugate changes nothing on them. Without those conjugates, a form's derivatives
are those of a real one, and its transposes are plain. The form compiler wants one on the test function, and gets it.
"""
from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.classes import Abs, Argument, Condition, Conj, Grad, Imag, Label, MultiIndex, Real
from ufl.corealg.traversal import traverse_unique_terminals

from .._numbers import COMPLEX_BUILD


def without_conjugates(form: Any, on: Collection[Any] = ()) -> tuple[Any, set[Any]]:
    """Takes them off the arguments and off these Functions. Also returns those in which the form is not holomorphic."""
    if not COMPLEX_BUILD:
        return form, set()
    changed: set[Any] = set()

    def held(expression: Any) -> set[Any]:
        return {each for each in traverse_unique_terminals(expression) if isinstance(each, Argument) or each in on}

    @cache
    def plain(expression: Any, conjugate: bool) -> Any:
        if isinstance(expression, (Condition, Label, MultiIndex)):
            return expression
        own = held(expression)
        if not own:
            return ufl.conj(expression) if conjugate else expression
        if isinstance(expression, Conj):
            return plain(expression.ufl_operands[0], not conjugate)
        if isinstance(expression, (Abs, Real, Imag, Grad)) or expression._ufl_is_terminal_:
            changed.update(own if conjugate or isinstance(expression, (Abs, Real, Imag)) else ())
            return expression
        return expression._ufl_expr_reconstruct_(*(plain(each, conjugate) for each in expression.ufl_operands))

    return map_integrands(lambda integrand: plain(integrand, False), expand_derivatives(form)), changed


def compiled_form(form: Any) -> Any:
    if not COMPLEX_BUILD or not form.arguments():
        return fem.form(form)
    test = form.arguments()[0]
    return fem.form(ufl.replace(without_conjugates(form)[0], {test: ufl.conj(test)}))
