"""Telling smooth noise from conductivity.

A fitted image has absorbed some of the noise, and its penalty has left some of the body's field in the
residual, where it looks like ripples. But one σ must serve all injections, and each has ripples of its own.
So they are learnt from what no image could explain.
"""

from dataclasses import replace

import numpy as np

from ...backend.parallel import total
from .optimiser import Optimiser

_STEEP = 0.3  # in ln σ per sample, as at a strong edge: any image may change by this to explain the data
_ACCURACY = 0.05
_LEAST_SHARE = 0.2  # Below this, the share of the ripples that is left cannot be told from one draw.


def learn_ripples(optimiser: Optimiser) -> bool:
    """Weight the misfit by the smooth noise at the optimiser's minimum, if there is any. Collective."""
    misfit, penalty, system = optimiser.misfit, optimiser.penalty, optimiser.system
    weighting, space = misfit.weighting, penalty.space
    differences = weighting.data - misfit.bz
    if weighting.smooth_noise is not None or not weighting.guess_noise(differences):
        return False
    stiffness = np.full(len(space.volumes), penalty.weight * misfit.samples.spacing / _STEEP)
    system.update(np.eye(space.dim)[..., None] * stiffness, penalty.tikhonov)

    def whitened(fields: np.ndarray) -> np.ndarray:
        return np.array([weighting(j, field) for j, field in enumerate(fields)])

    def unexplained(fields: np.ndarray) -> np.ndarray:
        change = system.solve(misfit.pull_back(whitened(fields)), _ACCURACY)
        return fields - misfit.tangents(space.nodes.with_ghosts(change))

    # Fresh white noise takes the place of what the image absorbs, or its lack would hide faint ripples.
    white = misfit.probe(0) / np.where(weighting.weights > 0, weighting.weights, np.inf)
    differences = white + unexplained(differences - white)
    if not (weighting.guess_noise(differences) and weighting.learn_noise(differences)):
        return False
    noise, trial = weighting.smooth_noise, weighting.ripples(white)
    assert noise is not None
    weighting.smooth_noise = None
    left, whole = (total(space.nodes.comm, np.sum(whitened(f) ** 2)) for f in (unexplained(trial), trial))
    weighting.smooth_noise = replace(
        noise, size=noise.size / float(np.clip(left / whole, _LEAST_SHARE, 1)) ** 0.5
    )
    return True
