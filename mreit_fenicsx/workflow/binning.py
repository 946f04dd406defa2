"""A scan with larger voxels, for a machine that cannot hold its own."""

from dataclasses import replace
from numbers import Integral

import numpy as np

from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import coarsened, in_blocks
from ..errors import InputError
from ..messages import about
from ..scan.body import Volume
from ..scan.injection import Injection
from ..scan.scan import Scan


def binned(scan: Scan, factor: int) -> Scan:
    """Bz averaged over `factor` pixels each way, and in a volume over adjacent slices of like thickness."""
    if not _coarsens(scan, factor):
        return scan
    spacing, factors = scan.grid.spacing, np.array([factor, factor, 1])
    if scan.thickness is None and not scan.has_gaps:
        factors[2] = np.clip(
            round(factor * spacing[:2].max() / spacing[2]), 1, min(factor, max(scan.grid.shape[2] // 3, 1))
        )
    body = coarsened(
        Volume(scan.mask, scan.grid), factors, connected=scan.thickness is None and scan.anatomy is None
    )

    def mean(image: np.ndarray, beyond: float = np.nan) -> np.ndarray:
        return in_blocks(image, factors, beyond=beyond).mean(axis=-1)

    def averaged(old: Injection) -> Injection:
        noise = None if old.noise is None else np.sqrt(mean(old.noise**2) / factors.prod())
        return replace(old.with_images(lambda image: mean(np.where(scan.mask, image, np.nan))), noise=noise)

    with about(f"with a coarsening of {factor}"):
        return replace(
            scan,
            grid=body.grid,
            mask=body.values,
            injections=tuple(map(averaged, scan.injections)),
            roi=None if scan.roi is None else mean(1.0 * scan.roi, 0.0) > 0.5,
            anatomy=scan.anatomy and _binned_body(scan, scan.anatomy, factor),
            slice_thickness=scan.slice_thickness if factors[2] == 1 else None,
        )


def binned_tissues(scan: Scan, tissues: Segmentation, factor: int) -> Segmentation:
    if not _coarsens(scan, factor) or tissues.image is None:
        return tissues
    coarse = replace(tissues, image=_binned_body(scan, tissues.image, factor))
    if not coarse.sizes.all():
        lost = tissues.labels[coarse.sizes.argmin()]
        raise InputError(f"A coarsening of {factor} leaves nothing of label {lost}. Use less.")
    return coarse


def _binned_body(scan: Scan, body: Volume, factor: int) -> Volume:
    volume = scan.thickness is None
    return coarsened(body, np.array([factor, factor, factor if volume else 1]), connected=volume)


def _coarsens(scan: Scan, factor: int) -> bool:
    if not isinstance(factor, Integral) or factor < 1:
        raise InputError(f"The coarsening is {factor!r}; give a whole number of at least 1.")
    if factor > 1 and scan.mesh is not None:
        raise InputError("The coarsening is for bodies of voxels. Give a coarser mesh instead.")
    return factor > 1
