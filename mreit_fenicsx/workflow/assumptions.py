"""What the model assumes, and a scan does not bear out."""

import numpy as np

from .survey import Survey

_OUTSIDE_SHARE = 0.2  # of the energy of ∇²Bz


def broken_assumptions(survey: Survey) -> list[str]:
    scan, measured, messages = survey.imaged.scan, survey.imaged.measured, []
    if scan.thickness is None and len(measured.spacing) == 2:
        messages.append("Bz has fewer than three adjacent slices, so its curvature along z is taken to be 0.")
    elif scan.thickness is None and (scan.mask.any(axis=(0, 1)) & ~measured.slices).any():
        messages.append(
            "Bz covers a slab of the body. Its first and last slice have no ∇²Bz, so σ there, and in the "
            "body beyond, is continued from the slices between them."
        )
    edges = np.nansum(survey.laplacians**2, axis=0)
    if scan.roi is not None and edges[~scan.roi].sum() > _OUTSIDE_SHARE * edges.sum() > 0:
        messages.append(
            "Bz shows changes of σ outside the roi, where the background is assumed. They bend the "
            "current, so values inside are approximate. The roi's edge should lie in the background."
        )
    return messages
