#!/usr/bin/env python3
"""Starts ivanov-plot from the package beside it, with an interpreter that has Matplotlib."""
import os
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parent / "@bin_to_plot@"))
try:
    from ivanov_plot.command import main
except ImportError as missing:
    # A distribution's packages belong to its own interpreter, which need not be first on the PATH.
    if sys.executable != "/usr/bin/python3" and os.path.exists("/usr/bin/python3"):
        os.execv("/usr/bin/python3", ["/usr/bin/python3", *sys.argv])
    print(f"error: ivanov-plot needs NumPy and Matplotlib: {missing}", file=sys.stderr)
    sys.exit(2)

sys.exit(main())
