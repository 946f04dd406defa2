"""A look at every file in a folder of scans."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about, collected_warnings, sizes
from ...scan.grid import Grid
from ...scan.layout import bare_layout
from ..case.cap_tables import is_cap
from ..case.lead_tables import read_lead
from ..images.archives import File, archive_of, files_below
from ..images.arrays import npz_arrays
from ..images.dicom import joined_runs
from ..images.dicom_frames import is_dicom, read_frames
from ..images.formats import FORMATS, Image, ending_of, image_of, load_image
from ..images.frames import Frame
from ..images.header import Header
from ..images.matlab import mat_images
from ..images.paravision import IMAGE, read_paravision, reconstructions
from ..images.parrec import read_parrec
from ..images.slice_files import joined_slices
from ..meshes.mesh_formats import FORMATS as MESH_FORMATS
from ..paths import failures, reading
from .kinds import Kind, kind_of
from .names import without
from .stacks import stacks_among

MOST_FILES = 50_000  # more than a session has, so the folder is likely a whole archive or a home
_LEADERS = {
    **dict.fromkeys([".json", ".bval", ".bvec"], (".nii", ".nii.gz")),
    **dict.fromkeys([".img", ".img.gz", ".mat"], (".hdr", ".hdr.gz")),
    **dict.fromkeys([".brik", ".brik.gz"], (".head",)),
    ".rec": (".par",),
    ".raw": (".nhdr",),
    ".h5": (".xdmf", ".xmf"),
}
_VOXELS = partial(bare_layout, voxel_mm=[1.0, 1.0, 1.0], axes=["x", "y", "z"], origin_mm=None)

type Slices = dict[tuple[Path, object], Frame]  # DICOM frames, by their folder and fingerprint


@dataclass(frozen=True, eq=False, kw_only=True)
class Found:
    """An image: a file or folder `path` within the listed one, or a `variable` or DICOM `series` in that.

    `number` is its DICOM series number, and `ending` is empty for DICOM. Of its values only one slice is
    kept, as `sample` (volumes, x, y). `span` is the distance from its first slice with data to its last.
    If several files hold its slices, they are its `slices`, and it is named after the first.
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
    slices: tuple["Found", ...] = ()

    @property
    def name(self) -> str:
        """All names of the image that may hint at what it is."""
        return " ".join(filter(None, [_name(self.path, self.ending), self.variable, str(self.series or "")]))

    @property
    def place(self) -> object:
        """A key that is the same for images of one format that hold the same voxels."""
        return self.ending, self.grid.shape, (self.grid.affine.round(4) + 0.0).tobytes()

    def __str__(self) -> str:
        if self.slices:
            return f"{self.slices[0]} and {len(self.slices) - 1} more"
        member = f", series {self.series}" if self.series is not None else ""
        return self.path.as_posix() + (f", variable {self.variable}" if self.variable else member)

    def describe(self) -> str:
        size = "" if self.bare else f" of {sizes(self.grid.spacing)}"
        times = ", ".join(f"{1e3 * time:g}" for time in dict.fromkeys(self.header.echo_times))
        parts = [
            {"bz": "Bz", "other": "not recognised"}.get(self.kind, self.kind),
            FORMATS.get(self.ending, "DICOM"),
            "×".join(map(str, self.grid.shape)) + size,
            "echo-planar" * self.header.echo_planar,
            f"{len(self.sample)} volumes" * (len(self.sample) > 1),
            f"echo time {times} ms" * bool(times),
        ]
        return ", ".join(filter(None, parts))


@dataclass
class Inventory:
    """Paths are relative to `folder`. `unread` holds the files that could not be read, with the cause.

    `skipped` holds the names of the others that are of no use, by their folder and the reason.
    """

    folder: Path
    images: list[Found] = field(default_factory=list)
    leads: list[Path] = field(default_factory=list)
    caps: list[Path] = field(default_factory=list)
    meshes: list[Path] = field(default_factory=list)
    unread: dict[Path, str] = field(default_factory=dict)
    skipped: dict[tuple[Path, str], list[str]] = field(default_factory=dict)

    def skip(self, path: Path, reason: str) -> None:
        self.skipped.setdefault((path.parent, reason), []).append(path.name)


