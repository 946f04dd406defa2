"""One image from a DICOM file, or from the folder of one series."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...constants import MM
from ...errors import InputError
from ...messages import about
from ...scan.layout import POSITION_TOLERANCE
from ..paths import reading
from .arrays import check_header
from .dicom_frames import Frame, is_dicom, read_frames
from .header import Header, Part

SAME_PLACE = 0.01  # mm
ONE_SERIES = 'Give each a folder of its own, or name one as { file = "...", series = 12 }.'

type Stored = tuple[np.ndarray, np.ndarray, Header]


def read_dicom(path: Path, part: Part | None, series: int | None = None) -> Stored:
    """The values (x, y, z, repeats, echoes and coils), their affine to RAS mm, and their header.

    Philips and GE keep magnitude and phase in one series, of which `part` is taken.
    `series` is the number of the one to take from a folder that holds several.
    """
    frames = _in_folder(path, series) if path.is_dir() else read_frames(path)
    return assembled(_of_part(frames, part))


def assembled(frames: list[Frame]) -> Stored:
    """The image that the frames of one series and part make."""
    first = frames[0]
    if any(f.pixels.shape != first.pixels.shape or abs(f.steps - first.steps).max() > 1e-3 for f in frames):
        raise InputError(f"its slices differ in size or orientation, as those of two series do. {ONE_SERIES}")
    slices, affine = _stack(frames)
    # Coils count only if they tell one slice's frames apart; a combined image may name others in each slice.
    by_coil = len({frame.coil for frame, k in zip(frames, slices, strict=True) if k == 0}) > 1
    repeats: dict[tuple[int, float, str], list[Frame]] = defaultdict(list)
    for frame, k in sorted(zip(frames, slices, strict=True), key=lambda pair: pair[0].order):
        repeats[k, round(frame.echo_time_ms, 3), frame.coil * by_coil].append(frame)
    channels = sorted({key[1:] for key in repeats})
    table = [[repeats[k, *channel] for channel in channels] for k in range(max(slices) + 1)]
    _check_complete([group for row in table for group in row])
    values = np.array([[[frame.pixels for frame in group] for group in row] for row in table])
    times = tuple(1e-3 * time for time, _ in channels) * values.shape[2]
    header = Header(
        part=first.part,
        unit=first.unit,
        echo_times=times if all(times) else (),
        slice_thickness=MM * first.thickness_mm or None,
        feet_first=first.feet_first,
    )
    return values.transpose(3, 4, 0, 2, 1), affine, header


def _in_folder(folder: Path, series: int | None) -> list[Frame]:
    frames: dict[object, Frame] = {}
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != ".")
    except OSError as error:
        raise InputError(f"the folder cannot be read ({error.strerror}).") from error
    for path in paths:
        with about(path.name), reading(path, "a DICOM image"):
            for frame in read_frames(path, series) if is_dicom(path) else ():
                frames[frame.fingerprint] = frame
                check_header((len(frames), *frame.pixels.shape))
    if series is not None and not frames:
        raise InputError("it holds no such series. `mreit init` lists those that it has.")
    if not frames:
        raise InputError("this is a folder with no DICOM images. Name an image, or the folder of one series.")
    return list(frames.values())


def _of_part(frames: list[Frame], part: Part | None) -> list[Frame]:
    parts = {frame.part for frame in frames}
    if not frames:
        raise InputError("this DICOM file holds no image. Name the folder of one series.")
    if len(parts) == 1:
        return frames
    if (part or "magnitude") not in parts:
        held = " and ".join(sorted(name or "other" for name in parts))
        raise InputError(f"it holds {held} images, but no {part or 'magnitude'}. Name the parts that it has.")
    return [frame for frame in frames if frame.part == (part or "magnitude")]


def _stack(frames: list[Frame]) -> tuple[list[int], np.ndarray]:
    """The slice of each frame, and the affine."""
    steps, positions = frames[0].steps, np.array([frame.position for frame in frames])
    normal = np.cross(*steps) / np.linalg.norm(np.cross(*steps))
    heights = positions @ normal
    levels = np.sort(heights)
    levels = levels[np.r_[True, np.diff(levels) > SAME_PLACE]]
    slices = np.searchsorted(levels, heights, side="right") - 1
    low, high = positions[heights.argmin()], positions[heights.argmax()]
    step = (high - low) / (len(levels) - 1) if len(levels) > 1 else normal * (frames[0].thickness_mm or 1.0)
    affine = np.vstack([np.column_stack([*steps, step, low]), [0, 0, 0, 1]])
    astray = np.linalg.solve(affine[:3, :3], (positions - low - np.outer(slices, step)).T)
    if np.abs(astray).max() > POSITION_TOLERANCE:
        gaps = ", ".join(f"{gap:g}" for gap in np.unique(np.diff(levels).round(2))[:6])
        raise InputError(
            f"its slices are not one evenly spaced stack (they are {gaps or 0} mm apart). "
            "A file may be missing, or belong to another series."
        )
    return slices.tolist(), affine


def _check_complete(groups: list[list[Frame]]) -> None:
    """Each group holds the repeats of one slice, echo and coil."""
    for group in groups:
        if len(series := sorted({frame.series for frame in group})) > 1:
            numbers = ", ".join(str(number) for number, _ in series)
            raise InputError(f"it holds several series ({numbers}). {ONE_SERIES}")
    if len(counts := {len(group) for group in groups}) > 1:
        raise InputError(
            f"some slices or echoes have {max(counts)} images and others {min(counts)}, "
            "so files are missing. Export the series again."
        )
