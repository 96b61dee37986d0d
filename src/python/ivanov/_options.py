"""Keywords, and PETSc's options."""
from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ._binding import core
from ._errors import RunWarning, warn

# What SciPy's solvers call the same thing.
SYNONYMS = {"bounds": "lower", "callback": "on_step", "disp": "monitor", "verbose": "monitor", "x0": "prior"}
# PETSc keeps no list of the options that it would read. These are the usual ones.
LINEAR = """ksp_type ksp_rtol ksp_atol ksp_max_it ksp_monitor ksp_view ksp_converged_reason ksp_gmres_restart pc_type
    pc_factor_mat_solver_type pc_factor_levels pc_gamg_threshold pc_hypre_type pc_mg_levels sub_pc_type""".split()
NONLINEAR = "snes_type snes_rtol snes_atol snes_max_it snes_monitor snes_converged_reason snes_linesearch_type".split()
EIGEN = "eps_type eps_ncv eps_tol eps_max_it eps_monitor eps_view".split()


def require_known(given: Iterable[str], known: Iterable[str], function: str) -> None:
    known = [name for name in known if not name.startswith("_")]
    for name in given:
        if name not in known:
            word = name.lower().removeprefix("ivanov_")
            nearest = difflib.get_close_matches(SYNONYMS.get(word, word), known, 1, 0)
            raise TypeError(f"{function} has no keyword {name!r}. The nearest is {nearest[0]!r}.")


def settings(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Options as the compiled module takes them. None leaves the default."""

    def plain(value: Any) -> Any:
        if isinstance(value, (np.generic, np.ndarray)):
            return value.tolist()
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return {name: plain(value) for name, value in keywords.items() if value is not None}


@contextmanager
def petsc_options_set(options: Mapping[str, Any] | None) -> Iterator[None]:
    """Puts options in PETSc's database, and afterwards what was there before."""
    database = PETSc.Options()
    given = {name.lstrip("-"): value for name, value in (options or {}).items()}
    before = {name: database.getString(name) for name in given if database.hasName(name)}
    try:
        for name, value in given.items():
            database.delValue(name)  # So that it counts as unread.
            database[name] = value
        yield
    finally:
        for name in given:
            database.delValue(name)
        for name, value in before.items():
            database[name] = value


def unread(options: Mapping[str, Any] | None) -> list[str]:
    """Those that nothing has read, while they are set."""
    left = {name.lstrip("-").lower() for name, _ in core.unread_options()} if options else set()
    return [name for name in options or {} if name.lstrip("-").lower() in left]


def warn_of_unread(names: Sequence[str], state_prefixes: Sequence[str], prefix: str | None = None) -> None:
    """`prefix` is the solver's, if one ran."""
    known = [each + name for each in state_prefixes for name in LINEAR + NONLINEAR]
    if prefix is not None:
        own = [*core.option_names(), *EIGEN, *(each + name for each in ("metric_", "covariance_") for name in LINEAR)]
        known += [f"{prefix}ivanov_{name}" for name in own]
    for name in names:
        word = name.lstrip("-").lower()
        nearest = [each for each in known if each.endswith("_" + word)] or difflib.get_close_matches(word, known, 1)
        advice = f" The nearest is {nearest[0]!r}." if nearest and word not in known else ""
        warn(f"Nothing read {name!r} of petsc_options, so it had no effect.{advice}", RunWarning)
