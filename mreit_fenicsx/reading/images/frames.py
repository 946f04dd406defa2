"""Single slices with positions of their own, as scanners store them, and the image that they make."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...scan.layout import POSITION_TOLERANCE, Forms, Layout
from .header import Header, Part

SAME_PLACE = 0.01  # mm: above the rounding of a header's decimals, and below any slice's thickness
ONE_SERIES = 'Give each a folder of its own, or name one as { file = "...", series = 12 }.'
SCANNER = Forms(sform_code=1, qform_code=1)
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])

type Stored = tuple[np.ndarray, Layout | None, Header]


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """One slice. `pixels` are indexed (column, row), along the two `steps` from `position`, in RAS mm.

    `identity` is the same for copies of a file, and `order` sorts the repeats of a slice by time.
    `run` is the number of the scan, if the scanner may have made a series of each of its volumes.
    """

    pixels: np.ndarray
    position: np.ndarray
    steps: np.ndarray
    header: Header
    coil: str = ""
    series: tuple[int, str] = (0, "")
    study: str = ""
    run: int | None = None
    identity: tuple[str, int] = ("", 0)
    order: tuple[float, ...] = ()

    @property
    def fingerprint(self) -> object:
        """A key that copies of a file share. Anonymisers may give all one UID, so the pixels count too."""
        return self.identity, *self.position, hash(self.pixels.tobytes())

    @property
    def echo_time(self) -> float:
        """The echo time in seconds, or 0 if it is unknown."""
        return round(sum(self.header.echo_times), 6)

    def is_like(self, other: "Frame") -> bool:
        """Whether the two have the same size and orientation."""
        return self.pixels.shape == other.pixels.shape and abs(self.steps - other.steps).max() <= 1e-3


def of_part(frames: list[Frame], part: Part | None) -> list[Frame]:
    """Philips and GE keep magnitude and phase in one series, of which `part` is taken."""
    parts = {frame.header.part for frame in frames}
    if len(parts) == 1:
        return frames
    if (part or "magnitude") not in parts:
        held = " and ".join(sorted(name or "other" for name in parts))
        raise InputError(f"it holds {held} images, but no {part or 'magnitude'}. Name the parts that it has.")
    return [frame for frame in frames if frame.header.part == (part or "magnitude")]


def assembled(frames: list[Frame]) -> Stored:
    """The image (x, y, z, repeats, echoes and coils) that the frames of one series and part make."""
    first = frames[0]
    if not all(map(first.is_like, frames)):
        raise InputError(f"its slices differ in size or orientation, as those of two series do. {ONE_SERIES}")
    normal = np.cross(*first.steps) / np.linalg.norm(np.cross(*first.steps))
    across = normal * 1e3 * (first.header.slice_thickness or 1e-3)
    slices, affine = stacked(np.array([frame.position for frame in frames]), np.array([*first.steps, across]))
    # Coils count only if they tell one slice's frames apart; a combined image may name others in each slice.
    coils = len({frame.coil for frame, k in zip(frames, slices, strict=True) if k == 0})
    repeats: dict[tuple[int, float, str], list[Frame]] = defaultdict(list)
    for frame, k in sorted(zip(frames, slices, strict=True), key=lambda pair: pair[0].order):
        repeats[k, frame.echo_time, frame.coil * (coils > 1)].append(frame)
    channels = sorted({key[1:] for key in repeats})
    table = [[repeats[k, *channel] for channel in channels] for k in range(max(slices) + 1)]
    _check_complete([group for row in table for group in row])
    values = np.array([[[frame.pixels for frame in group] for group in row] for row in table])
    times = tuple(time for time, _ in channels) * values.shape[2]
    header = replace(
        first.header,
        echo_times=times if all(times) else (),
        coils=coils,
        purpose=next(filter(None, (frame.header.purpose for frame in frames)), None),
    )
    values = values.transpose(3, 4, 0, 2, 1)
    return values, Layout(values.shape[:3], affine, "mm", SCANNER), header


def stacked(positions: np.ndarray, steps: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The slice at each of the `positions`, and the stack's affine. `steps` are the three of a lone slice."""
    heights = positions @ steps[2] / np.linalg.norm(steps[2])
    levels = np.sort(heights)
    levels = levels[np.r_[True, np.diff(levels) > SAME_PLACE]]
    slices = np.searchsorted(levels, heights, side="right") - 1
    low, high = positions[heights.argmin()], positions[heights.argmax()]
    step = (high - low) / (len(levels) - 1) if len(levels) > 1 else steps[2]
    affine = np.vstack([np.column_stack([*steps[:2], step, low]), [0, 0, 0, 1]])
    astray = np.linalg.solve(affine[:3, :3], (positions - low - np.outer(slices, step)).T)
    if np.abs(astray).max() > POSITION_TOLERANCE:
        gaps = ", ".join(f"{gap:g}" for gap in np.unique(np.diff(levels).round(2))[:6])
        raise InputError(
            f"its slices are not one evenly spaced stack (they are {gaps or 0} mm apart). "
            "A file may be missing, or belong to another series."
        )
    return slices.tolist(), affine


def _check_complete(groups: list[list[Frame]]) -> None:
    """Check that no frame is missing. Each group holds the repeats of one slice, echo and coil."""
    for group in groups:
        if len(series := sorted({frame.series for frame in group})) > 1:
            numbers = ", ".join(str(number) for number, _ in series[:12])
            raise InputError(f"it holds several series ({numbers}). {ONE_SERIES}")
    if len(counts := {len(group) for group in groups}) > 1:
        raise InputError(
            f"some slices or echoes have {max(counts)} images and others {min(counts)}, "
            "so files are missing. Export the series again."
        )
