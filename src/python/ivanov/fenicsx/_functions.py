"""Between Functions, forms and the plain Vecs of the solver."""
from __future__ import annotations

from typing import Any

import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from .._vectors import make_vector, own_entries
from ._conjugates import compiled_form
from ._versions import add_ghosts_to_owners


def owned_count(space: Any) -> int:
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def vector_like(space: Any) -> Any:
    return make_vector(space.mesh.comm, (owned_count(space), PETSc.DECIDE))


def load(function: Any, vector: Any) -> Any:
    function.x.array[: vector.local_size] = own_entries(vector)
    function.x.scatter_forward()
    return function


def as_function(vector: Any, space: Any, name: str) -> Any:
    return load(fem.Function(space, name=name), vector)


def as_vector(function: Any) -> Any:
    vector = vector_like(function.function_space)
    vector.array[:] = function.x.array[: vector.local_size]
    return vector


def differentiate(form: Any, by: Any, direction: Any = None) -> Any:
    """None stands for a form that vanishes."""
    if form is None or by not in form.coefficients():
        return None
    derivative = expand_derivatives(ufl.derivative(form, by, direction))
    return None if derivative.empty() else derivative


def assemble_into(work: Any, forms: list[Any]) -> Any:
    """Sums compiled linear forms in a Function of their test space, and returns this rank's own entries."""
    work.x.array[:] = 0
    for form in forms:
        fem.assemble_vector(work.x.array, form)
    add_ghosts_to_owners(work)
    return work.x.array[: owned_count(work.function_space)]


def assembled_matrix(form: Any) -> Any:
    matrix = petsc.assemble_matrix(compiled_form(form))
    matrix.assemble()
    return matrix


def one_sided(integrand: Any, measure: Any) -> Any:
    """On an interior facet, UFL needs to be told a side."""
    return integrand("+") if measure.integral_type() == "interior_facet" else integrand
