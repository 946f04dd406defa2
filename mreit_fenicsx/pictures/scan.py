"""The picture of a scan: its Bz images."""

import numpy as np
from matplotlib.figure import Figure

from ..scan.scan import Scan
from .colours import Scale
from .electrodes import describe_injections
from .maps import Maps, Series
from .page import Page
from .section import Section


def draw_scan(scan: Scan) -> Figure:
    """Bz of each injection, with its electrodes. Of several slices, the middle one with data is shown."""
    page, section = Page(), measured_section(scan)
    page.alert(scan.warnings)
    Maps(page, scan).rows(bz_series(section))
    page.write(f"{describe_injections(scan)} {describe_section(section)}")
    return page.figure()


def measured_section(scan: Scan) -> Section:
    return Section.middle(scan, np.where(scan.mask, sum(i.bz for i in scan.injections), np.nan))


def bz_series(section: Section) -> Series:
    scan = section.scan
    bz = np.array([np.where(scan.mask, 1e9 * injection.bz, np.nan) for injection in scan.injections])
    known = [image[np.isfinite(image)] for image in bz[..., section.k]]
    name = "Bz (nT)"
    # A constant in Bz means nothing, and a large one would hide the rest.
    if any(values.size and abs(values.mean()) > 2 * values.std() for values in known):
        means = [values.mean() if values.size else 0.0 for values in known]
        bz, name = bz - np.reshape(means, (-1, 1, 1, 1)), "Bz less its mean (nT)"
    return Series.by_injection(Scale.signed(name, bz[..., section.k]), section, bz, titles("Bz", scan))


def titles(quantity: str, scan: Scan) -> list[str]:
    return [f"{quantity}, injection {j + 1}" for j in range(len(scan.injections))]


def describe_section(section: Section) -> str:
    """Sentences for a caption."""
    place = f"The maps of the injections are at {section.place}. " if section.place else ""
    if section.scan.thickness is None:
        place += "Electrodes are pale in slices that they do not reach. "
    return place + ("" if section.scan.roi is None else "The dashed line bounds the region of interest.")
