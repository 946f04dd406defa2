"""How far each voxel of a fitted image can be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from ...mri.mask import depths_in_slice
from .stages import Stages

_TEXTURE = 0.015  # the change of ln σ per sample that tissue may hide where the image is flat
# One more fit of the residual finds where the penalty took contrast, but only a part of how much. This
# factor and the texture make the true errors about most likely, in random bodies with small features.
_LOST, _FLAT = 3.5, 0.003
_STEPS = {2: 40, 3: 8}  # of conjugate gradients for a draw, which needs its size and not its detail
_EDGE_SHARE = 0.35  # of the variance about a voxel: an edge may lie a part of one to either side
_SKIN = 0.6  # in ln σ
_BLOB = 120.0  # a feature six samples wide gives this times the χ² of one sample, for each unit of contrast


def posterior_draws(stages: Stages, m: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Changes of m as probable as the noise, with the penalty taken as Gaussian about m. Collective."""
    penalty, misfit, system = stages.penalty, stages.optimiser.misfit, stages.optimiser.system
    space, root = (
        penalty.space,
        penalty.gaussian(m, max(_TEXTURE / misfit.samples.spacing, penalty.smoothing)),
    )
    system.update(np.einsum("ijn,jkn->ikn", root, root), penalty.tikhonov)
    centres = space.mean(space.points) / misfit.samples.spacing
    for seed in range(1, count + 1):
        signs = np.array([_signs(centres, space.dim * seed + axis) for axis in range(space.dim)])
        prior = space.divergence(np.einsum("ijn,jn->in", root, signs) / np.sqrt(space.volumes))
        yield space.nodes.with_ghosts(
            system.solve(misfit.pull_back(misfit.probe(seed)) + prior, 0.1, _STEPS[space.dim])
        )


def lost_contrast(stages: Stages) -> np.ndarray:
    """About how much of m the penalty has taken, most of all from small and faint features. Collective."""
    return _LOST * stages.optimiser.lost_contrast(_FLAT / stages.optimiser.misfit.samples.spacing)


def _signs(places: np.ndarray, seed: int) -> np.ndarray:
    """±1 at random, but fixed by the place, so that any number of ranks draw the same."""
    state = np.full(len(places), seed, dtype=np.uint64)
    for column in np.floor(1000 * places.T + 1 / np.pi).astype(np.int64).view(np.uint64):
        state = (state ^ column) * np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    return 1 - 2.0 * (state * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(63))


def uncertainty_image(
    image: np.ndarray,
    draws: Sequence[np.ndarray],
    lost: np.ndarray,
    sensitivity: np.ndarray,
    inside: np.ndarray,
    unseen: np.ndarray,
) -> np.ndarray:
    """One standard uncertainty of the `image` of ln σ in the voxels `inside`, from images of posterior draws.

    `lost` is the contrast that the penalty took, `sensitivity` that of each voxel's data, and `unseen` the
    uncertainty where there are none.
    """

    def local(values: np.ndarray, width: float) -> np.ndarray:
        blurred, weights = (ndimage.gaussian_filter(v * inside, (width, width, 0)) for v in (values, 1.0))
        return blurred / np.maximum(weights, 1e-9)

    noise = local(np.mean(np.square(draws), axis=0), 1.5)
    edges = _EDGE_SHARE * (local(image**2, 0.7) - local(image, 0.7) ** 2).clip(0)
    blind = unseen / (1 + _BLOB * np.exp(local(np.log(np.nan_to_num(sensitivity) ** 2 + 1e-4), 1.5)))
    return np.sqrt(noise + local(lost**2, 0.7) + edges + blind**2) * inside


def rim_uncertainty(mask: np.ndarray) -> np.ndarray:
    """That of a free rim. Its data hardly count, so a thin skin goes unseen."""
    return _SKIN * np.exp((1 - depths_in_slice(mask)) / 2) * mask
