import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

# Derandomised, so that all ranks of an MPI run draw the same examples.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_folder(tmp_path):
    """One folder for all ranks."""
    from mreit_fenicsx.backend.fenicsx import MPI

    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.Barrier()
