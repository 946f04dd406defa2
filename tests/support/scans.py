"""Small simulated scans, from finite volumes, and ways to change and score them."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

import mreit_fenicsx as mreit

simulated = cache(
    lambda phantom="disc", pixels=64, **options: mreit.simulate(phantom, pixels=pixels, **options)
)


def image(scan, method, **options):
    result = mreit.reconstruct(scan, method, progress=False, **options)
    assert result.converged
    return result.conductivity


def error(found, truth, where=True):
    """The relative L² error, less a rim of two pixels."""
    core = ndimage.binary_erosion(truth > 0, np.ones((5, 5, 1))) & where
    return np.linalg.norm((found - truth)[core]) / np.linalg.norm(truth[core])


def with_bz(scan, change):
    return replace(scan, injections=tuple(replace(i, bz=change(i.bz)) for i in scan.injections))


def with_first(scan, **changes):
    return replace(scan, injections=(replace(scan.injections[0], **changes), *scan.injections[1:]))


def turned(electrode, angle):
    z = complex(*electrode.position[:2]) * np.exp(1j * angle)
    return replace(electrode, position=(z.real, z.imag, *electrode.position[2:]))


def exact(scan):
    """The scan, stating that its geometry is as described."""
    return replace(scan, label_uncertainty=0.0, registration_uncertainty=0.0, electrode_uncertainty=0.0)
