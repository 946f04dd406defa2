"""Whether the published intervals of `regions` hold the truth, on random bodies with every fault.

python benchmarks/intervals.py [bodies [heads [first seed]]]
"""

import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tables import header, row


def trial(kind, seed):
    """For each fitted tissue: its error and its uncertainty in ln σ, and whether its interval covers."""
    import mreit_fenicsx as mreit
    from mreit_fenicsx.simulation.laboratory import laboratory_body, laboratory_head

    with warnings.catch_warnings(action="ignore", category=mreit.InputWarning):
        simulation = (laboratory_head if kind == "heads" else laboratory_body)(seed)
        result = mreit.fit_regions(simulation.scan)
    truth, (low, high) = np.array([simulation.conductivities[n] for n in result.labels]), result.interval.T
    rows = np.log(result.conductivity / truth), result.relative_uncertainty, (low < truth) & (truth < high)
    rows = np.transpose(rows)[result.error_bars > 0]
    print(
        kind,
        seed,
        *(f"{error:+.1%} ± {spread:.1%}" for error, spread, _ in rows),
        file=sys.stderr,
        flush=True,
    )
    return rows


def main(bodies=100, heads=12, first=0):
    columns = "values", "covered", "error, rms", "uncertainty, rms", "error / uncertainty, rms"
    header("Intervals of `regions`", "random", *columns)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:  # Nothing is timed.
        for kind, count in (("small bodies", bodies), ("heads", heads)):
            if count:
                trials = pool.map(trial, [kind] * count, range(first, first + count))
                errors, spreads, covered = np.vstack(list(trials)).T
                *sizes, score = np.sqrt(np.mean(np.square([errors, spreads, errors / spreads]), axis=1))
                row(
                    f"{count} {kind}",
                    len(errors),
                    *(f"{x:.1%}" for x in (covered.mean(), *sizes)),
                    f"{score:.2f}",
                )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
