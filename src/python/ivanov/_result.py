"""What a run returns."""

from __future__ import annotations

import copy
import importlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import Interruption
from ._callbacks import Callbacks
from ._errors import Error
from ._labels import numbered
from ._options import petsc_options_set
from ._pictures import picture
from ._problem import Level
from ._vectors import own_entries

PICKLE_VERSION = 1


@dataclass
class Outcome:
    """A finished run, in the library's own vectors."""

    run: Any
    callbacks: Callbacks
    level: Level
    x: Any
    fit: Any
    outliers: Any
    summary: dict[str, Any]
    report: str
    petsc_options: Mapping[str, Any] | None
    bars: dict[str, Any] = field(default_factory=dict)

    def ask(self, question: str, *arguments: Any) -> Any:
        with petsc_options_set(self.petsc_options), Interruption(self.x.comm) as interruption:
            return getattr(self.run, question)(interruption.requested, *arguments)

    def found(self, name: str) -> Any:
        """The "error" or the "deviation"."""
        if name not in self.bars:
            self.bars[name] = self.ask(name)
        return self.bars[name]

    def shown_bars(self, asked: bool = False) -> list[str]:
        """Those for a picture: the error, unless only the deviation has been asked for."""
        prepared = self.summary["error_bar_counts"] is not None
        if asked or "error" in self.bars or (prepared and not self.bars):
            return ["error"]
        return list(self.bars)

    def arrays(self, bars: Iterable[str]) -> dict[str, Any]:
        """What a picture shows, whole on the first rank."""
        level = self.level
        found = {name: self.found(name) for name in bars}
        groups = [(level.unknown, {"solution": self.x, **found, **level.vectors("prior", "truth")})]
        if level.data:
            groups.append((level.data, {"fit": self.fit, **level.vectors("data")}))
            groups.append((level.data.real(), {"outliers": self.outliers, **level.vectors("sigma")}))
        return {
            name: space.whole(vector, everywhere=False)
            for space, vectors in groups
            for name, vector in vectors.items()
            if vector is not None
        }


