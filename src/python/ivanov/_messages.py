"""The library's messages name options and C++ members. Here they get the names that Python has for them."""
from __future__ import annotations

import re

from petsc4py import PETSc

from ._binding import core

NAMES = {
    "a KSP in Metric::solver or TaoIvanovSetMetric": "a KSP as in metric=Metric(M, solver=...)",
    "Metric::root": "Metric(M, root=...)",
    "Options::error_bars": "error_bars=True",
    "Problem::skip_missing": 'missing="skip"',
    "those that are NaN": "those that are NaN or masked",
    "model.jacobian (MatMultTranspose)": "jacobian (its transpose, or rmatvec)",
    "model.jacobian (MatMult)": "jacobian",
}
NUMBER = r"-?(?:inf|nan|\d[\d.]*(?:e[-+]?\d+)?)"


def keyword(found: re.Match[str]) -> str:
    """An option and perhaps the word after it. One that is in PETSc's database was given so, and keeps its name."""
    option, name, space, word = found[1], found[2], found[3] or "", found[4] or ""
    choices = core.option_choices().get(name)
    if PETSc.Options().hasName(option):
        return found[0]
    if choices is None:
        if name.endswith("_type") and word:
            return f'petsc_options={{"{option}": "{word}"}}'
        return f'petsc_options["{option}"]{space}{word}'
    if word in choices:
        return f'{name}="{word}"'
    return f"{name}={word}" if re.fullmatch(NUMBER, word) else f"{name}{space}{word}"


def in_python_terms(message: str) -> str:
    for theirs, ours in NAMES.items():
        message = message.replace(theirs, ours)
    message = re.sub(r"(?<![\w/.])model\.(?=jacobian|second_order|linear)", "", message)
    members = "sources|matri|observ|state_|param|second_|linear|symm|resid"
    message = re.sub(rf"(?<![\w/.])pde\.(?={members})", "Pde.", message)
    message = re.sub(r"but entry (\d+) is", lambda found: f"but entry {int(found[1]) - 1}, counted from 0, is", message)
    return re.sub(rf"(?<!\S)-(\w*?ivanov_([\w*]+))(?:( )({NUMBER}|[a-z_]+)\b)?", keyword, message)
