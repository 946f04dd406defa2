"""The images of Bruker's ParaVision, through brukerapi."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...constants import MM
from ...errors import InputError
from ..paths import reading
from .arrays import check_header
from .frames import LPS_TO_RAS, Frame
from .header import Header, Purpose, part_named

IMAGE = "2dseq"
_PROPERTIES = 2  # brukerapi's stage of loading that reads all but the voxels
_PURPOSES: dict[str, Purpose] = {
    "FG_DIFFUSION|FG_DTI|Dti": "diffusion",
    "FG_IRMODE|FAIR|CASL": "perfusion",
    "FieldMap": "B0 map",
}


def reconstructions(path: Path) -> list[Path]:
    """The image files of a scan's folder, or of one of its reconstructions; none if `path` is neither."""
    found = [path] * (path.name == IMAGE) + [path / IMAGE, *sorted(path.glob(f"pdata/*/{IMAGE}"))]
    return [file for file in found if os.path.isfile(file)]


def read_paravision(path: Path) -> list[Frame]:
    """The slices in a 2dseq file."""
    try:
        from brukerapi.dataset import Dataset
    except ImportError as error:  # conda-forge does not have it
        raise InputError("ParaVision files are read with brukerapi. Run: pip install brukerapi") from error

    if not path.with_name("visu_pars").is_file():
        raise InputError("visu_pars, which describes it, is missing. Copy the scan's whole folder.")
    with reading(path, "a ParaVision image"), warnings.catch_warnings(action="ignore"):
        described = Dataset(path, load=_PROPERTIES)
        check_header(tuple(map(int, described.shape_final)))
        if described.encoded_dim < 2 or set(_values(described, "VisuCoreDimDesc")) - {"spatial"}:
            raise InputError("it holds spectra or profiles, not images. Name an imaging scan.")
        folders = path.absolute().parent.parts[-3::2]  # the scan's number and the reconstruction's
        series = int(folders[-1]) if folders[-1].isdecimal() else 0, "/".join(folders)
        return [frame for package in Dataset(path).get_slice_packages() for frame in _frames(package, series)]


def _frames(scan: Any, series: tuple[int, str]) -> Iterator[Frame]:
    affine, values = LPS_TO_RAS @ scan.affine, scan.data
    groups = ["FG_SLICE" if kind == "spatial" else str(kind).strip("<>") for kind in scan.dim_type[2:]]
    sequence = " ".join(map(str, [*groups, *_values(scan, "VisuAcqSequenceName")]))
    times, kinds = _values(scan, "VisuAcqEchoTime"), _values(scan, "VisuCoreFrameType")
    thickness = MM * sum(_values(scan, "VisuCoreFrameThickness")[:1])
    if scan.encoded_dim == 3:  # the header's is that of the whole slab
        thickness = MM * np.linalg.norm(affine[:3, 2])
    for index in np.ndindex(values.shape[2:]):
        at = dict(zip(groups, index, strict=False))
        kind = kinds[at.get("FG_COMPLEX", 0) % len(kinds)] if kinds and np.isrealobj(values) else ""
        known = len(times) > at.get("FG_ECHO", 0)
        if "FG_ECHO" in at and not known:
            raise InputError("visu_pars lacks the times of its echoes. Reconstruct it again.")
        yield Frame(
            pixels=values[:, :, *index],
            position=affine[:3, 3] + at.get("FG_SLICE", 0) * affine[:3, 2],
            steps=affine[:3, :2].T,
            header=Header(
                part=part_named([kind.removesuffix("_IMAGE")]),
                unit=next(iter(_values(scan, "VisuCoreDataUnits")), None),
                echo_times=(1e-3 * times[at.get("FG_ECHO", 0)],) if known else (),
                slice_thickness=float(thickness) or None,
                feet_first=str(_values(scan, "VisuSubjectPosition")).count("Foot") > 0,
                echo_planar=bool(re.search("EPI|Epi", sequence)),
                purpose=next((p for signs, p in _PURPOSES.items() if re.search(signs, sequence)), None),
            ),
            coil=f"{at.get('FG_COIL', 0):03}",
            series=series,
            order=index[::-1],
        )


def _values(scan: Any, name: str) -> list[Any]:
    return np.ravel(scan[name].value).tolist() if name in scan else []
