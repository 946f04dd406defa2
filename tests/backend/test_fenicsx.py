import os
import subprocess
import sys

import numpy as np
import pytest

BLAS = np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]


@pytest.mark.skipif("openblas" not in BLAS, reason="a system's own BLAS may have no threads")
def test_on_two_ranks_every_blas_gets_one_thread():
    program = """
import numpy, threadpoolctl
blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
blas.limit(limits=2)
import mreit_fenicsx.backend.fenicsx
import scipy.linalg  # It may bring a BLAS of its own.
found = threadpoolctl.threadpool_info()
assert {library["num_threads"] for library in found} == {1}, found
"""
    unlimited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = ["mpirun", "-n", "2", sys.executable, "-c", program]
    run = subprocess.run(command, env=unlimited, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
