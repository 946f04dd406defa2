"""The injections' images, brought to where the body lay in one of them."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...messages import warn
from ...mri.motion import NOTABLE, displacement, warn_of_motion
from ...mri.registration import rigid_motion
from .fields import Measurement, MrPair
from .measurements import CaseImages
from .schema import Case

_RUINOUS = 1.0  # pixels: from here on, each edge of σ lies in other pixels in each injection


def aligned(case: Case, images: CaseImages, measurements: list[Measurement]) -> list[Measurement]:
    """The measurements, registered to the first of them, or to one that fits the case's body better."""
    shown = {
        j: m.magnitude
        for j, m in enumerate(measurements)
        if isinstance(m, MrPair) and m.magnitude is not None
    }
    if not (shifts := _shifts(shown, min(shown, default=0))):
        return measurements
    still = min(shown)
    if key := case.labels or case.mask:
        body = images.volume(key).on(images.grid) > 0
        shares = {j: np.nansum(image[body] ** 2) / np.nansum(image**2) for j, image in shown.items()}
        if (best := max(shares, key=shares.__getitem__)) in shifts:
            still, shifts = best, _shifts(shown, best)
    measurements, (dx, dy, _) = list(measurements), images.grid.spacing
    for j, pixels in shifts.items():
        pair, between = measurements[j], f"injections {min(still, j) + 1} and {max(still, j) + 1}"
        assert isinstance(pair, MrPair)
        if motion := rigid_motion(shown[j], shown[still], dy / dx):
            plus, minus = motion.with_blanks(pair.plus), motion.with_blanks(pair.minus)
            magnitude = np.where(
                np.isnan(shown[j]).all(axis=(0, 1)), np.nan, motion.with_blanks(shown[j]).clip(0)
            )
            degrees = abs(np.degrees(motion.turn))
            measurements[j] = replace(pair, plus=plus, minus=minus, magnitude=magnitude)
            warn(
                f"the body moved by {np.hypot(*motion.shift):.1f} pixels and {degrees:.1f}° "
                f"between {between}. The images of injection {j + 1} were registered to those of injection "
                f"{still + 1}, to which the electrodes' positions must belong."
            )
        elif pixels > _RUINOUS:
            raise InputError(
                f"the body moved by about {pixels:.1f} pixels between {between}, and not rigidly within the "
                "slices, so that cannot be undone. Repeat the scan, or leave an injection out."
            )
        else:
            warn_of_motion(shown[still], shown[j], between)
    return measurements


def _shifts(shown: dict[int, np.ndarray], still: int) -> dict[int, float]:
    """How far each image that moved notably is from the image `still`, in pixels."""
    shifts = {j: displacement(shown[still], image) for j, image in shown.items() if j != still}
    return {j: pixels for j, pixels in shifts.items() if pixels > NOTABLE}
