"""How often clean scans of random bodies get a warning, and a wrong current is named.

python benchmarks/slips.py [bodies]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import mreit_fenicsx as mreit
from mreit_fenicsx.checks.outline import mask_shift, smooth_part
from mreit_fenicsx.simulation.random_bodies import random_phantom

# The thresholds were chosen on the seeds from 1000 on, and are measured on those from 0.
FACTORS = (0.7, 1.3)


def trial(seed):
    """Whether a slice's clean scan is warned of, and whether each wrong current of one injection is named."""
    current = 10 ** np.random.default_rng([seed, 1]).uniform(-3, -2)
    scan = mreit.simulate(random_phantom(seed), pixels=64, current=current, seed=seed).scan
    clean, (first, *others) = mreit.inspect(scan), scan.injections
    shifted = mask_shift(scan.mask, smooth_part(first.bz, scan.mask)) is not None
    outcome = [bool(clean.warnings or clean.faults or shifted)]
    for factor in FACTORS:
        found = mreit.inspect(replace(scan, injections=(replace(first, current=factor * current), *others)))
        outcome.append(any("injection 1" in text and "current_mA" in text for text in found.warnings))
    return outcome


def main(bodies=100):
    with warnings.catch_warnings(action="ignore", category=mreit.InputWarning):
        counts = np.sum([trial(seed) for seed in range(bodies)], axis=0)
    names = [
        "clean, and warned of",
        *(f"{factor:g} times the current stated, and named" for factor in FACTORS),
    ]
    print("| scans of random slices, at 1 to 10 mA | count |\n| --- | --- |")
    for name, count in zip(names, counts, strict=True):
        print(f"| {name} | {count} of {bodies} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
