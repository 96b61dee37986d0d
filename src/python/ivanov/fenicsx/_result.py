"""A run's result in Functions."""
from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from dolfinx import fem

from .. import _result
from ._drawing import BARS, draw_fields
from ._equation import Equation
from ._functions import as_function, as_vector, owned_count
from ._paraview import write_functions


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {name: mapped(change, each) for name, each in value.items()}
    return [mapped(change, each) for each in value] if isinstance(value, list) else change(value)


class Result(_result.Result):
    """An `ivanov.Result` whose x, error bars, samples, directions and states are Functions.

    For several fields, each is a dictionary or a list, as the coefficient was. A Constant is a number or an array.
    Its prediction and its outliers have the form of the data, with arrays whole on every rank.
    """

    def __init__(self, plain: _result.Result, equation: Equation) -> None:
        self._equation = equation
        super().__init__(plain._outcome)
        if self.prediction is not None:
            self.prediction = equation._survey.shown(self.prediction)
        if self.outliers is not None:
            self.outliers = equation._survey.shown(self.outliers, flags=True)

    def _pickled(self, value: Any) -> Any:
        def plain(each: Any) -> Any:
            return each.x.array[: owned_count(each.function_space)].copy() if isinstance(each, fem.Function) else each

        return super()._pickled(mapped(plain, value))

    def _copied(self, value: Any, memo: dict[int, Any]) -> Any:
        def copied(each: Any) -> Any:
            if isinstance(each, fem.Function):
                return as_function(as_vector(each), each.function_space, each.name)
            return _result.Result._copied(self, each, memo)

        return mapped(copied, value)

    def _shown(self, vector: Any, offset: bool = False) -> Any:
        return self._equation._unknowns.shown(vector, offset)

    def _shown_state(self, vector: Any) -> Any:
        return as_function(vector, self._equation._at.space, "state")

    def plot(
        self, path: str | os.PathLike[str] | None = None, panels: Sequence[str] | None = None, title: str | None = None
    ) -> Any:
        """Draws each field on its mesh in one or two dimensions, and saves that to `path`.

        The truth and the error bars, if the run has them, stand beside it. With `panels`, such as ["residuals",
        "misfit"], it draws those of ivanov-plot instead. Returns the figure on the first rank, and None on the others.
        """
        if panels is not None or self._run is None:
            return super().plot(path, panels, title)
        vectors = {"Truth": self._outcome.level.problem.truth, "Solution": self._outcome.x}
        vectors |= {BARS[name]: self._outcome.found(name) for name in self._outcome.shown_bars()}
        if title is None and not self.converged:
            title = f"Not converged ({self.reason})"
        present = {name: vector for name, vector in vectors.items() if vector is not None}
        return draw_fields(self._equation._unknowns, present, self._equation._survey.sensors[0].points, title, path)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes each field, its error bars if the run has them, and each source's state to an XDMF file for ParaView.

        An HDF5 file goes beside it. Functions are sampled at the mesh's nodes, or for piecewise constants in its cells.
        In time, the file has them all at each of the equation's times.
        """
        outcome, equation = self._outcome, self._equation
        vectors = {"": outcome.x, **{f"_{name}": outcome.found(name) for name in outcome.shown_bars()}}

        def functions(of_step: Callable[[Any], Any], states: Sequence[Any]) -> dict[str, Any]:
            named = {
                field.name + suffix: field.load(
                    fem.Function(field.space), of_step(vector), None if suffix else field.array()
                )
                for field in equation._at.fields
                for suffix, vector in vectors.items()
            }
            return named | {f"state_{source}": each for source, each in enumerate(states)}

        write_functions(path, equation._at.space.mesh, (
            (time, functions(of_step, states)) for time, of_step, states in equation._moments(self.states())
        ))
