"""The picture of a scan: its Bz images."""

import numpy as np
from matplotlib.figure import Figure

from ...errors import InputError
from ...scan.scan import Scan
from ..colours import Scale
from ..electrode_names import describe_injections
from ..page import Page
from ..slices.frame import SliceView
from ..slices.maps import Maps, Series
from ..slices.section import Section


def draw_scan(scan: Scan, k: int | None = None) -> Figure:
    """Bz of each injection, with its electrodes, in slice k or else the middle one of those with data."""
    page, frame, known = Page(), SliceView(scan), measured(scan)
    if k is not None and np.isnan(known[..., k]).all():
        raise InputError(f"slice {k} has no Bz. `explore` shows which slices do.")
    section = Section.middle(frame, known) if k is None else Section(frame, k)
    page.alert(scan.warnings)
    Maps(page, frame).rows(bz_series(section))
    page.write(f"{describe_injections(scan)} {describe_section(section)}")
    return page.figure()


def measured(scan: Scan) -> np.ndarray:
    """An image that is finite where every injection has Bz."""
    return np.where(scan.mask, sum(i.bz for i in scan.injections), np.nan)


def bz_series(section: Section) -> Series:
    scan = section.scan
    bz = np.array([np.where(scan.mask, 1e9 * injection.bz, np.nan) for injection in scan.injections])
    offsets = large_offsets(bz[..., section.k])
    name, bz = "Bz less its mean (nT)" if offsets.any() else "Bz (nT)", bz - offsets
    return Series.by_injection(Scale.signed(name, bz[..., section.k]), section, bz, titles("Bz", scan))


def ripple_series(section: Section, ripples: np.ndarray) -> Series:
    """The smooth noise (injections, x, y, z), given in T."""
    images = 1e9 * ripples
    scale = Scale.signed("Smooth noise (nT)", images[..., section.k])
    return Series.by_injection(scale, section, images, titles("Smooth noise", section.scan))


def large_offsets(images: np.ndarray) -> np.ndarray:
    """The mean of each injection's Bz if one would hide the rest, or else 0. A constant means nothing."""
    known = [image[np.isfinite(image)] for image in images]
    large = any(values.size and abs(values.mean()) > 2 * values.std() for values in known)
    return np.reshape([values.mean() if large and values.size else 0.0 for values in known], (-1, 1, 1, 1))


def titles(quantity: str, scan: Scan) -> list[str]:
    return [f"{quantity}, injection {j + 1}" for j in range(len(scan.injections))]


def describe_section(section: Section) -> str:
    """Sentences for a caption."""
    place = f"The maps of the injections are at {section.place}. " if section.place else ""
    return place + describe_maps(section.frame)


def describe_maps(frame: SliceView) -> str:
    pale = "Electrodes that miss a slice are pale. " * (frame.scan.thickness is None)
    roi = "The dashed line bounds the region of interest." * (frame.scan.roi is not None)
    return frame.describe() + pale + roi
