"""What a run returns."""
from __future__ import annotations

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ._binding import Interruption, petsc_options_set
from ._pictures import picture, whole
from ._problem import Level
from ._vectors import Space


@dataclass
class Outcome:
    """A finished run, in the library's own vectors."""

    run: Any
    level: Level
    x: Any
    fit: Any
    summary: dict[str, Any]
    report: str
    petsc_options: Mapping[str, Any] | None
    deviation: Any = None

    def ask(self, question: str, *arguments: Any) -> Any:
        with petsc_options_set(self.petsc_options), Interruption(self.x.comm) as interruption:
            return getattr(self.run, question)(interruption.requested, *arguments)

    def has_deviation(self) -> bool:
        return self.deviation is not None or self.summary["error_bar_counts"] is not None

    def found_deviation(self) -> Any:
        if self.deviation is None:
            self.deviation = self.ask("deviation")
        return self.deviation


class Result:
    """The answer, and how the run ended. It prints as a short report.

    x: the solution, or the best point reached. It is an array, or a Vec if the data were one.
    prediction: F(x), of the same kind. None for an objective, or if the model refused the start.
    converged, reason: docs/reasons.md says what to do for each reason.
    rho, multiplier, misfit: the squared radius, lambda and r(x). None if the model refused the start.
    summary: all that the run reports, with the keys of its JSON file.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self.summary = outcome.summary
        self.x = self._shown(outcome.x)
        data = outcome.level.data
        self.prediction = data.copy(outcome.fit) if data and outcome.fit is not None else None
        self.converged: bool = self.summary["converged"]
        self.reason: str = self.summary["reason"]
        self.rho: float | None = self.summary["rho"]
        self.multiplier: float | None = self.summary["lambda"]
        self.misfit: float | None = self.summary["misfit"]

    def __repr__(self) -> str:
        return self._outcome.report.rstrip()

    def _shown(self, vector: Any) -> Any:
        return self._outcome.level.unknown.copy(vector)

    def _shown_state(self, vector: Any) -> Any:
        vecs = self._outcome.level.unknown.shape is None
        return Space("the state", vector, None if vecs else (vector.size,)).copy(vector)

    def deviation(self) -> Any:
        """The standard deviation of each entry of x. docs/knowledge.md says what it assumes.

        It calls the model, unless the run had error_bars=True, which is cheaper as it starts from the run's cache.
        """
        return self._shown(self._outcome.found_deviation())

    def sample(self, seed: int = 0) -> Any:
        """A draw from the Laplace approximation at x. It may leave the box."""
        return self._shown(self._outcome.ask("sample", seed))

    def directions(self) -> list[tuple[float, Any]]:
        """The directions that the data resolve, as pairs of an eigenvalue and a vector, largest first."""
        return [(value, self._shown(vector)) for value, vector in self._outcome.ask("directions")]

    def states(self) -> list[Any]:
        """For a PDE, the state of each source at x."""
        return [self._shown_state(state) for state in self._outcome.run.states()]

    def plot(
        self, path: str | os.PathLike[str] | None = None, panels: Sequence[str] | None = None, title: str | None = None
    ) -> Any:
        """Draws the run as ivanov-plot does, with the deviation if that has been found, and saves it to `path`.

        Returns Matplotlib's figure on the first rank, which gathers the vectors, and None on the others.
        """
        outcome, level = self._outcome, self._outcome.level
        vectors = {"solution": outcome.x, "fit": outcome.fit}
        vectors |= {name: level.unknown.vector(level.points[name], name) for name in ("prior", "truth")}
        if level.data:
            vectors |= {name: level.data.vector(getattr(level.problem, name), name) for name in ("data", "sigma")}
        if outcome.has_deviation() or "deviation" in (panels or []):
            vectors["deviation"] = outcome.found_deviation()
        arrays = {name: whole(vector) for name, vector in vectors.items() if vector is not None}

        def draw(make_figure: Any) -> Any:
            drawing = importlib.import_module("._plot.figure", __package__)
            request = drawing.Request(arrays, panels=panels and list(panels), title=title)
            return drawing.draw(self.summary, request, make_figure)

        return picture(outcome.x.comm, draw, path)
