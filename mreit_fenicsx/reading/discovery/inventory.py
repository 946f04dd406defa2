"""A look at every file in a folder of scans."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about, collected_warnings, millimetres
from ...scan.grid import Grid
from ...scan.layout import bare_layout
from ..case.cap_tables import is_cap
from ..case.lead_tables import read_lead
from ..images.arrays import npz_arrays
from ..images.dicom import assembled
from ..images.dicom_frames import Frame, is_dicom, read_frames
from ..images.formats import Image, dicom_image, load_image
from ..images.header import Header
from ..images.matlab import mat_images
from ..meshes.mesh_formats import FORMATS
from ..paths import reading
from .kinds import Kind, kind_of
from .names import without

MOST_FILES = 50_000
_FORMATS = {".nii": "NIfTI", ".nii.gz": "NIfTI", ".mat": "MATLAB", ".npy": "NumPy", ".npz": "NumPy"}
_VOXELS = partial(bare_layout, voxel_mm=[1.0, 1.0, 1.0], axes=["x", "y", "z"], origin_mm=None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Found:
    """An image: a file or folder `path` within the listed one, or a `variable` or DICOM `series` in that.

    `number` is its DICOM series number, and `ending` is empty for DICOM. Of its values only one slice is
    kept, as `sample` (volumes, x, y). `span` is the distance from its first slice with data to its last.
    """

    path: Path
    variable: str | None = None
    series: int | None = None
    number: int = 0
    ending: str = ""
    kind: Kind
    grid: Grid
    bare: bool
    fifth: int
    header: Header
    sample: np.ndarray
    span: float

    @property
    def name(self) -> str:
        """All that may hint at what it is."""
        return " ".join(filter(None, [_name(self.path, self.ending), self.variable, str(self.series or "")]))

    @property
    def place(self) -> object:
        """The same for images of one format that hold the same voxels."""
        return self.ending, self.grid.shape, (self.grid.affine.round(4) + 0.0).tobytes()

    def __str__(self) -> str:
        member = f", series {self.series}" if self.series is not None else ""
        return self.path.as_posix() + (f", variable {self.variable}" if self.variable else member)

    def describe(self) -> str:
        size = "" if self.bare else f" of {millimetres(self.grid.spacing)}"
        times = ", ".join(f"{1e3 * time:g}" for time in dict.fromkeys(self.header.echo_times))
        parts = [
            {"bz": "Bz", "other": "not recognised"}.get(self.kind, self.kind),
            _FORMATS.get(self.ending, "DICOM"),
            "×".join(map(str, self.grid.shape)) + size,
            f"{len(self.sample)} volumes" * (len(self.sample) > 1),
            f"echo time {times} ms" * bool(times),
        ]
        return ", ".join(filter(None, parts))


@dataclass
class Inventory:
    """Paths are relative to `folder`. `unread` holds the files that could not be read, with the cause."""

    folder: Path
    images: list[Found] = field(default_factory=list)
    leads: list[Path] = field(default_factory=list)
    caps: list[Path] = field(default_factory=list)
    meshes: list[Path] = field(default_factory=list)
    unread: dict[Path, str] = field(default_factory=dict)


def take_inventory(folder: Path) -> Inventory:
    """The images, leads, caps and meshes in `folder` and below it, but for those in a folder of results."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder. Name the one that holds the scans.")
    result = Inventory(folder)
    for directory, names in _listing(folder):
        frames: dict[object, Frame] = {}
        for path in (directory / name for name in names):
            with _noting(result, path):
                frames |= {frame.fingerprint: frame for frame in _look_at(path, result)}
        _add_series(list(frames.values()), directory, result)
    result.images.sort(key=lambda found: (found.number, without(found.name)))
    return result


def _listing(folder: Path) -> list[tuple[Path, list[str]]]:
    listing: list[tuple[Path, list[str]]] = []
    seen, count = set(), 0
    for directory, folders, names in os.walk(folder, followlinks=True):
        results = "report.json" in names and {"conductivity.nii.gz", "regions.csv"} & set(names)
        if os.path.realpath(directory) in seen or (results and listing):
            folders.clear()
            continue
        seen.add(os.path.realpath(directory))
        folders[:] = sorted(name for name in folders if name[0] != ".")
        files = sorted(name for name in names if name[0] != "." and os.path.isfile(Path(directory, name)))
        listing.append((Path(directory).relative_to(folder), files))
        if (count := count + 1 + len(names)) > MOST_FILES:
            raise InputError(f"{folder} holds over {MOST_FILES:,} files. Name the folder of one session.")
    return listing


@contextmanager
def _noting(result: Inventory, path: Path) -> Iterator[None]:
    """One file that cannot be read must not hide the others. Its warnings come when the case is read."""
    try:
        with collected_warnings():
            yield
    except InputError as error:
        result.unread.setdefault(path, str(error))


def _look_at(path: Path, result: Inventory) -> list[Frame]:
    """Add the file to the inventory, or give its frames if it is DICOM."""
    whole = result.folder / path
    ending = next((ending for ending in _FORMATS if path.name.lower().endswith(ending)), "")
    with reading(whole, "an image of the format that its name says"):
        if not ending and is_dicom(whole):
            return read_frames(whole)
        listed = {".mat": mat_images, ".npz": npz_arrays}.get(ending)
        variables: list[str] | list[None] = listed(whole) if listed else [None] if ending else []
    for variable in variables:
        with _noting(result, path):
            image = load_image(whole, variable, _VOXELS)
            result.images.append(_found(image, path, ending, variable=variable))
    if path.suffix.lower() in (".msh", *FORMATS):
        result.meshes.append(_nameable(path))
    elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
        with suppress(InputError):  # most tables are no leads
            if is_cap(whole):
                result.caps.append(_nameable(path))
            else:
                read_lead(whole)
                result.leads.append(_nameable(path))
    return []


def _add_series(frames: list[Frame], directory: Path, result: Inventory) -> None:
    groups = defaultdict(list)
    for frame in frames:
        groups[frame.series[0], frame.part].append(frame)
    several = len({number for number, _ in groups}) > 1
    for (number, _), own in groups.items():
        with _noting(result, directory), about(f"series {number}"):
            image = dicom_image(assembled(own))
            result.images.append(_found(image, directory, "", number=number, several=several))


def _found(
    image: Image, path: Path, ending: str, variable: str | None = None, number: int = 0, several: bool = False
) -> Found:
    grid = image.layout.grid()
    across = image.layout.place(grid).axes[2]
    stored = np.nan_to_num(np.moveaxis(image.values, across, 0), posinf=0, neginf=0)
    slices = np.flatnonzero(stored.any(axis=(1, 2, 3))).tolist() or [0]
    return Found(
        path=_nameable(path),
        variable=variable,
        series=number if several else None,
        number=number,
        ending=ending,
        kind=kind_of(image, f"{_name(path, ending)} {variable or ''}"),
        grid=grid,
        bare=image.bare,
        fifth=image.fifth,
        header=image.header,
        sample=np.moveaxis(stored[slices[len(slices) // 2]], -1, 0).copy(),
        span=float((slices[-1] - slices[0]) * grid.spacing[2]),
    )


def _name(path: Path, ending: str) -> str:
    return path.as_posix()[: -len(ending) or None]


def _nameable(path: Path) -> Path:
    if "\\" in str(path) or not str(path).isprintable():
        raise InputError("a case file cannot hold this name. Rename it.")
    return path