def take_inventory(folder: Path) -> Inventory:
    """The images, leads, caps and meshes in `folder` and below it, but for those in a folder of results."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder. Name the one that holds the scans.")
    result = Inventory(folder)
    volumes: Slices = {}
    for directory, names in _listing(result):
        slices: Slices = {}
        for path in (directory / name for name in names):
            with _noting(result, path):
                slices |= _look_at(path, result)
        volumes |= {key: frame for key, frame in slices.items() if frame.run}
        _add_dicom({key: frame for key, frame in slices.items() if not frame.run}, result)
    _add_runs(volumes, result)
    _join_stacks(result)
    result.images.sort(key=lambda found: (found.number, without(found.name)))
    return result


def _listing(result: Inventory) -> list[tuple[Path, list[str]]]:
    folder = result.folder
    listing: list[tuple[Path, list[str]]] = []
    seen, count = set(), 0
    for directory, folders, names in os.walk(folder, followlinks=True):
        results = "report.json" in names and {"conductivity.nii.gz", "regions.csv"} & set(names)
        if results and listing:
            result.skip(Path(directory).relative_to(folder), "a folder of results")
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
    """Note a file that cannot be read, lest it hide the others. Its warnings come when the case is read."""
    try:
        with collected_warnings():
            yield
    except InputError as error:
        result.unread.setdefault(path, str(error))


def _look_at(path: Path, result: Inventory) -> Slices:
    """Add the file to the inventory, or give its frames if it is DICOM."""
    whole, ending = result.folder / path, ending_of(path)
    if archive_of(whole) == whole:
        return _in_archive(path, result)
    if _is_companion(whole):
        return {}
    with reading(whole, "an image of the format that its name says"):
        if not ending and is_dicom(whole):
            return _slices(whole, path, result)
        if reader := {".par": read_parrec, IMAGE: read_paravision}.get(ending):
            _add_series(reader(whole), path, ending, result)
            return {}
        listed = {".mat": mat_images, ".npz": npz_arrays}.get(ending)
        variables: list[str] | list[None] = listed(whole) if listed else [None] if ending else []
    for variable in variables:
        with _noting(result, path):
            image = load_image(whole, variable, _VOXELS)
            result.images.append(_found(image, path, ending, variable=variable))
    if path.suffix.lower() in (".msh", *MESH_FORMATS):
        result.meshes.append(_nameable(path))
    elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
        try:
            if is_cap(whole):
                result.caps.append(_nameable(path))
            else:
                read_lead(whole)
                result.leads.append(_nameable(path))
        except InputError as error:
            result.skip(path, f"no lead: {error}")
    elif not variables:
        result.skip(path, "no image in it" if ending else "not of a format that is read")
    return {}


def _is_companion(path: Path) -> bool:
    """Whether a file is read through another: as its voxels, its sidecar, SPM's affine or its parameters."""
    if not path.suffix and path.name != IMAGE and reconstructions(path.parent):
        return True
    leaders = _LEADERS.get(ending_of(path) or path.suffix.lower(), ())
    stem = _name(Path(path.name), ending_of(path) or path.suffix)
    return any(
        path.with_name(stem + case(end)).is_file() for end in leaders for case in (str.lower, str.upper)
    )


def _in_archive(path: Path, result: Inventory) -> Slices:
    slices: Slices = {}
    with files_below(result.folder / path) as files:
        if len(files) > MOST_FILES:
            raise InputError(f"it holds over {MOST_FILES:,} files. Unpack the one session.")
        for name, file in files.items():
            with _noting(result, path / name), failures("a DICOM image"):
                if is_dicom(file):
                    slices |= _slices(file, path / name, result)
                else:
                    result.skip(path / name, "only DICOM is read from an archive")
    return slices


def _slices(file: File, path: Path, result: Inventory) -> Slices:
    if not (frames := read_frames(file)):
        result.skip(path, "DICOM with no image, such as an index or a report")
    return {(path.parent, frame.fingerprint): frame for frame in frames}


def _add_dicom(slices: Slices, result: Inventory) -> None:
    folders = defaultdict(list)
    for (folder, _), frame in slices.items():
        folders[folder].append(frame)
    for folder, frames in folders.items():
        _add_series(frames, folder, "", result)


def _add_runs(slices: Slices, result: Inventory) -> None:
    """The volumes of a run may each have a folder, so the run is named by the one that holds them all."""
    runs: dict[object, Slices] = defaultdict(dict)
    for (folder, fingerprint), frame in slices.items():
        runs[frame.run, frame.study][folder, fingerprint] = frame
    for own in runs.values():
        home = Path(os.path.commonpath([folder for folder, _ in own]))
        frames = list({fingerprint: frame for (_, fingerprint), frame in own.items()}.values())
        with _noting(result, home):
            joined = joined_runs(frames)
            if joined[0].series[0] == joined[0].run:
                _add_series(joined, home, "", result)
            else:
                _add_dicom(own, result)


def _add_series(frames: list[Frame], path: Path, ending: str, result: Inventory) -> None:
    groups = defaultdict(list)
    for frame in frames:
        groups[frame.series[0], frame.header.part].append(frame)
    several = len({number for number, _ in groups}) > 1 or frames[0].run is not None
    purposes = {frame.series[0]: frame.header.purpose for frame in frames if frame.header.purpose}
    for (number, _), own in groups.items():
        with _noting(result, path), about(f"series {number}"):
            image = image_of(own)
            image = replace(image, header=replace(image.header, purpose=purposes.get(number)))
            # A ParaVision reconstruction's number says nothing of its partner; its folder does.
            result.images.append(
                _found(image, path, ending, number=number * (ending != IMAGE), several=several)
            )


def _join_stacks(result: Inventory) -> None:
    """Join the files of single slices into stacks. Those that make no even one stay apart."""

    def load(one: Found) -> Image:
        return load_image(result.folder / one.path, one.variable, None, one.header.part, one.series)

    for files in list(stacks_among(result.images)):
        first = files[0]
        with suppress(InputError), collected_warnings():
            image = joined_slices([(str(one), load(one)) for one in files])
            image = replace(image, header=replace(image.header, purpose=first.header.purpose))
            whole = _found(image, first.path, first.ending, first.variable, first.number)
            result.images = [other for other in result.images if other not in files]
            result.images.append(replace(whole, series=first.series, slices=tuple(files)))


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
    if ending == IMAGE:  # the parts are reconstructions of one scan, in SCAN/pdata/N
        return path.parent.parent.parent.as_posix()
    return path.as_posix()[: -len(ending) or None]


def _nameable(path: Path) -> Path:
    if "\\" in str(path) or not str(path).isprintable():
        raise InputError("a case file cannot hold this name. Rename it.")
    return path
