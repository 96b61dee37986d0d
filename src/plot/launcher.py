#!/usr/bin/env python3
"""Starts ivanov-plot from the package beside it, with an interpreter that has Matplotlib."""
import os
import sys
from importlib.util import find_spec
from pathlib import Path

SYSTEM = "/usr/bin/python3"

# A distribution's packages belong to its own interpreter, which need not be first on the PATH.
if not find_spec("matplotlib") and sys.executable != SYSTEM and os.path.exists(SYSTEM):
    os.execv(SYSTEM, [SYSTEM, *sys.argv])
sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parent / "@bin_to_plot@"))
from ivanov_plot import main  # noqa: E402

sys.exit(main())
