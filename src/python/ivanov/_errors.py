"""Exceptions and warnings."""
import inspect
import warnings
from pathlib import Path


class Error(RuntimeError):
    """Any failure of the library. Not converging is a warning, and no error."""


class InputError(Error, ValueError):
    """A failure that the caller can mend: a bad option, size, value or file."""


class ConvergenceWarning(RuntimeWarning):
    """A run ended without converging. Its result holds the best point reached."""


class RunWarning(RuntimeWarning):
    """Something that deserves a look, whether or not the run converged: a doubt about the noise, an unsaved file."""


for each in (Error, InputError, ConvergenceWarning, RunWarning):
    each.__module__ = "ivanov"


def warn(message: str, category: type[Warning]) -> None:
    """Names the first line outside the package."""
    frame, depth = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parent):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, depth)
