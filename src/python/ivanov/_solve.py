"""The inversion."""
from __future__ import annotations

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ._binding import Interruption, core, free_dropped_objects
from ._callbacks import Callbacks
from ._errors import ConvergenceWarning, InputError, RunWarning, warn
from ._matrices import as_matrix
from ._models import Linear
from ._options import petsc_options_set, require_known, settings, unread, warn_of_unread
from ._problem import KEYWORDS, Level, Problem
from ._result import Outcome, Result


def problems_of(model: Any, data: Any, keywords: dict[str, Any]) -> list[Problem]:
    """Takes a problem's own keywords out of `keywords`."""
    names = [name for name in keywords if name in KEYWORDS]
    if isinstance(keywords.get("misfit"), str):
        names.remove("misfit")
    own = {name: keywords.pop(name) for name in names} | ({} if data is None else {"data": data})
    several = isinstance(model, (list, tuple)) and any(isinstance(each, Problem) for each in model)
    if not several and not isinstance(model, Problem):
        return [Problem(model, **own)]
    return [replace(each, **own) for each in (model if several else [model])]


def earlier_run(keywords: dict[str, Any]) -> Any:
    """The run of a result that is given as `share_subspace`, which becomes the flag."""
    result = keywords.get("share_subspace")
    if not isinstance(result, Result):
        return None
    if result._run is None:
        raise InputError("share_subspace needs the result of a run, and one from a pickle holds no subspace")
    keywords["share_subspace"] = True
    return result._run.run


def starting_point(level: Level, start: Any, options: Any) -> Any:
    if start is None and options.poisson and level.problem.prior is None and isinstance(level.forward, Linear):
        assert level.data
        matrix = as_matrix(level.forward.matrix, "the matrix", level.data, level.unknown)
        return core.flat_start(matrix, level.data.vector(level.problem.data, "data"))
    return level.unknown.vector(start, "start")


def solve(
    model: Any,
    data: Any = None,
    *,
    start: Any = None,
    on_step: Callable[[dict[str, Any], Any], bool | None] | None = None,
    interrupt: Callable[[], bool] | None = None,
    labels: Mapping[str, Any] | None = None,
    prefix: str = "",
    petsc_options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Result:
    """Finds the x nearest the prior that explains the data to their noise level.

        result = ivanov.solve(A, y, sigma=0.8, prior=7)
        result = ivanov.solve(forward, y, jacobian=derivative, sigma=0.8, prior=x0, lower=0, rtol=1e-4)

    model, data: as in `Problem`. Or give a Problem, or a list of them from the coarsest level to the finest, each
        with the same data or its own. Data and keywords that you give here then hold for each.
    start: a first guess on one level, such as an earlier solution. It does not move the ball's centre.
    on_step(step, x): hears each entry of the summary's history. It returns False to stop the run.
    interrupt(): is asked after each product. It returns True to stop the run.
    labels: go into the summary.
    petsc_options: hold during this run, as {"state_pc_type": "gamg"} does for a PDE's solver.
    share_subspace: for a series of data sets on one linear model. True keeps the products in the result, and that
        result passes them on to the next run.
    prefix: with "inv_", PETSc's option -inv_ivanov_rho overrides the keyword rho.

    Other keywords are those of `Problem`, and the options of docs/options.md without their "-ivanov_", such as
    noise_norm, estimate_noise, aim, ball, rho, multiplier, rtol, monitor, error_bars, summary, checkpoint and resume.

    A run that does not converge warns, as does one whose message holds a warning.
    After Ctrl-C, the KeyboardInterrupt has the run so far as its `result`.
    """
    require_known(keywords, [*KEYWORDS, *core.option_names(), *inspect.signature(solve).parameters], "solve")
    problems = problems_of(model, data, keywords)
    if start is not None and len(problems) > 1:
        raise InputError("start takes one level, and not a hierarchy")
    earlier = earlier_run(keywords)
    with petsc_options_set(petsc_options):
        options = core.Options(settings(keywords), prefix)
        callbacks = Callbacks()
        levels = [Level(problem, start, lend=callbacks.lend, ball=options.ball) for problem in problems]
        finest, comm = levels[-1], levels[-1].unknown.like.comm

        def after_step(record: str, point: Any) -> bool:
            free_dropped_objects(comm)
            step = json.loads(record)
            answer = on_step and on_step(step, levels[step["level"]].unknown.copy(point))
            return answer is None or bool(answer)

        def invert(requested: Callable[[], bool]) -> Result:
            built = [level.build(below, level is finest) for below, level in zip([None, *levels], levels)]
            guess = starting_point(finest, start, options) if len(levels) == 1 else None
            x = (finest.unknown.like if guess is None else guess).copy()
            run = core.Run(built, x, options, prefix, earlier)
            texts = {name: str(value) for name, value in (labels or {}).items()}
            summary, report, fit, outliers = run.solve(guess is not None, after_step, requested, texts)
            outliers = finest.data and finest.data.of_either_part(outliers)
            return Result(Outcome(run, callbacks, finest, x, fit, outliers, json.loads(summary), report, petsc_options))

        with Interruption(comm, interrupt) as interruption:
            try:
                result = invert(interruption.requested)
            except InputError as error:
                # Where only a Mat knew the grid, earlier releases saved checkpoints in PETSc's order.
                if "is from another problem" not in str(error) or not any([each.leave_grid() for each in levels]):
                    raise
                result = invert(interruption.requested)
            interruption.result = result
        idle = unread(petsc_options)
    warn_of_unread(idle, finest.forward._state_prefixes() if finest.forward else [], prefix)
    if not result.converged:
        warn(repr(result).splitlines()[0], ConvergenceWarning)
    else:
        for warning in result.summary["message"].split(" Warning: ")[1:]:
            warn(warning[0].upper() + warning[1:], RunWarning)
    return result
