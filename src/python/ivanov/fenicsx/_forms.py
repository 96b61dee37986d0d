"""The partial derivatives of a residual form, by UFL."""
from __future__ import annotations

from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ._functions import differentiate


class Fields:
    """The Functions that the forms are evaluated at: the state and the coefficient, changes of them, the adjoint."""

    def __init__(self, state_space: Any, coefficient_space: Any) -> None:
        self.u, self.du, self.p, self.by_u = (fem.Function(state_space) for _ in range(4))
        self.x, self.dx, self.by_x = (fem.Function(coefficient_space) for _ in range(3))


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
    return [fem.form(sum(present[1:], present[0]))] if present else []


class Term:
    """A part of the residual, and its derivatives. Each is compiled when it is first needed."""

    def __init__(self, form: Any, fields: Fields) -> None:
        self.form = with_fixed_quadrature(form)
        self.fields = fields
        self.by_state = differentiate(self.form, fields.u)
        self.linear = self.by_state is None or fields.u not in self.by_state.coefficients()
        self.paired = ufl.action(self.form, fields.p)

    def second_by(self, variable: Any) -> list[Any]:
        first, at = differentiate(self.paired, variable), self.fields
        return compiled(differentiate(first, at.u, at.du), differentiate(first, at.x, at.dx))

    @cached_property
    def residual(self) -> list[Any]:
        return compiled(self.form)

    @cached_property
    def product(self) -> list[Any]:
        return compiled(differentiate(self.form, self.fields.x, self.fields.dx))

    @cached_property
    def transpose(self) -> list[Any]:
        return compiled(differentiate(self.paired, self.fields.x))

    @cached_property
    def second_by_state(self) -> list[Any]:
        return self.second_by(self.fields.u)

    @cached_property
    def second_by_coefficient(self) -> list[Any]:
        return self.second_by(self.fields.x)
