"""How often clean scans of random bodies get a warning, and a wrong current is named.

python benchmarks/slips.py [slices [volumes]]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import mreit_fenicsx as mreit
from mreit_fenicsx.checks.outline import mask_shift, shift_across, smooth_part
from mreit_fenicsx.simulation.random_bodies import random_phantom

# The thresholds were chosen on the seeds from 1000 on, and are measured on those from 0.
FACTORS = (0.7, 1.3)


def trial(seed, volume):
    """Whether a clean scan is warned of, and whether the wrong current of each injection is named."""
    current = 10 ** np.random.default_rng([seed, 1]).uniform(-3, -2)
    options = {"pixels": 40, "refinement": 2, "tracked_leads": seed % 4 > 1} if volume else {"pixels": 64}
    scan = mreit.simulate(random_phantom(seed, volume=volume), current=current, seed=seed, **options).scan
    clean, shown = mreit.inspect(scan), smooth_part(scan.injections[0].bz, scan.mask)
    shifts = mask_shift(scan.mask, shown), shift_across(scan.body, scan.grid, shown) if volume else None
    wrong = [
        replace(one, current=factor * current) for one, factor in zip(scan.injections, FACTORS, strict=True)
    ]
    said = mreit.inspect(replace(scan, injections=tuple(wrong))).warnings
    named = [any(f"injection {n}" in text and "current_mA" in text for text in said) for n in (1, 2)]
    return [bool(clean.warnings or clean.faults or any(shift is not None for shift in shifts)), *named]


def main(slices=100, volumes=60):
    with warnings.catch_warnings(action="ignore", category=mreit.InputWarning):
        columns = [
            [f"{count} of {bodies}" for count in np.sum([trial(n, volume) for n in range(bodies)], axis=0)]
            for volume, bodies in ((False, slices), (True, volumes))
        ]
    names = [
        "clean, and warned of",
        *(f"{factor:g} times the current stated, and named" for factor in FACTORS),
    ]
    print("| random bodies, at 1 to 10 mA | slices | volumes |\n| --- | --- | --- |")
    for row in zip(names, *columns, strict=True):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
