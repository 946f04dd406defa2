"""Seeded scans of random bodies with every fault of a laboratory, on which error bars are scored."""

from typing import Any

import numpy as np

from .experiment import Simulation, simulate
from .faults import Faults
from .montage import listed
from .random_layers import random_body, random_head

_HEAD_RADIUS = 0.08
_IMPEDANCES = (0.01, 1.0)  # Ω m² on a head, from wet gel to a pad that has dried


def laboratory_head(seed: int, **options: Any) -> Simulation:
    """A random head with labels of 1 mm, scanned with all faults. `options` are those of `simulate`."""
    defaults: dict[str, Any] = {"label_size": 1e-3, "faults": usual_faults(_HEAD_RADIUS, seed)}
    return simulate(random_head(seed), seed=seed, **(defaults | options))


def laboratory_body(seed: int, **options: Any) -> Simulation:
    """A small random body, scanned with all faults. `options` are those of `simulate`."""
    phantom = random_body(seed)
    radius = float(
        np.mean(
            [
                np.linalg.norm(pad.position)
                for pair in phantom.electrodes
                for side in pair
                for pad in listed(side)
            ]
        )
    )
    defaults: dict[str, Any] = {
        "lead_error": 1e-3 * radius / _HEAD_RADIUS,
        "faults": usual_faults(radius, seed),
    }
    return simulate(phantom, seed=seed, **(defaults | options))


def usual_faults(radius: float, seed: int) -> Faults:
    """The faults that we assume of a head's scan, with the lengths scaled to a body of this `radius` in m.

    The `seed` draws the contact impedance, evenly in its logarithm.
    """
    scale = radius / _HEAD_RADIUS
    impedance = np.exp(np.random.default_rng([seed, 1]).uniform(*np.log(_IMPEDANCES)))
    return Faults(
        label_uncertainty=0.5e-3 * scale,
        registration_uncertainty=1e-3 * scale,
        electrode_uncertainty=2.5e-3 * scale,
        unstated_impedance=float(impedance) * scale,
        smooth_noise=0.05e-9,
        smooth_noise_range=10e-3 * scale,
    )
