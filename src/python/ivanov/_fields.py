"""Several quantities in one x."""
from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from petsc4py import PETSc

from ._balls import components_of, own_terms
from ._binding import core
from ._errors import InputError
from ._metrics import as_metric, build_metric
from ._vectors import Space, make_vector, own_entries


@dataclass(frozen=True, eq=False)
class Field:
    """One of several quantities in x. It adds to the ball the mean of its own measure of (x - prior) / scale.

    mask: like x, and true on the field's entries. Its matrices act on those alone, in their order in x.
    scale: a typical size of x - prior.
    ball: "quadratic", "tv" or "l1". By default it is the run's.
    metric, nullspace, differences, difference_weights: as in `Problem`.
    length: multiplies the differences, so that they have the units of x.
    """

    name: str
    mask: Any
    _: KW_ONLY
    scale: float = 1
    ball: str | None = None
    metric: Any = None
    nullspace: Any = None
    differences: Any = None
    difference_weights: Any = None
    length: float = 1

    def _build(self, unknown: Space, usual_ball: str) -> Any:
        ball = self.ball or usual_ball
        if ball not in core.option_choices()["ball"]:
            raise InputError(f"the field {self.name}: ball={ball!r} must be 'quadratic', 'tv' or 'l1'")
        mask = unknown.vector(self.mask, f"the mask of {self.name}")
        like = make_vector(mask.comm, (int((own_entries(mask) != 0).sum()), PETSc.DECIDE))
        own = Space(f"the field {self.name}", like, (like.size,), lend=unknown.lend)
        components = components_of(self.differences)
        if components:
            components, weights = own_terms(components, self.difference_weights, self.nullspace, own)
        else:
            weights = own.vector(self.difference_weights, "difference_weights")
        metric = build_metric(as_metric(self.metric), own, None if components else self.nullspace)
        terms = {"components": components, "difference_weights": weights, "length": self.length}
        return core.Field(ball, name=self.name, mask=mask, scale=self.scale, metric=metric, **terms)
