"""Pictures, which the first rank draws. Matplotlib is only loaded for them."""
from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._binding import collectively
from ._ensemble import in_first_group

DOTS_PER_INCH = 150


def picture(comm: Any, draw: Callable[[Any], Any], path: str | os.PathLike[str] | None) -> Any:
    """`draw` gets the function that makes its figure. Returns that figure on the first rank, and None on others."""

    def on_first_rank() -> Any:
        import matplotlib.figure

        command = importlib.import_module("ivanov_plot.command")
        with matplotlib.rc_context(command.STYLE):
            if path is None:  # Only a figure that is to be shown needs pyplot.
                return draw(importlib.import_module("matplotlib.pyplot").figure)
            figure = draw(matplotlib.figure.Figure)
            command.save(figure, Path(path), DOTS_PER_INCH)
            return figure

    draws = in_first_group(comm) and comm.rank == 0
    return collectively(comm, lambda: on_first_rank() if draws else None)
