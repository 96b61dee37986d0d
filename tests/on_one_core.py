"""Runs a command on a core that no other test has: on_one_core.py COMMAND...

MPI ranks that wait yield their core. That is quick among the ranks of one test, but another test's process would keep
the core for a whole time slice, at every message. Two tests at once then take several times as long as one.
"""
import fcntl
import os
import sys
from pathlib import Path

for core in sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []:
    claim = os.open(Path(os.environ["IVANOV_BUILD"], f"core-{core}.lock"), os.O_CREAT | os.O_RDWR)
    try:
        fcntl.lockf(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        continue
    os.set_inheritable(claim, True)
    os.sched_setaffinity(0, {core})
    break
os.execvp(sys.argv[1], sys.argv[1:])
