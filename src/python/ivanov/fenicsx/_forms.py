"""The partial derivatives of a form, by UFL."""
from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ._conjugates import compiled_form, without_conjugates
from ._functions import differentiate
from ._unknowns import Unknowns


class Variables:
    """The Functions that the forms are evaluated at: the states and the unknowns, changes of them, the adjoint."""

    def __init__(self, state: Any, unknowns: Unknowns, past: Sequence[Any] = ()) -> None:
        self.state, self.unknowns, self.fields = state, unknowns, unknowns.fields
        self.space = state.function_space
        self.u, self.du, self.p, self.by_u = (fem.Function(self.space) for _ in range(4))
        self.given_past, self.past = past, [fem.Function(self.space) for _ in past]
        self.holomorphic = True  # Whether all forms so far are, in the state.

    def adopt(self, form: Any) -> Any:
        """The form in these Functions."""
        own = {self.state: self.u, **{each.given: each.value for each in self.fields}}
        own |= dict(zip(self.given_past, self.past))
        form, changed = without_conjugates(ufl.replace(with_fixed_quadrature(form), own), set(own.values()))
        self.holomorphic = self.holomorphic and self.u not in changed
        return form

    def held_by(self, form: Any) -> list[bool]:
        """Whether the form holds each field."""
        return [form is not None and each.value in form.coefficients() for each in self.fields]


def with_fixed_quadrature(form: Any) -> Any:
    """UFL would choose a degree for each derivative anew, which then is no exact derivative of the sum it came from."""

    def fixed(integral: Any) -> Any:
        metadata = integral.metadata()
        if metadata.get("quadrature_degree") not in (None, "default", "auto", -1):
            return integral
        degree = estimate_total_polynomial_degree(integral)
        return integral.reconstruct(metadata={**metadata, "quadrature_degree": degree})

    return ufl.Form([fixed(integral) for integral in expand_derivatives(form).integrals()])


def compiled(*forms: Any) -> list[Any]:
    """Their sum, in a list that is empty if they all vanish."""
    present = [form for form in forms if form is not None]
    return [compiled_form(sum(present[1:], present[0]))] if present else []


class Term:
    """A part of the residual, and its derivatives. Each is compiled when it is first needed.

    Those by the coefficient are lists, with an entry for each field.
    """

    def __init__(self, form: Any, at: Variables) -> None:
        self.form, self.at = at.adopt(form), at
        self.by_state = differentiate(self.form, at.u)
        self.linear = self.by_state is None or at.u not in self.by_state.coefficients()
        self.holds_x = any(at.held_by(self.form))
        self.paired = ufl.action(self.form, at.p)

    def along_x(self, form: Any) -> list[Any]:
        return [differentiate(form, each.value, each.change) for each in self.at.fields]

    def second_by(self, variable: Any) -> list[Any]:
        first = differentiate(self.paired, variable)
        return compiled(differentiate(first, self.at.u, self.at.du), *self.along_x(first))

    @cached_property
    def residual(self) -> list[Any]:
        return compiled(self.form)

    @cached_property
    def product(self) -> list[Any]:
        return compiled(*self.along_x(self.form))

    @cached_property
    def transpose(self) -> list[list[Any]]:
        return [compiled(differentiate(self.paired, each.value)) for each in self.at.fields]

    @cached_property
    def by_coefficient(self) -> list[list[Any]]:
        """Bilinear forms."""
        return [compiled(differentiate(self.form, each.value)) for each in self.at.fields]

    @cached_property
    def state_product(self) -> list[Any]:
        return compiled(differentiate(self.form, self.at.u, self.at.du))

    @cached_property
    def state_transpose(self) -> list[Any]:
        return compiled(differentiate(self.paired, self.at.u))

    @cached_property
    def second_by_state(self) -> list[Any]:
        return self.second_by(self.at.u)

    @cached_property
    def second_by_coefficient(self) -> list[list[Any]]:
        return [self.second_by(each.value) for each in self.at.fields]
