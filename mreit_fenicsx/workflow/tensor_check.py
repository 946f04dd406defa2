"""Whether Bz bears out the way that the diffusion tensors were read."""

import numpy as np
from scipy import ndimage

from ..mri.laplacian import laplacian
from ..scan.diffusion import mean_eigenvalue
from .parts import Subproblem

_CLEARLY = 0.9  # of the detail that the given reading leaves unexplained; nearer 1, noise could decide
_BLUR = (1.0, 1.0, 0)  # pixels: it hides the noise of the Laplacian, and keeps a bundle's edge


def convention_doubts(part: Subproblem) -> tuple[list[str], list[str]]:
    """The faults and the warnings. Collective.

    Fibres leave their own detail in Bz. With σ uniform, the right reading explains that detail, and a wrong
    one adds more. What σ and the noise add is the same for all.
    """
    if (diffusion := part.scan.diffusion) is None:
        return [], []
    body = part.checked
    centres = part.centres(body)

    def unexplained(tensors: np.ndarray) -> float:
        model = body.with_tensors(part.level_tensors(1e9 * tensors.transpose(1, 2, 0))).model
        model.set_accuracy(1e-4, 1e-4)
        fields = body.sampling.images(model.solve(np.zeros(len(centres)))) + part.uniform.leads
        return sum(map(_detail, part.measured.bz - fields, part.measured.noise))

    given = diffusion.at(centres)
    own = unexplained(given)
    scores = {name: unexplained(rival.at(centres)) for name, rival in diffusion.rivals().items()}
    if scores and (best := min(scores.values())) < _CLEARLY * own:
        names = " or ".join(name for name, score in scores.items() if score < 1.001 * best)
        return [
            f"diffusion: with {names}, the tensors explain Bz clearly better than with "
            f"{diffusion.convention}, and leave {1 - best / own:.0%} less of its detail. "
            "Check which program wrote the file."
        ], []
    if unexplained(mean_eigenvalue(given)[:, None, None] * np.eye(3)) < _CLEARLY * own:
        return [], [
            "diffusion: the tensors explain Bz better without their directions. Check that they are "
            "registered to the scan, and were turned with it."
        ]
    return [], []


def _detail(image: np.ndarray, noise: np.ndarray) -> float:
    """The size of the Laplacian, in a norm that a few strong edges do not rule."""
    curvature = laplacian(image, (1.0, 1.0))
    known = np.isfinite(curvature)
    weights = 1 / np.maximum(noise[known] / (np.nanmedian(noise) + 1e-30), 1)
    return float(np.abs(ndimage.gaussian_filter(np.nan_to_num(curvature), _BLUR))[known] @ weights)
