"""The discrete equation of each source, as the callbacks of a Pde.

With P for the entries that no Dirichlet condition fixes, and g for the fixed values, it is
c(u, x) = P F(P u + g, x) + scale (I - P)(u - g). So dc/du is symmetric if F's derivative is.
"""
from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError
from .._pde import Pde, PdePoint
from .._vectors import own_entries
from ._forms import Fields, Term, compiled
from ._functions import assemble_into, load, owned_count, vector_like
from ._versions import set_boundary_values

# Symmetry is tested this far from the first state and coefficient, relative to their size, at which terms may vanish.
TEST_DISTANCE = 0.1
ROUNDING = 1e-12


@dataclass
class Source:
    terms: list[Term]
    conditions: list[Any]
    fixed: Any  # The local numbers of the fixed entries that this rank owns,
    values: Any  # and their values.
    jacobian: Any = None
    matrix: Any = None


def prefer_a_factor(solver: Any) -> None:
    """A form may be of any kind, and only a direct solver suits all. An option for either part sets it aside."""
    options = PETSc.Options(solver.getOptionsPrefix())
    has_mumps = PETSc.Sys.hasExternalPackage("mumps")
    if options.hasName("ksp_type") or options.hasName("pc_type") or not (has_mumps or solver.comm.size == 1):
        return
    solver.setType("preonly")
    solver.pc.setType("lu")
    if has_mumps:
        solver.pc.setFactorSolverType("mumps")


class System:
    """It reads the boundary values when it is made, so each run makes its own."""

    def __init__(self, fields: Fields, terms: list[list[Term]], conditions: list[list[Any]], first_state: Any) -> None:
        self.fields = fields
        self.space = fields.u.function_space
        self.first_state = first_state
        self.scale = 1.0
        self.sources: list[Source] = []
        for each in zip(terms, conditions):
            self.sources.append(self.source(*each))

    def source(self, terms: list[Term], conditions: list[Any]) -> Source:
        values = self.fields.by_u.x.array
        values[:] = np.nan
        set_boundary_values(values, conditions)
        fixed = np.flatnonzero(~np.isnan(values[: owned_count(self.space)]))
        source = Source(terms, conditions, fixed, values[fixed])

        def operator(each: Source) -> list[Term]:
            return [term for term in each.terms if term.by_state is not None]

        for other in self.sources:
            same = operator(other) == operator(source) and np.array_equal(other.fixed, fixed)
            if self.space.mesh.comm.allreduce(same, MPI.LAND):
                source.jacobian, source.matrix = other.jacobian, other.matrix
                return source
        if not operator(source):
            raise InputError("the residual does not depend on the state: write it in the Function, not a TrialFunction")
        (source.jacobian,) = compiled(*(term.by_state for term in terms))
        source.matrix = petsc.create_matrix(source.jacobian)
        return source

    def load_state(self, function: Any, vector: Any, source: Source, values: Any) -> None:
        function.x.array[: vector.local_size] = own_entries(vector)
        function.x.array[source.fixed] = values
        function.x.scatter_forward()

    def move_to(self, at: PdePoint) -> Source:
        source = self.sources[at.source]
        self.load_state(self.fields.u, at.u, source, source.values)
        load(self.fields.x, at.x)
        return source

    def assemble(self, source: Source, part: str, out: Any, boundary: Any = None) -> None:
        """Into a vector of the coefficient's space, or of the state's if `boundary` gives its fixed entries."""
        work = self.fields.by_x if boundary is None else self.fields.by_u
        out.array[:] = assemble_into(work, [form for term in source.terms for form in getattr(term, part)])
        if boundary is not None:
            out.array[source.fixed] = boundary

    def residual(self, at: PdePoint, out: Any) -> None:
        source = self.move_to(at)
        self.assemble(source, "residual", out, self.scale * (own_entries(at.u)[source.fixed] - source.values))

    def state_jacobian(self, at: PdePoint, matrix: Any) -> None:
        source = self.move_to(at)
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, source.jacobian, source.conditions, 0.0)
        matrix.assemble()
        # Where conditions overlap, DOLFINx may count a diagonal entry twice.
        diagonal = matrix.getDiagonal()
        diagonal.array[source.fixed] = self.scale
        matrix.setDiagonal(diagonal)
        diagonal.destroy()

    def parameter_product(self, at: PdePoint, v: Any, out: Any) -> None:
        load(self.fields.dx, v)
        self.assemble(self.move_to(at), "product", out, 0)

    def parameter_transpose(self, at: PdePoint, p: Any, out: Any) -> None:
        source = self.move_to(at)
        self.load_state(self.fields.p, p, source, 0)
        self.assemble(source, "transpose", out)

    def second_order(self, at: PdePoint, p: Any, du: Any, dx: Any, out_u: Any, out_x: Any) -> None:
        source = self.move_to(at)
        self.load_state(self.fields.p, p, source, 0)
        self.load_state(self.fields.du, du, source, 0)
        load(self.fields.dx, dx)
        self.assemble(source, "second_by_state", out_u, 0)
        self.assemble(source, "second_by_coefficient", out_x)

    def initial_state(self, number: int, u: Any) -> None:
        source = self.sources[number]
        u.array[:] = own_entries(self.first_state)
        u.array[source.fixed] = source.values

    def examine(self, x: Any) -> bool:
        """Scales the fixed rows like the others at x, and returns whether dc/du is symmetric near there."""
        random = np.random.default_rng(self.space.mesh.comm.rank)

        def near(vector: Any) -> Any:
            moved, size = vector.copy(), vector.norm(PETSc.NormType.INFINITY) or 1
            moved.array += TEST_DISTANCE * size * random.random(vector.local_size)
            return moved

        u, v, image = near(self.first_state), near(vector_like(self.space)), vector_like(self.space)
        self.state_jacobian(PdePoint(0, self.first_state, x), self.sources[0].matrix)
        diagonal = self.sources[0].matrix.getDiagonal()
        diagonal.array[self.sources[0].fixed] = 0
        scale = diagonal.norm(PETSc.NormType.N1) / diagonal.size
        self.scale = scale if 0 < scale < np.inf else 1.0
        symmetric, ones = True, vector_like(self.space)
        ones.set(1)
        for number in {id(source.matrix): number for number, source in enumerate(self.sources)}.values():
            matrix = self.sources[number].matrix
            self.state_jacobian(PdePoint(number, u, near(x)), matrix)
            matrix.multTranspose(v, image)
            rounding = ROUNDING * image.norm()
            symmetric &= (matrix * v - image).norm() <= rounding
            matrix.multTranspose(ones, image)
            # LU would not notice, and would add any constant to the state.
            if min(image.norm(), (matrix * ones).norm()) < rounding:
                raise InputError(
                    "the equation leaves a constant free: fix the state somewhere by a Dirichlet condition"
                )
        return symmetric

    def pde(self, observation: Any, x: Any) -> Pde:
        linear = all(term.linear for source in self.sources for term in source.terms)
        return Pde(
            sources=len(self.sources),
            matrix=[source.matrix for source in self.sources],
            observation=observation,
            linear=linear,
            symmetric=self.examine(x),
            residual=self.residual,
            state_jacobian=self.state_jacobian,
            parameter_product=self.parameter_product,
            parameter_transpose=self.parameter_transpose,
            second_order=self.second_order,
            initial_state=None if linear else self.initial_state,
            configure=prefer_a_factor,
        )
