"""How true `fit` is on seven slices of seeded random torsos, and what the unmeasured slices cost."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import ndimage
from tables import header, row
from whole_runs import error

import mreit_fenicsx as mreit

SLICES = 7


def with_reference(simulation):
    """The scan, with a uniform place in its middle slice as the reference, and its rim free."""
    scan, truth = simulation.scan, simulation.truth
    uniform = (ndimage.maximum_filter(truth, 3) < 1.02 * ndimage.minimum_filter(truth, 3)) & (truth > 0.06)
    middle = truth.shape[2] // 2
    depths = ndimage.distance_transform_edt(uniform[..., middle])
    place = np.array([*np.unravel_index(depths.argmax(), depths.shape), middle])
    reference = mreit.Reference(
        truth[*place], position=tuple(scan.grid.to_world(place)), radius=1.5 * scan.grid.spacing[0]
    )
    injections = tuple(replace(injection, voltage=None) for injection in scan.injections)
    return replace(scan, background=None, reference=reference, injections=injections)


def main(seeds=range(3, 6)):
    """The constants were chosen on the seeds before these."""
    warnings.simplefilter("ignore", mreit.InputWarning)
    header("Random torsos", "seed", f"error, {SLICES} slices", "error, all slices measured")
    for seed in seeds:
        simulation = mreit.simulate("random-torso", seed=seed, noise=0.2e-9, tracked_leads=True, refinement=2)
        scan, truth = with_reference(simulation), simulation.truth
        slab = np.abs(np.arange(truth.shape[2]) - truth.shape[2] // 2) <= SLICES // 2
        injections = tuple(replace(i, bz=np.where(slab, i.bz, np.nan)) for i in scan.injections)
        results = (
            mreit.reconstruct(s, "fit", progress=False) for s in (replace(scan, injections=injections), scan)
        )
        row(seed, *(error(result.conductivity[..., slab], truth[..., slab]) for result in results))


if __name__ == "__main__":
    main()