class Result:
    """The answer, and how the run ended. It prints as a short report.

    x: the solution, or the best point reached. It is an array, or a Vec if the data were one.
    prediction: F(x), of the same kind. None for an objective, or if the model refused the start.
    outliers: for the squares and huber misfits, True (in a Vec, 1) for each datum that is an outlier. Otherwise None.
    gains: the factor of each label in `gains`.
    converged, reason: docs/reasons.md says what to do for each reason.
    rho, multiplier, misfit: the squared radius, lambda and r(x). None if the model refused the start.
    summary: all that the run reports, with the keys of its JSON file.

    A pickle keeps all of these, but not the model. A Vec or a Function goes into it as an array of this rank's entries.
    That of a run on one rank also serves `plot`, and `error` or `deviation` if that had been found.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._run: Outcome | None = outcome
        self._report = outcome.report.rstrip()
        self._arrays: dict[str, Any] = {}
        self.summary = outcome.summary
        self.x = self._shown(outcome.x)
        data = outcome.level.data
        self.prediction = data.copy(outcome.fit) if data and outcome.fit is not None else None
        flags = data.real().copy(outcome.outliers) if data and outcome.outliers is not None else None
        self.outliers = flags if flags is None or isinstance(flags, PETSc.Vec) else flags > 0
        given = outcome.level.problem.gains
        named = given is not None and not isinstance(given, PETSc.Vec) and bool(numbered(given, optional=True)[1])
        self.gains: dict[Any, Any] = {
            each["name"] if named else json.loads(each["name"]):
            complex(each["real"], each["imaginary"]) if self.summary["complex_data"] else each["real"]
            for each in self.summary["gains"]
        }
        self.converged: bool = self.summary["converged"]
        self.reason: str = self.summary["reason"]
        self.rho: float | None = self.summary["rho"]
        self.multiplier: float | None = self.summary["lambda"]
        self.misfit: float | None = self.summary["misfit"]

    def __repr__(self) -> str:
        return self._report

    def __getstate__(self) -> dict[str, Any]:
        state = {name: self._pickled(value) for name, value in vars(self).items() if not name.startswith("_")}
        run = self._run
        arrays = self._arrays
        if run and run.x.comm.size == 1:
            prepared = ["deviation"] if run.summary["error_bar_counts"] is not None else []
            arrays = run.arrays({*run.bars, *prepared})
        return {"format_version": PICKLE_VERSION, "attributes": state, "report": self._report, "arrays": arrays}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] > PICKLE_VERSION:
            raise Error(f"this result was pickled in the newer format {state['format_version']}")
        vars(self).update({"outliers": None, "gains": {}, **state["attributes"]})
        vars(self).update(_run=None, _report=state["report"], _arrays=state["arrays"])

    def __copy__(self) -> Result:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Result:
        """It shares the model, which no method changes."""
        twin = memo[id(self)] = copy.copy(self)
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        vars(twin).update({name: self._copied(value, memo) for name, value in public.items()})
        return twin

    def _pickled(self, value: Any) -> Any:
        return own_entries(value).copy() if isinstance(value, PETSc.Vec) else value

    def _copied(self, value: Any, memo: dict[int, Any]) -> Any:
        return value.copy() if isinstance(value, PETSc.Vec) else copy.deepcopy(value, memo)

    @property
    def _outcome(self) -> Outcome:
        if self._run is None:
            raise Error("this needs the model, which a pickled result does not hold: ask for it before pickling")
        return self._run

    def _shown(self, vector: Any, offset: bool = False) -> Any:
        """An offset is a change of x, or the size of one."""
        return self._outcome.level.unknown.copy(vector)

    def _shown_state(self, vector: Any) -> Any:
        level = self._outcome.level
        state = level.forward and level.forward._state()
        assert state
        return replace(state, shape=None if level.unknown.shape is None else (vector.size,)).copy(vector)

    def _bars(self, name: str) -> Any:
        if name in self._arrays:
            return self._arrays[name].reshape(self.x.shape).copy()
        return self._shown(self._outcome.found(name), True)

    def error(self) -> Any:
        """The expected error of each entry of x. docs/statistics.md says what it assumes.

        It calls the model, and is cheaper after error_bars=True, as it then starts from the run's products.
        """
        return self._bars("error")

    def deviation(self) -> Any:
        """The standard deviation of each entry of x, if the run's own lambda M is the precision of the prior.

        It calls the model, unless the run had error_bars=True, which is cheaper as it starts from the run's products.
        """
        return self._bars("deviation")

    def prior_sample(self, seed: int = 0) -> Any:
        """A draw from the prior that `error` assumes. If it looks nothing like a possible truth, change the metric."""
        return self._shown(self._outcome.ask("prior_sample", seed))

    def sample(self, seed: int = 0) -> Any:
        """A draw from the Laplace approximation at x. It may leave the box."""
        return self._shown(self._outcome.ask("sample", seed))

    def directions(self) -> list[tuple[float, Any]]:
        """The directions that the data resolve, as pairs of an eigenvalue and a vector, largest first."""
        return [(value, self._shown(vector, True)) for value, vector in self._outcome.ask("directions")]

    def split(self, values: Any = None) -> dict[str, Any]:
        """The entries of each field, by its name: those of x, or of error bars or a sample. From a Vec, this rank's."""
        level, values = self._outcome.level, self.x if values is None else values
        if isinstance(values, dict) or not level.problem.fields:
            return values if isinstance(values, dict) else {"x": values}
        entries: Any = (lambda vector: own_entries(vector).real) if isinstance(values, PETSc.Vec) else np.ravel
        masks = {
            each.name: level.unknown.copy(level.unknown.vector(each.mask, "a mask")) for each in level.problem.fields
        }
        return {name: entries(values)[entries(mask) != 0] for name, mask in masks.items()}

    def states(self) -> list[Any]:
        """For a PDE, the state of each source at x. In time, that is a list of its states at all times."""
        forward = self._outcome.level.forward
        states = [self._shown_state(state) for state in self._outcome.run.states()]
        return forward._arranged(states) if forward else states

    def plot(
        self, path: str | os.PathLike[str] | None = None, panels: Sequence[str] | None = None, title: str | None = None
    ) -> Any:
        """Draws the run as ivanov-plot does, with error bars if the run has them, and saves it to `path`.

        Returns Matplotlib's figure on the first rank, which gathers the vectors, and None on the others.
        """
        comm, arrays = PETSc.COMM_SELF, self._arrays
        if not arrays:
            outcome = self._outcome
            bars = outcome.shown_bars("bars" in (panels or [])) + ["deviation"] * ("deviation" in (panels or []))
            comm, arrays = outcome.x.comm, outcome.arrays(bars)

        def draw(make_figure: Any) -> Any:
            drawing = importlib.import_module("ivanov_plot.figure")
            request = drawing.Request(arrays, panels=panels and list(panels), title=title)
            return drawing.draw(self.summary, request, make_figure)

        return picture(comm, draw, path)
