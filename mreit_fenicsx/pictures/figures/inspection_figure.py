"""The picture of `mreit inspect`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...results.case_overview import Overview, data_name
from ...results.inspection import Inspection
from ..colours import Scale, injection_colour
from ..page import LEFT, RIGHT, SMALL, Page
from ..slices.frame import SliceView
from ..slices.maps import AXIS, TITLE, Maps, Panel, Series
from ..slices.section import VOID, Section
from .arrangement import arrangement_keys, draw_arrangement
from .overview_figure import GRID, Views, short_name
from .scan_figure import bz_series, describe_section, measured, titles


def draw_inspection(inspection: Inspection) -> Figure:
    """The body and its electrodes, and each injection's Bz, noise, ∇²Bz and departure from the model.

    A volume's 3D view comes first, and then its sections or the MR magnitude.
    """
    scan, page, frame = inspection.scan, Page(), SliceView(inspection.scan)
    section, maps = Section.middle(frame, measured(scan)), Maps(page, frame)
    page.alert(inspection.warnings, [f"Fault: {text}" for text in inspection.faults])
    if scan.thickness is None:
        draw_arrangement(page, frame.shapes, LEFT, RIGHT - LEFT, 3.8)
        page.top += TITLE + 3.8
        page.key(arrangement_keys(scan))
    overview = Overview.of(scan)
    if overview.magnitude or scan.thickness is None:
        Views(page, overview).body()
    page.top += TITLE + _draw_body(maps, section, inspection) + AXIS

    noise, laplacian, difference = (
        1e9 * inspection.noise,
        1e3 * inspection.laplacian,
        1e9 * inspection.difference,
    )
    agreements = [
        f"gain {gain:.3g}, mismatch {mismatch:.0%}".replace("-", "−")
        for gain, mismatch in zip(inspection.gains, inspection.mismatches, strict=True)
    ]
    k = section.k
    rows = [
        (
            Scale.of("Noise of Bz (nT)", noise[..., k], "GnBu", zero="bottom", outliers=0.005),
            noise,
            "Noise",
        ),
        (Scale.signed("Denoised ∇²Bz (nT/mm²)", laplacian[..., k], 0.005), laplacian, "∇²Bz"),
    ]
    model = Scale.signed("Bz − gain × model − stray field (nT)", difference[..., k])
    maps.rows(
        bz_series(section),
        *(Series.by_injection(scale, section, images, titles(name, scan)) for scale, images, name in rows),
        Series.by_injection(model, section, difference, agreements),
    )
    untracked = scan.thickness is None and not all(i.tracked for i in scan.injections)
    leads = ", but for the field of the leads" * untracked
    page.write(
        "The model is the stated current in a homogeneous body. "
        f"The gain is Bz over the model's, and should be near 1{leads}. "
        "The mismatch is the share that is left beyond the noise."
    )
    page.write(f"Grey has no value. {describe_section(section)}")
    return page.figure()


def _draw_body(maps: Maps, section: Section, inspection: Inspection) -> float:
    scan = section.scan
    known = np.all(
        [np.isfinite(i.bz) & (i.noise is None or np.isfinite(i.noise)) for i in scan.injections], 0
    )
    panel = Panel.whole("Mask and electrodes", section, np.where(known, 1.0, np.nan))
    axes, height = maps.large(panel, Scale("", "Greys", 0, 10), bar=False)
    axes.grid(color=GRID, linewidth=0.3, alpha=0.7)
    tables = scan.origin.settings.get("injection", []) if scan.origin else []
    keys: list[Patch | Line2D] = [Patch(facecolor="#f0f0f0", edgecolor="black", linewidth=0.5, label="body")]
    if voids := np.count_nonzero((scan.mask & ~known)[..., section.k]):
        keys.append(Patch(facecolor=VOID, label=f"void: {voids} pixels without Bz"))
    if scan.roi is not None:
        keys.append(Line2D([], [], color="black", linewidth=0.7, linestyle="--", label="region of interest"))
    for j, injection in enumerate(scan.injections[:12]):
        noise = 1e9 * np.nanmedian(inspection.noise[j])
        text = f"{j + 1}+ to {j + 1}−: {1e3 * injection.current:g} mA, noise {noise:.2g} nT"
        if len(tables) == len(scan.injections) <= 6:
            text += "\n" + short_name(data_name(tables[j])).replace("$", r"\$")
        keys.append(Line2D([], [], color=injection_colour(j), linewidth=3.5, label=text))
    axes.legend(
        handles=keys, loc="center left", bbox_to_anchor=(1.08, 0.5), frameon=False, fontsize=SMALL + 1
    )
    return height
