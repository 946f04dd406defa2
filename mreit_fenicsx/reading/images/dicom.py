"""The frames of one DICOM series, from a file, a folder or a zip archive."""

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ...messages import about
from ..paths import failures
from .archives import archive_of, files_below
from .arrays import check_header
from .dicom_frames import is_dicom, read_frames
from .frames import Frame


def read_dicom(path: Path, series: int | None = None) -> list[Frame]:
    """The frames of a DICOM file or folder. `series` picks one from a folder that holds several.

    The folders within a folder count only if it has no such images itself.
    """
    if os.path.isfile(path) and not archive_of(path):
        if frames := read_frames(path):
            return frames
        raise InputError("this DICOM file holds no image. Name the folder of one series.")
    if frames := _in_folder(path, series, deep=False) or _in_folder(path, series, deep=True):
        own = [frame for frame in frames if frame.series[0] == series]
        return own or joined_runs(frames)
    if series is not None:
        raise InputError("it holds no such series. `mreit init` lists those that it has.")
    raise InputError("this is a folder with no DICOM images. Name an image, or the folder of one series.")


def joined_runs(frames: list[Frame]) -> list[Frame]:
    """The frames, with those series as one that are the volumes of a run: 7001, 7002, ... become 7."""
    runs = defaultdict(list)
    for frame in frames:
        runs[frame.run].append(frame)
    joined = runs.pop(None, [])
    for run, own in runs.items():
        assert run is not None
        numbers = sorted({frame.series[0] for frame in own})
        if len(numbers) > 1 and _are_volumes(own):
            if missing := sorted(set(range(1000 * run + 1, numbers[-1])) - set(numbers)):
                # The frames after a gap would get the wrong polarity.
                raise InputError(f"series {missing[0]}, a volume of run {run}, is missing. Export it again.")
            own = [replace(frame, series=(run, ""), order=(frame.series[0], *frame.order)) for frame in own]
        joined += own
    return joined


def _are_volumes(frames: list[Frame]) -> bool:
    """Whether the series are volumes of one scan. Separate scans would begin with the same acquisition."""
    series = defaultdict(set)
    for frame in frames:
        series[frame.order[:3], frame.echo_time, frame.coil, frame.header.part].add(frame.series)
    return all(map(frames[0].is_like, frames)) and all(len(own) == 1 for own in series.values())


def _in_folder(folder: Path, series: int | None, *, deep: bool) -> list[Frame]:
    frames: dict[object, Frame] = {}
    with files_below(folder, deep=deep) as files:
        for name, file in files.items():
            with about(name.as_posix()), failures("a DICOM image"):
                for frame in read_frames(file, series) if is_dicom(file) else ():
                    frames[frame.fingerprint] = frame
                    check_header((len(frames), *frame.pixels.shape))
    return list(frames.values())
