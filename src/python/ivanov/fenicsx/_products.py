"""dc/dx of one source as matrices. At one point, a few products by assembly cost as much as to assemble these."""

from __future__ import annotations

import os
from typing import Any

from dolfinx.fem import petsc

from ._forms import Term, Variables
from ._functions import vector_like
from ._unknowns import is_same
from ._versions import is_real

# The matrices of all sources may take this share of the machine's memory, at so many bytes an entry.
MEMORY_SHARE = 0.125
ENTRY_BYTES = 12


class Patterns:
    """An empty matrix for each form. To duplicate one is far cheaper than to find its pattern anew."""

    def __init__(self, at: Variables, sources: list[list[Term]]) -> None:
        self.matrices: dict[int, Any] = {}
        self.fit = not any(is_real(each.space) for each in at.fields)
        entries = 0.0
        for forms in [each for terms in sources for term in terms if self.fit for each in term.by_coefficient]:
            for form in forms:
                if id(form) not in self.matrices:
                    self.matrices[id(form)] = petsc.create_matrix(form)
                entries += self.matrices[id(form)].getInfo()["nz_allocated"]
        memory = at.space.mesh.comm.bcast(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        self.fit = self.fit and ENTRY_BYTES * entries <= MEMORY_SHARE * memory

    def assembled(self, form: Any, matrix: Any) -> Any:
        pattern = self.matrices[id(form)]
        if matrix is None:
            matrix = pattern.duplicate() if pattern.assembled else pattern
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        return matrix


class Derivative:
    def __init__(self, at: Variables, terms: list[Term]) -> None:
        self.at, self.terms = at, terms
        self.point: Any = None
        self.matrices: dict[int, tuple[Any, Any]] = {}
        self.work = vector_like(at.space)

    def holds(self, point: tuple[Any, Any]) -> bool:
        """`point` has the entries of the state and of x."""
        return is_same(self.point, point, self.at.space.mesh.comm)

    def assemble(self, point: tuple[Any, Any], patterns: Patterns) -> None:
        """The forms must hold that point."""
        for term in self.terms:
            for field, forms in zip(self.at.fields, term.by_coefficient):
                for form in forms:
                    self.matrices[id(form)] = (
                        field,
                        patterns.assembled(form, self.matrices.get(id(form), [None] * 2)[1]),
                    )
        self.point = tuple(each.copy() for each in point)

    def apply(self, v: Any, out: Any) -> None:
        out.zeroEntries()
        for field, matrix in self.matrices.values():
            field.embedding.mult(v, field.whole)
            matrix.multAdd(field.whole, out, out)

    def apply_transpose(self, p: Any, fixed: Any, out: Any) -> None:
        p.copy(self.work)
        self.work.array[fixed] = 0
        out.zeroEntries()
        for field, matrix in self.matrices.values():
            matrix.multTranspose(self.work, field.whole)
            field.embedding.multTransposeAdd(field.whole, out, out)
