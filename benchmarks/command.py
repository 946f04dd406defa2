"""The command `mreit`, which then prints its peak memory as one line of JSON. It imports nothing before."""

import json
import resource
import sys


def report(comm, figures):
    """With the ranks' sum and their largest. A child that draws a picture is left out."""
    unit = 1 if sys.platform == "darwin" else 1024
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    peaks = comm.allgather(own) if comm else [own]
    if not comm or comm.rank == 0:
        print(json.dumps(figures | {"gigabytes": sum(peaks), "largest": max(peaks)}))


if __name__ == "__main__":
    from mreit_fenicsx.cli import main

    if main(sys.argv[1:]):
        sys.exit(f"mreit {' '.join(sys.argv[1:])} failed")
    report(getattr(sys.modules.get("mpi4py.MPI"), "COMM_WORLD", None), {})
