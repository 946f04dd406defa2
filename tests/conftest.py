import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Tests run side by side and start ranks of their own, so a waiting rank must give its core away.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # MPICH
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "256")
os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")  # Open MPI
os.environ.setdefault("PRTE_MCA_mapby", ":oversubscribe")

import pytest
from hypothesis import settings

# Derandomised, so that all ranks of an MPI run draw the same examples.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """Side by side, the long files go first, so that none is left to run alone at the end."""
    if not hasattr(config, "workerinput"):
        return
    long = (
        "tests/test_docs",
        "tests/test_demos",
        "tests/workflow",
        "tests/cli",
        "tests/methods",
        "tests/reduced",
    )
    items.sort(key=lambda item: not item.nodeid.startswith(long))


@pytest.fixture
def shared_folder(tmp_path):
    """One folder for all ranks."""
    from mreit_fenicsx.backend.fenicsx import MPI

    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.Barrier()
