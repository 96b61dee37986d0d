"""The discrete equation of each source, as the callbacks of a Pde.

With P for the entries that no Dirichlet condition fixes, and g(x) for the fixed values, it is
c(u, x) = P F(P u + g, x) + scale (I - P)(u - g). So dc/du is symmetric if F's derivative is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError
from .._numbers import holds_complex
from .._pde import Pde, PdePoint
from .._vectors import own_entries
from ._conditions import Conditions
from ._forms import Term, Variables, compiled
from ._functions import as_vector, assemble_into, vector_like
from ._modes import span_of, stated_modes, usual_modes
from ._products import Derivative, Patterns
from ._survey import Survey
from ._unknowns import is_same
from ._versions import value_size

# Symmetry is tested this far from the first state and coefficient, relative to their size, at which terms may vanish.
TEST_DISTANCE = 0.1
ROUNDING = 1e-12


@dataclass
class Source:
    terms: list[Term]
    load: Any  # This rank's entries of the point sources, or 0.
    conditions: Conditions
    derivative: Derivative
    jacobian: Any = None
    matrix: Any = None


class System:
    """It reads the boundary values, and all else that is known, when it is made. So each run makes its own."""

    def __init__(
        self, at: Variables, terms: list[list[Term]], loads: list[Any], conditions: list[list[Any]], survey: Survey
    ) -> None:
        self.at, self.survey, self.comm = at, survey, at.space.mesh.comm
        self.first_state, self.zero = as_vector(at.state), vector_like(at.space)
        self.known = [each.array().copy() for each in at.fields]
        self.scale = 1.0
        for each in survey.sensors:
            each.filled_for = None  # What the forms hold beside x may have changed.
        self.linear = all(term.linear for each in terms for term in each)
        self.values: dict[Term, tuple[Any, Any]] = {}
        self.sources: list[Source] = []
        read: dict[int, Conditions] = {}
        for own, load, given in zip(terms, loads, conditions):
            read[id(given)] = read.get(id(given)) or Conditions(given, at)
            self.sources.append(self.with_matrix(Source(own, load, read[id(given)], Derivative(at, own))))
        self.holds_x = any(each.conditions.matrix or any(term.holds_x for term in each.terms) for each in self.sources)
        self.require_dependence()

    def require_dependence(self) -> None:
        if not self.holds_x and not any(each.varying for each in self.survey.sensors):
            raise InputError("neither the residual nor a source nor a Dirichlet value depends on the coefficient")

    def with_matrix(self, source: Source) -> Source:
        def operator(each: Source) -> list[Term]:
            return [term for term in each.terms if term.by_state is not None]

        for other in self.sources:
            alike = np.array_equal(other.conditions.fixed, source.conditions.fixed)
            if self.comm.allreduce(operator(other) == operator(source) and alike, MPI.LAND):
                source.jacobian, source.matrix = other.jacobian, other.matrix
                return source
        if not operator(source):
            raise InputError("the residual does not depend on the state: write it in the Function, not a TrialFunction")
        (source.jacobian,) = compiled(*(term.by_state for term in source.terms))
        source.matrix = petsc.create_matrix(source.jacobian)
        return source

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self.at, [each.terms for each in self.sources])

    def load_state(self, function: Any, vector: Any, source: Source, values: Any) -> None:
        function.x.array[: vector.local_size] = own_entries(vector)
        function.x.array[source.conditions.fixed] = values
        function.x.scatter_forward()

    def keeps_boundary_values(self, u: Any) -> bool:
        """A nonlinear form's first guess does: to impose them alone could invert cells."""
        return not self.linear and is_same([own_entries(self.first_state)], [own_entries(u)], self.comm)

    def require_holomorphic(self, vector: Any) -> None:
        """Unless all is real, as a state, a residual or the operator's diagonal shows."""
        if not self.at.holomorphic and holds_complex(vector, "the state"):
            raise InputError(
                "the state is complex, but a form holds its conjugate, its modulus or a part: it must be holomorphic "
                "in the state. Note that inner(a, b) takes the conjugate of b, and dot(a, b) does not"
            )

    def move_to(self, at: PdePoint) -> Source:
        self.require_holomorphic(at.u)
        source = self.sources[at.source]
        values, fixed = source.conditions.values(at.x), source.conditions.fixed
        first = self.keeps_boundary_values(at.u)
        self.load_state(self.at.u, at.u, source, own_entries(at.u)[fixed] if first else values)
        for each, known in zip(self.at.fields, self.known):
            each.load(each.value, at.x, known)
        return source

    def load_change(self, source: Source, du: Any, dx: Any) -> None:
        self.load_state(self.at.du, du, source, source.conditions.change(dx))
        for each in self.at.fields:
            each.load(each.change, dx)

    def by_state(self, source: Source, *parts: str) -> Any:
        """The sum of these forms of its terms, as this rank's entries."""
        return assemble_into(
            self.at.by_u, [form for term in source.terms for each in parts for form in getattr(term, each)]
        )

    def by_coefficient(self, source: Source, part: str, out: Any) -> None:
        out.zeroEntries()
        for number, field in enumerate(self.at.fields):
            forms = [form for term in source.terms for form in getattr(term, part)[number]]
            field.add_transposed(assemble_into(field.work, forms), out)

    def value_of(self, term: Term, x: Any) -> Any:
        """A source's term is the same at every point, and a linear equation's own for every source."""
        point = [self.at.u.x.array] * (term.by_state is not None) + [own_entries(x)] * term.holds_x
        if not is_same(self.values.get(term, [None])[0], point, self.comm):
            self.values[term] = [each.copy() for each in point], assemble_into(self.at.by_u, term.residual).copy()
        return self.values[term][1]

    def residual(self, at: PdePoint, out: Any) -> None:
        source = self.move_to(at)
        values, fixed = source.conditions.values(at.x), source.conditions.fixed
        out.array[:] = sum(self.value_of(term, at.x) for term in source.terms) - source.load
        # The first step then extends the boundary values linearly.
        lag = values - self.at.u.x.array[fixed]
        if not self.linear and self.comm.allreduce(lag.any(), MPI.LOR):
            self.load_state(self.at.du, self.zero, source, lag)
            out.array += self.by_state(source, "state_product")
        out.array[fixed] = self.scale * (own_entries(at.u)[fixed] - values)
        self.require_holomorphic(out)

    def state_jacobian(self, at: PdePoint, matrix: Any) -> None:
        source = self.move_to(at)
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, source.jacobian)
        matrix.assemble()
        entries = matrix.createVecLeft()
        entries.set(1)
        entries.array[source.conditions.fixed] = 0
        matrix.diagonalScale(entries, entries)
        matrix.getDiagonal(entries)
        entries.array[source.conditions.fixed] = self.scale
        matrix.setDiagonal(entries)
        self.require_holomorphic(entries)
        entries.destroy()

    def derivative_at(self, at: PdePoint) -> Derivative:
        derivative, point = self.sources[at.source].derivative, (own_entries(at.u), own_entries(at.x))
        if not derivative.holds(point):
            self.move_to(at)
            derivative.assemble(point, self.patterns)
        return derivative

    def parameter_product(self, at: PdePoint, v: Any, out: Any) -> None:
        conditions = self.sources[at.source].conditions
        if conditions.matrix is not None or not self.patterns.fit:
            return self.assembled_product(at, v, out)
        self.derivative_at(at).apply(v, out)
        out.array[conditions.fixed] = 0

    def assembled_product(self, at: PdePoint, v: Any, out: Any) -> None:
        source = self.move_to(at)
        conditions = source.conditions
        self.load_change(source, self.zero, v)
        out.array[:] = self.by_state(source, "product", *["state_product"] * (conditions.matrix is not None))
        out.array[conditions.fixed] = -self.scale * conditions.change(v)

    def parameter_transpose(self, at: PdePoint, p: Any, out: Any) -> None:
        source = self.sources[at.source]
        # Where products have been asked for, they will follow this gradient too.
        if source.derivative.point is not None:
            return self.derivative_at(at).apply_transpose(p, source.conditions.fixed, out)
        self.load_state(self.at.p, p, self.move_to(at), 0)
        self.by_coefficient(source, "transpose", out)
        if source.conditions.matrix is not None:
            source.conditions.add_transposed(
                self.by_state(source, "state_transpose") - self.scale * own_entries(p), out
            )

    def second_order(self, at: PdePoint, p: Any, du: Any, dx: Any, out_u: Any, out_x: Any) -> None:
        source = self.move_to(at)
        self.load_state(self.at.p, p, source, 0)
        self.load_change(source, du, dx)
        self.by_coefficient(source, "second_by_coefficient", out_x)
        out_u.array[:] = self.by_state(source, "second_by_state")
        source.conditions.add_transposed(own_entries(out_u), out_x)
        out_u.array[source.conditions.fixed] = 0

    def initial_state(self, _: int, u: Any) -> None:
        u.array[:] = own_entries(self.first_state)

    def sense(self, at: PdePoint, readings: Any) -> Any:
        sensors = self.survey.sensors[at.source]
        self.move_to(at)
        sensors.refill(own_entries(at.x))
        sensors.read(at.u, readings)
        return sensors.derivative()

    def operators(self) -> list[int]:
        """The number of one source for each matrix."""
        return list({id(source.matrix): number for number, source in enumerate(self.sources)}.values())

    def examine(self, x: Any) -> bool:
        """Scales the fixed rows like the others at x, and returns whether dc/du is symmetric near there."""
        random = np.random.default_rng(self.comm.rank)

        def near(vector: Any, parts: list[Any]) -> Any:
            moved = vector.copy()
            for part in parts:
                size = self.comm.allreduce(abs(moved.array[part]).max(initial=0), MPI.MAX) or 1
                moved.array[part] += TEST_DISTANCE * size * random.random(len(moved.array[part]))
            return moved

        first = self.sources[0]
        if self.comm.allreduce(sum(len(each.conditions.fixed) for each in self.sources)):
            self.state_jacobian(PdePoint(0, self.first_state, x), first.matrix)
            diagonal = first.matrix.getDiagonal()
            diagonal.array[first.conditions.fixed] = 0
            scale = diagonal.norm(PETSc.NormType.N1) / diagonal.size
            self.scale = scale if 0 < scale < np.inf else 1.0
        v, image = near(vector_like(self.at.space), [slice(None)]), vector_like(self.at.space)
        x, symmetric = near(x, [each.place for each in self.at.fields]), True
        for number in self.operators():
            matrix, shift = self.sources[number].matrix, near(self.first_state, [slice(None)]) - self.first_state
            # A rough change of a displacement inverts cells, unless it is small.
            for share in 1, 1e-3, 1e-6, 0:
                self.state_jacobian(PdePoint(number, self.first_state + share * shift, x), matrix)
                matrix.multTranspose(v, image)
                if np.isfinite(image.norm()):
                    break
            symmetric &= (matrix * v - image).norm() <= ROUNDING * image.norm()
        return symmetric

    def attach_modes(self, nullspace: list[Any]) -> Any:
        """Returns the weights under which a state has no part in the null space: its basis functions' integrals."""
        space = self.at.space
        stated = stated_modes(space, nullspace)
        usual = span_of(usual_modes(space), space) if value_size(space) > 1 else None
        for source in (self.sources[number] for number in self.operators()):
            if usual:
                source.matrix.setNearNullSpace(usual)
            if free := stated and span_of(stated, space, source.conditions.fixed):
                source.matrix.setNullSpace(free)
        if not stated:
            return None
        test, weights = ufl.TestFunction(space), vector_like(space)
        integral = sum(test[index] for index in np.ndindex(test.ufl_shape)) if test.ufl_shape else test
        weights.array[:] = assemble_into(self.at.by_u, compiled(integral * ufl.dx))
        return weights

    def pde(self, x: Any, nullspace: list[Any], configure: Callable[[Any], Any] | None) -> Pde:
        return Pde(
            sources=len(self.sources),
            matrix=[source.matrix for source in self.sources],
            observation=self.survey.observation(),
            linear=self.linear,
            symmetric=self.examine(x),
            residual=self.residual,
            state_jacobian=self.state_jacobian,
            parameter_product=self.parameter_product,
            parameter_transpose=self.parameter_transpose,
            second_order=self.second_order,
            initial_state=None if self.linear else self.initial_state,
            configure=configure,
            null_weights=self.attach_modes(nullspace),
            sense=self.sense if any(each.varying for each in self.survey.sensors) else None,
        )
