"""summary.png: a reconstruction, the data it came from and how it converged."""

import numpy as np
from matplotlib.figure import Figure

from ..results.result import Result
from .colours import CONDUCTIVITY, Scale
from .convergence import draw_changes, draw_misfits
from .electrodes import describe_injections
from .maps import AXIS, BESIDE, TITLE, Maps, Panel, Series
from .page import LEFT, NOT_CONVERGED, RIGHT, Page
from .scan import bz_series, describe_section, titles
from .section import Section, slices_of


def draw_result(result: Result) -> Figure:
    """σ, the convergence history, and each injection's Bz with its residual (`fit`) or current density."""
    scan, page = result.scan, Page()
    sigma = np.where(result.conductivity > 0, result.conductivity, np.nan)
    scale = Scale.of(CONDUCTIVITY, sigma, outliers=0.001)
    section, maps = Section.middle(scan, sigma), Maps(page, scan)
    page.alert(result.warnings, [] if result.converged else [NOT_CONVERGED])
    plots = 1 if result.misfit is None else 2

    if len(slices_of(sigma)) == 1:
        _, height = maps.large(Panel.whole("Conductivity", section, sigma), scale)
        pitch = (TITLE + height + AXIS) / plots
        boxes = [(BESIDE, page.top + TITLE + n * pitch, RIGHT - BESIDE, pitch - TITLE - AXIS) for n in (0, 1)]
        page.top += TITLE + height + AXIS + 0.05
        maps.rows(bz_series(section), _companion(result, section))
    else:
        maps.rows(Series.by_slice(scale, scan, sigma))
        maps.rows(bz_series(section), _companion(result, section))
        pitch, height = (RIGHT - LEFT + 0.5) / 2, 1.3
        left = LEFT + (2 - plots) * pitch / 2
        boxes = [(left + n * pitch, page.top + TITLE, pitch - 0.5, height) for n in (0, 1)]
        page.top += TITLE + height + AXIS

    draw_changes(page.axes(*boxes[0]), result.history, result.settings.get("tolerance"))
    if plots == 2:
        draw_misfits(page.axes(*boxes[1]), result.history)
    page.write(f"{_outcome(result)} {describe_injections(scan)} {describe_section(section)}")
    return page.figure()


def _companion(result: Result, section: Section) -> Series:
    """What is shown beside Bz."""
    if (images := result.residual) is not None:
        name, scale = "Residual", Scale.signed("(data − model) / noise", images[..., section.k])
    else:
        name, images = "|J|", np.linalg.norm(result.current_density, axis=-1)
        images[images == 0] = np.nan
        # The current density is singular at the electrodes' edges.
        scale = Scale.of(
            "Current density |J| (A/m²)", images[..., section.k], "magma", zero="bottom", outliers=0.02
        )
    return Series.by_injection(scale, section, images, titles(name, result.scan))


def _outcome(result: Result) -> str:
    steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    misfit = "" if result.misfit is None else f", misfit {result.misfit:.2f} × the noise"
    end = "converged in" if result.converged else "stopped after"
    return f"Method “{result.method}”, {end} {steps}{misfit}."
