"""A stack as separate 2D scans: the locally cylindrical model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..scan.scan import Scan


def parts(scan: Scan) -> Iterator[tuple[slice, Scan]]:
    """The problems in a scan, each with its slices: the scan itself, or each measured slice of a stack."""
    if scan.thickness is None or scan.grid.shape[2] == 1:
        yield slice(None), scan
        return
    wanted = scan.mask if scan.roi is None else scan.mask & scan.roi
    measured = np.all([(np.isfinite(i.bz) & wanted).any(axis=(0, 1)) for i in scan.injections], axis=0)
    if not measured.any():
        raise InputError("No slice has Bz for every injection. Give all injections the same slices.")
    for k in np.flatnonzero(measured).tolist():
        yield slice(k, k + 1), _single_slice(scan, k)


def _single_slice(scan: Scan, k: int) -> Scan:
    def cut(image: np.ndarray) -> np.ndarray:
        return image[:, :, k : k + 1]

    return replace(
        scan,
        grid=scan.grid.slice(k),
        mask=cut(scan.mask),
        roi=None if scan.roi is None else cut(scan.roi),
        injections=tuple(injection.with_images(cut) for injection in scan.injections),
        origin=None,
    )
