"""The discrete equation of a time step, as the callbacks of an ivanov.Transient.

A step is a steady System whose forms also hold the states before it. Those keep their boundary values.
"""
from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from .._errors import InputError
from .._pde import PdePoint
from .._transient import StepPoint, Transient
from ._forms import Term, compiled
from ._functions import assemble_into, differentiate, load, vector_like
from ._history import Moment
from ._system import Source, System
from ._unknowns import Unknown

# Numbers that differ by less than this share are taken for the same.
ROUNDING = 1e-11


@dataclass
class Clock:
    """What tells the forms of a step: the Constants for its time and its lengths, and the user's function."""

    times: list[float]
    time: Any
    lengths: list[Any]
    update: Callable[[float], Any] | None
    shows: Any = None  # The system and the step that it was last set for.

    def set(self, time: float, *lengths: float) -> None:
        self.shows = None
        for constant, value in zip([self.time, *self.lengths], [time, *lengths]):
            if constant is not None:
                constant.value = value
        if self.update:
            self.update(time)

    def set_step(self, step: int) -> tuple[float, float]:
        before = max(step - 1, 1)
        lengths = self.times[step] - self.times[step - 1], self.times[before] - self.times[before - 1]
        self.set(self.times[step], *lengths)
        return lengths


class Stepping(System):
    """`initial` has, for each source, a Vec or the field that is its initial state."""

    def __init__(self, clock: Clock, moment: Moment, initial: list[Any], *system: Any) -> None:
        self.clock, self.moment, self.initial = clock, moment, initial
        clock.set_step(1)
        super().__init__(*system)
        at = self.at
        self.x, self.dx = at.unknowns.like.duplicate(), at.unknowns.like.duplicate()
        terms = list(dict.fromkeys(term for source in self.sources for term in source.terms))
        self.by_past = {term: [differentiate(term.form, each) for each in at.past] for term in terms}
        self.bilinear = [form for term in terms for form in (term.by_state, *self.by_past[term]) if form is not None]
        held = {each for form in self.bilinear for each in form.coefficients()}
        alike = {tuple(term for term in each.terms if self.holds_states(term)) for each in self.sources}
        self.linear = not held & {at.u, *at.past} and len(alike) == 1 and len(self.operators()) == 1
        self.lagged: dict[tuple[Term, int], list[Any]] = {}
        if all(each is None for forms in self.by_past.values() for each in forms):
            raise InputError("the residual does not depend on the previous state")

    def require_dependence(self) -> None:
        if not any(isinstance(each, Unknown) for each in self.initial):
            super().require_dependence()

    def holds_states(self, term: Term) -> bool:
        return term.by_state is not None or any(each is not None for each in self.by_past[term])

    def enter(self, at: StepPoint) -> PdePoint:
        if self.clock.shows != (id(self), at.step):
            self.clock.set(at.time, at.length, at.earlier_length)
            self.clock.shows = id(self), at.step
            for conditions in dict.fromkeys(each.conditions for each in self.sources):
                conditions.refresh()
        for function, state in zip(self.at.past, (at.previous, at.earlier)):
            load(function, state)
        return PdePoint(at.source, at.u, self.moment.apply(at.time, at.x, self.x))

    def keeps_boundary_values(self, u: Any) -> bool:
        return False

    def value_of(self, term: Term, x: Any) -> Any:
        return assemble_into(self.at.by_u, term.residual).copy()

    def step_residual(self, at: StepPoint, out: Any) -> None:
        self.residual(self.enter(at), out)

    def past_forms(self, source: Source, lag: int) -> list[Any]:
        for term in source.terms:
            if (term, lag) not in self.lagged:
                self.lagged[term, lag] = compiled(self.by_past[term][lag - 1])
        return [form for term in source.terms for form in self.lagged[term, lag]]

    def step_jacobian(self, at: StepPoint, lag: int, matrix: Any) -> None:
        point = self.enter(at)
        if lag == 0:
            return self.state_jacobian(point, matrix)
        source = self.move_to(point)
        matrix.zeroEntries()
        for form in self.past_forms(source, lag):
            petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        free = matrix.createVecLeft()
        free.set(1)
        free.array[source.conditions.fixed] = 0
        matrix.diagonalScale(free)
        free.destroy()

    def step_product(self, at: StepPoint, v: Any, out: Any) -> None:
        self.assembled_product(self.enter(at), self.moment.apply(at.time, v, self.dx), out)

    def step_transpose(self, at: StepPoint, p: Any, out: Any) -> None:
        self.parameter_transpose(self.enter(at), p, self.dx)
        self.moment.apply_transpose(at.time, self.dx, out)

    def first_state_of(self, source: int, x: Any, u: Any, offset: bool = False) -> None:
        given = self.initial[source]
        if not isinstance(given, Unknown):
            u.array[:] = 0 if offset else given.array
            return
        known = None if offset else self.known[self.at.fields.index(given)]
        own = self.moment.apply(self.clock.times[0], x, self.dx)
        u.array[:] = given.load(given.change, own, known).x.array[: u.local_size]

    def initial_product(self, source: int, _: Any, v: Any, out: Any) -> None:
        self.first_state_of(source, v, out, offset=True)

    def initial_transpose(self, source: int, _: Any, p: Any, out: Any) -> None:
        self.dx.zeroEntries()
        if isinstance(self.initial[source], Unknown):
            self.initial[source].add_transposed(p.getArray(readonly=True), self.dx)
        self.moment.apply_transpose(self.clock.times[0], self.dx, out)

    def is_time_invariant(self) -> bool:
        """Whether what the matrices are made of is the same in all steps of the same lengths."""
        held = {each for form in self.bilinear for each in (*form.coefficients(), *form.constants())}
        if held & {each.value for each in self.moment.varying} or self.clock.time in held:
            return False
        if self.clock.update is None:
            return True
        held -= {*self.clock.lengths, *(each.value for each in self.at.fields)}
        first: dict[Any, list[Any]] = {}
        same = True
        for step in range(1, len(self.clock.times)):
            lengths = self.clock.set_step(step)
            key = (f"{lengths[0]:.6e}", *([f"{lengths[1]:.6e}", step == 1] * (len(self.at.past) - 1)))
            values = [np.array(each.value if isinstance(each, fem.Constant) else each.x.array) for each in held]
            # So many lengths gain nothing by the promise.
            if key not in first and len(first) * 2 > len(self.clock.times):
                same = False
            expected = first.setdefault(key, values) if same else values
            same &= all(np.allclose(one, other, ROUNDING, 0) for one, other in zip(values, expected))
        return not self.comm.allreduce(not same)

    def is_linear_in_x(self) -> bool:
        fields = [each.value for each in self.at.fields]
        by_x = [differentiate(term.form, each) for term in self.by_past for each in fields]
        held = {each for form in by_x if form is not None for each in form.coefficients()}
        return self.linear and not held & {self.at.u, *self.at.past, *fields}

    def matrices(self, x: Any) -> tuple[list[Any], bool]:
        """With entries, and whether the first is symmetric in the first step and in the last."""
        start = vector_like(self.at.space)
        self.first_state_of(0, x, start)
        self.first_state, symmetric = start, True
        for step in {1, len(self.clock.times) - 1}:
            point = StepPoint(0, step, self.clock.times[step], *self.clock.set_step(step), start, start, start, x)
            symmetric &= self.examine(self.enter(point).x)
        first = self.sources[0]
        matrices = [first.matrix]
        for lag in range(1, len(self.at.past) + 1):
            matrices.append(petsc.create_matrix((self.past_forms(first, lag) or [first.jacobian])[0]))
        for lag, matrix in enumerate(matrices):
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self.step_jacobian(point, lag, matrix)
        return matrices, symmetric

    def transient(self, x: Any, nullspace: list[Any], configure: Any, reading_times: Any) -> Transient:
        matrices, symmetric = self.matrices(x)
        invariant = self.linear and self.is_time_invariant()
        starts_at_x = any(isinstance(each, Unknown) for each in self.initial)

        def initial_state(source: int, x: Any, u: Any) -> None:
            self.clock.shows = None  # The user may have changed the Constants since the last sweep.
            self.first_state_of(source, x, u)

        return Transient(
            times=self.clock.times,
            sources=len(self.sources),
            matrices=matrices,
            observation=self.survey.sensors[0].matrix,
            reading_times=reading_times,
            linear=self.linear,
            time_invariant=invariant,
            linear_in_x=self.is_linear_in_x(),
            symmetric=symmetric and invariant,
            residual=self.step_residual,
            state_jacobian=self.step_jacobian,
            parameter_product=self.step_product if self.holds_x else None,
            parameter_transpose=self.step_transpose if self.holds_x else None,
            initial_state=initial_state,
            initial_product=self.initial_product if starts_at_x else None,
            initial_transpose=self.initial_transpose if starts_at_x else None,
            configure=configure,
            null_weights=self.attach_modes(nullspace),
        )
