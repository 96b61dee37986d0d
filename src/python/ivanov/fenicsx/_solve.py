"""The inversion of an equation."""
from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from .. import _solve
from .._binding import core
from .._errors import InputError
from .._options import petsc_options_set, require_known, settings
from .._problem import KEYWORDS
from ._equation import Equation, listed
from ._level import ByLevel, on_level, problem_on
from ._result import Result


def solve(
    equation: Equation | Sequence[Equation],
    data: Any,
    *,
    length: Any = None,
    smoothness: Any = None,
    scale: Any = None,
    on_step: Callable[[dict[str, Any], Any], bool | None] | None = None,
    **keywords: Any,
) -> Result:
    """Finds the equation's coefficient from its data. A list of equations gives levels, from coarse to fine.

    `ByLevel` gives each level its own data, sigma or other keyword, as in a climb from low frequencies to high.

    length, smoothness: those of `metric`, unless the keyword metric gives your own.
    scale: for each of several fields, a typical size of its change from the prior. By default it is 1.
    on_step(step, x): as in `ivanov.solve`, with x as in the result.

    Other keywords are those of `ivanov.solve`. Each of prior, lower, upper, start, truth and ball_weights may be a
    Function, a number, or a function of the coordinates. The prior is zero by default, whatever the coefficient
    holds. ball="tv" and ball="l1" are those of `variation`. For several fields, a dictionary gives any of these
    by name, and so it does the length, the smoothness, the scale, the ball and the metric.
    """
    known = [*inspect.signature(_solve.solve).parameters, *inspect.signature(solve).parameters]
    require_known(keywords, [*(name for name in KEYWORDS if name != "fields"), *core.option_names(), *known], "solve")
    equations = listed(equation)
    if not equations or not all(isinstance(each, Equation) for each in equations):
        raise InputError("solve needs an Equation, or a list of them")
    for name in "metric", "differences", "difference_weights", "interpolation":
        if len(equations) > 1 and not isinstance(keywords.get(name), (ByLevel, type(None))):
            raise InputError(f"{name} belongs to one mesh: for levels, give each its own, in a ByLevel")
    names = [name for name in keywords if name in (*KEYWORDS, "ball") and not isinstance(keywords[name], str)]
    own = {name: keywords.pop(name) for name in {*names, *keywords.keys() & {"missing", "nullspace"}}}
    own |= {"data": data, "length": length, "smoothness": smoothness, "scale": scale}
    with petsc_options_set(keywords.get("petsc_options")):
        ball = core.Options(settings({"ball": keywords.get("ball")}), keywords.get("prefix", "")).ball
    start, finest = keywords.pop("start", None), equations[-1]
    problems = [
        problem_on(each, below, on_level(own, level, len(equations)), start, ball)
        for level, (below, each) in enumerate(zip([None, *equations], equations))
    ]
    guess = finest._unknowns.vector(start, "start", problems[-1].prior)

    def after_step(step: dict[str, Any], x: Any) -> bool | None:
        return on_step(step, equations[step["level"]]._unknowns.shown(x)) if on_step else None

    try:
        return Result(_solve.solve(problems, start=guess, on_step=after_step, **keywords), finest)
    except KeyboardInterrupt as interrupt:
        if plain := getattr(interrupt, "result", None):
            setattr(interrupt, "result", Result(plain, finest))
        raise
