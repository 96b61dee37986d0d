"""The inversion of an equation, and its result in Functions."""
from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from .. import _result, _solve
from .._binding import core
from .._errors import InputError
from .._options import petsc_options_set, require_known, settings
from .._problem import KEYWORDS
from .._vectors import Space, gathered
from ._drawing import BARS, draw_fields
from ._equation import Equation
from ._functions import as_function, as_vector, owned_count
from ._metric import metric
from ._variation import variation


class Result(_result.Result):
    """An `ivanov.Result` whose x, error bars, samples, directions and states are Functions.

    Its prediction and its outliers are arrays of the shape (readings, sources), whole on every rank.
    """

    def __init__(self, plain: _result.Result, equation: Equation) -> None:
        self._equation = equation
        super().__init__(plain._outcome)
        if self.prediction is not None:
            self.prediction = gathered(self.prediction).reshape(-1, len(equation._terms))
        if self.outliers is not None:
            self.outliers = gathered(self.outliers).reshape(-1, len(equation._terms)) > 0

    def _pickled(self, value: Any) -> Any:
        if isinstance(value, fem.Function):
            return value.x.array[: owned_count(value.function_space)].copy()
        return super()._pickled(value)

    def _copied(self, value: Any, memo: dict[int, Any]) -> Any:
        if isinstance(value, fem.Function):
            return as_function(as_vector(value), value.function_space, value.name)
        return super()._copied(value, memo)

    def _shown(self, vector: Any) -> Any:
        return as_function(vector, self._equation._space, "coefficient")

    def _shown_state(self, vector: Any) -> Any:
        return as_function(vector, self._equation._state.function_space, "state")

    def plot(
        self, path: str | os.PathLike[str] | None = None, panels: Sequence[str] | None = None, title: str | None = None
    ) -> Any:
        """Draws a scalar coefficient on its mesh in one or two dimensions, and saves that to `path`.

        The truth and the error bars, if the run has them, stand beside it. With `panels`, such as ["residuals",
        "misfit"], it draws those of ivanov-plot instead. Returns the figure on the first rank, and None on the others.
        """
        if panels is not None or self._run is None:
            return super().plot(path, panels, title)
        vectors = {"Truth": self._outcome.level.problem.truth, "Solution": self._outcome.x}
        vectors |= {BARS[name]: self._outcome.found(name) for name in self._outcome.shown_bars()}
        fields = {name: self._shown(vector) for name, vector in vectors.items() if vector is not None}
        if title is None and not self.converged:
            title = f"Not converged ({self.reason})"
        return draw_fields(fields, self._equation._points, title, path)


def solve(
    equation: Equation,
    data: Any,
    *,
    length: float | str | None = None,
    smoothness: str | None = None,
    on_step: Callable[[dict[str, Any], Any], bool | None] | None = None,
    **keywords: Any,
) -> Result:
    """Finds the equation's coefficient from its readings, an array of the shape (readings, sources).

    length, smoothness: those of `metric`, unless the keyword metric gives your own.
    on_step(step, x): as in `ivanov.solve`, with x as a Function.

    Other keywords are those of `ivanov.solve`. Each of prior, lower, upper, start, truth and ball_weights may be a
    Function, a number, or a function of the coordinates. The prior is zero by default, whatever the coefficient
    holds. ball="tv" and ball="l1" are those of `variation`.
    """
    own = [*inspect.signature(_solve.solve).parameters, *inspect.signature(solve).parameters]
    require_known(keywords, [*KEYWORDS, *core.option_names(), *own], "solve")
    for name in "prior", "lower", "upper", "start", "truth", "ball_weights":
        keywords[name] = equation._vector(keywords.get(name), name)
    if keywords["prior"] is None:
        keywords["prior"] = equation._vector(0, "prior")
    with petsc_options_set(keywords.get("petsc_options")):
        ball = core.Options(settings({"ball": keywords.get("ball")}), keywords.get("prefix", "")).ball
    if ball != "quadratic":
        if length is not None or smoothness is not None:
            raise InputError("the balls tv and l1 take the place of a metric and of a length: give neither")
        if keywords.get("differences") is None and keywords.get("difference_weights") is None:
            keywords |= variation(equation._space, ball)
    elif keywords.get("metric") is None:
        keywords["metric"] = metric(equation._space, length, smoothness)
    elif length is not None or smoothness not in (None, "h1"):
        raise InputError("length and smoothness make a metric, so they do not go with your own")
    pde = equation.pde(keywords["prior"] if keywords["start"] is None else keywords["start"])
    survey = Space("the survey", pde._layouts()[0], None, extent=pde._data_shape())
    data = survey.vector(equation._data(data, "data"), "data")
    for name in "sigma", "weights":
        keywords[name] = survey.vector(equation._data(keywords.get(name), name), name, broadcast=True)
    if keywords.get("groups") is not None:
        shape = pde._data_shape() or ()
        labels = np.asarray(keywords["groups"])
        keywords["groups"] = labels[:, None] if labels.shape == shape[:1] != shape[1:] else labels

    def after_step(step: dict[str, Any], x: Any) -> bool | None:
        return on_step(step, as_function(x, equation._space, "coefficient")) if on_step else None

    try:
        return Result(_solve.solve(pde, data, on_step=after_step, **keywords), equation)
    except KeyboardInterrupt as interrupt:
        if plain := getattr(interrupt, "result", None):
            setattr(interrupt, "result", Result(plain, equation))
        raise
