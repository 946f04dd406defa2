"""What the models assume, and a scan does not bear out."""

import numpy as np
from scipy import ndimage

from ..mri.mask import SQUARE, depths_in_slice
from ..mri.measured import Measured
from ..scan.electrode import Electrode, Needle, Pad, RectangularPad, RoundPad
from ..scan.grid import Grid
from ..scan.scale import has_given_rim
from ..scan.scan import Scan
from .parts import Subproblem

_OUTSIDE_SHARE = 0.2  # of the energy of ∇²Bz; the blur of edges within the roi may put a little outside it
# In ln σ: how far a quarter of the rim, and how far a twentieth, may be from uniform.
_RIM_DRIFT, _RIM_STEP = 0.06, 0.3


def broken_assumptions(part: Subproblem) -> list[str]:
    """Warnings about the assumptions that every method makes."""
    return slab_doubts(part.scan) + _roi_doubts(part)


def slab_doubts(scan: Scan) -> list[str]:
    """Whether a volume's body seems to be only the slab that was imaged."""
    stated = scan.origin.settings if scan.origin else None
    if scan.thickness is not None or scan.mesh is not None or (stated and "extent_z_mm" in stated):
        return []
    body = scan.body
    filled = body.values != 0
    areas = filled.sum(axis=(0, 1))
    if min(areas[0], areas[-1]) < areas.max() / 2:  # It tapers or ends within its image.
        return []
    *pixel, step = body.grid.spacing
    height, width = len(areas) * step, np.sqrt(areas.max() * np.prod(pixel))
    tallest = max(_height(c.electrode, body.grid) for i in scan.injections for c in i.connections)
    guessed = stated is not None and not {"mask", "labels"} & stated.keys()
    if tallest > height + step / 2 or (guessed and height < width / 2):
        return [
            f"The body was taken to end with its outer slices, and so to be {1e3 * height:.3g} mm tall"
            + f", though a pad is {1e3 * tallest:.3g} mm tall" * bool(tallest > height)
            + ". If it goes on, current flows there too, and the contrast is wrong. "
            "State where it ends with extent_z_mm, or give a mask of all of it."
        ]
    return []


def _height(electrode: Pad | Needle, grid: Grid) -> float:
    """The least that a pad on the side of a body spans along z, and 0 for any other electrode."""
    match electrode:
        case Electrode(height=height):
            return height or 0.0
        case RoundPad(position, size) | RectangularPad(position, (size, _)) if len(position) == 3:
            on_side = 0 <= grid.to_index(np.array(position))[2] <= grid.shape[2] - 1
            return on_side * (min(electrode.size) if isinstance(electrode, RectangularPad) else size)
    return 0.0


def _roi_doubts(part: Subproblem) -> list[str]:
    roi, edges = part.scan.roi, np.nansum(part.laplacians**2, axis=0)
    if roi is not None and edges[~roi].sum() > _OUTSIDE_SHARE * edges.sum() > 0:
        return [
            "Bz shows changes of σ outside the roi, where the background is assumed. They bend the "
            "current, so values inside are approximate. The roi's edge should lie in the background."
        ]
    return []


def missing_slices(measured: Measured) -> list[str]:
    """What Harmonic Bz must assume of a volume that Bz covers only in part."""
    scan = measured.scan
    if scan.thickness is None and len(measured.spacing) == 2:
        return [
            "Bz has fewer than three adjacent slices, so its curvature along z is unknown, and the values "
            "may be far off. The method `fit` models it."
        ]
    if scan.thickness is None and (scan.mask.any(axis=(0, 1)) & ~measured.slices).any():
        return [
            "Bz covers a slab of the body. Its first and last slice have no ∇²Bz, so σ there, and in the "
            "body beyond, is continued from the slices between them."
        ]
    return []


def rim_doubts(scan: Scan, image: np.ndarray, *, harmonic: bool) -> list[str]:
    """What an `image` of σ, 0 where there is none, says against the way its rim was treated."""
    depths = depths_in_slice(scan.mask)
    m = np.log(np.where(image > 0, image, np.nan))
    rim, edge, band = (
        (depths > a) & (depths <= b) & (image > 0) for a, b in ((0, 1.5), (2.5, 3.3), (3, 4.5))
    )
    if not (rim.any() and edge.any() and band.any()):
        return []
    offsets = np.abs(m - np.median(m[rim]))
    if has_given_rim(scan):
        # An organ that begins within the band is no drift, unless it goes half way round.
        level = band & ~ndimage.binary_dilation(offsets > _RIM_STEP, SQUARE)
        drifts = (
            np.median(offsets[band]) > _RIM_DRIFT or 4 * np.sum(offsets[level] > _RIM_DRIFT) > level.sum()
        )
        if drifts or np.quantile(offsets[edge], 0.95) > _RIM_STEP:
            return [
                "σ differs from the rim's within a few pixels of it. So the rim is not uniform, or the step "
                "from it is poorly determined, and all values may be off by tens of percent. In place of the "
                "background conductivity, give a `reference`: a tissue inside whose conductivity you know."
            ]
    elif harmonic and np.quantile(offsets[rim], 0.9) > _RIM_STEP:
        return [
            "σ varies along the rim, where Harmonic Bz has no data, so its values cannot be trusted "
            "near the rim, and drift further in. Use the method `fit`."
        ]
    return []
