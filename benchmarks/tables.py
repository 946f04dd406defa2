"""Running one measurement in a process of its own, and printing Markdown tables."""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

# With more ranks than cores, a waiting rank must give its core away.
OVERSUBSCRIBED = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_mapby": ":oversubscribe",
}


def measure(*arguments, ranks=1, package=None, one_core=False):
    """The figures of a command, or of a job in jobs.py.

    `package` is a folder with another version of mreit_fenicsx. `one_core` holds its children to that too.
    """
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    launcher += ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if one_core else []
    script, arguments = ("command.py", arguments[1:]) if arguments[0] == "command" else ("jobs.py", arguments)
    command = [*launcher, sys.executable, Path(__file__).with_name(script), *map(str, arguments)]
    settings = {"OMP_NUM_THREADS": "1"} | (OVERSUBSCRIBED if ranks > os.cpu_count() else {})
    settings |= {"PYTHONPATH": str(package)} if package else {}
    settings |= {"PYTHONDONTWRITEBYTECODE": ""}  # Users have their bytecode.
    start = time.perf_counter()
    output = subprocess.check_output(command, text=True, env=os.environ | settings)
    return json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - start}


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )


def medians(runs):
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}
