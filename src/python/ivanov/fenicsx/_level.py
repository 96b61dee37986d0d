"""From an equation and the keywords of a run to the problem on its mesh."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._fields import Field
from .._problem import Problem
from ._equation import Equation
from ._metric import default_length, metric
from ._unknowns import Unknown, Unknowns
from ._variation import variation
from ._versions import is_real

# What a dictionary may give for each field.
OF_A_BALL = "ball", "length", "smoothness", "scale", "metric", "nullspace", "differences", "difference_weights"


class ByLevel:
    """The data, or any keyword of a level's problem, with its own value on each level, from the first to the last."""

    def __init__(self, *values: Any) -> None:
        self.values = values


def on_level(given: dict[str, Any], level: int, levels: int) -> dict[str, Any]:
    for name, value in given.items():
        if isinstance(value, ByLevel) and len(value.values) != levels:
            raise InputError(f"{name} has values for {len(value.values)} levels, and there are {levels}")
    return {name: value.values[level] if isinstance(value, ByLevel) else value for name, value in given.items()}


def ball_of(field: Unknown, given: dict[str, Any], alone: bool) -> dict[str, Any]:
    """The keywords of a Problem or of a Field that give this field's measure."""
    own = {name: given[name] for name in ("metric", "nullspace", "differences", "difference_weights")}
    length, smoothness, uniform = given["length"], given["smoothness"], field.constant or is_real(field.space)
    if given["ball"] == "quadratic":
        if own["metric"] is None:
            return own | {"metric": None if field.constant else metric(field.space, length, smoothness, field.measure)}
        if length is not None or smoothness not in (None, "h1"):
            raise InputError("length and smoothness make a metric, so they do not go with your own")
        return own
    if alone and (length is not None or smoothness is not None):
        raise InputError("the balls tv and l1 take the place of a metric and of a length: give neither")
    if uniform and given["ball"] == "tv":
        raise InputError(f"{field.name} is the same everywhere, and so has no total variation: give it another ball")
    if own["differences"] is None and own["difference_weights"] is None and not uniform:
        own |= variation(field.space, given["ball"], field.measure)
    return own if alone else own | {"length": default_length(field.space.mesh) if length is None else length}


def ball_keywords(unknowns: Unknowns, given: dict[str, Any], usual_ball: str) -> dict[str, Any]:
    split = zip(*(unknowns.split(given.get(name), name) for name in OF_A_BALL))
    each = [dict(zip(OF_A_BALL, values)) for values in split]
    for own in each:
        own["ball"] = own["ball"] or usual_ball
    if unknowns.kind is None and each[0]["scale"] is None and each[0]["ball"] == usual_ball:
        return ball_of(unknowns.fields[0], each[0], True)

    def field(unknown: Unknown, own: dict[str, Any]) -> Field:
        scale = 1 if own["scale"] is None else own["scale"]
        return Field(
            unknown.name, unknowns.mask(unknown), scale=scale, ball=own["ball"], **ball_of(unknown, own, False)
        )

    return {"fields": list(map(field, unknowns.fields, each))}


def problem_on(
    equation: Equation, coarser: Equation | None, given: dict[str, Any], start: Any, usual_ball: str
) -> Problem:
    unknowns, survey = equation._unknowns, equation._survey
    own = {name: value for name, value in given.items() if name not in OF_A_BALL}
    own["prior"] = 0 if own.get("prior") is None else own["prior"]
    for name, otherwise in dict(prior=0, lower=-np.inf, upper=np.inf, ball_weights=1, truth=None).items():
        own[name] = unknowns.vector(own.get(name), name, otherwise)
    for name in "data", "sigma", "weights":
        own[name] = survey.vector(own.get(name), name)
    for name in "groups", "gains":
        own[name] = survey.labels(own.get(name), name)
    if coarser:
        own["interpolation"] = unknowns.interpolation_from(coarser._unknowns)
    near = own["prior"] if start is None else unknowns.vector(start, "start", own["prior"])
    return Problem(equation.pde(near), **own, **ball_keywords(unknowns, given, usual_ball))
