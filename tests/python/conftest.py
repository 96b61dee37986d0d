"""These tests run in each rank of mpirun."""
import os

import pytest
from mpi4py import MPI


@pytest.fixture(autouse=True)
def common_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(MPI.COMM_WORLD.bcast(tmp_path))


def pytest_terminal_summary(terminalreporter):
    """The other ranks would wait for one that has failed."""
    if terminalreporter.stats.get("failed") and MPI.COMM_WORLD.size > 1:
        terminalreporter.flush()
        os._exit(1)
