"""summary.png: a reconstruction, the data it came from and how it converged."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...mri.smooth_noise import describe_noises
from ...results.result import Result, describe_limits
from ...scan.diffusion import ETA_UNIT
from ..colours import Directions, Scale
from ..electrode_names import describe_injections
from ..page import LEFT, NOT_CONVERGED, RIGHT, Page
from ..slices.frame import SliceView
from ..slices.maps import AXIS, BESIDE, TITLE, Maps, Panel, Series
from ..slices.section import VEIL, Section, slices_of
from ..trust import UNDETERMINED, conductivity_scale, eta_scale, uncertainty_percent, undetermined
from .convergence import criterion, draw_changes, draw_misfits
from .scan_figure import bz_series, describe_section, ripple_series, titles


def render(result: Result, path: Path) -> None:
    """Write the figure to `path`. The painter's child process calls this."""
    draw_result(result).savefig(path)


def draw_result(result: Result, k: int | None = None) -> Figure:
    """σ and its uncertainty, each Bz with its residual (`fit`) or current density, and the convergence."""
    scan, page, frame = result.scan, Page(), SliceView(result.scan)
    sigma = np.where(result.conductivity > 0, result.conductivity, np.nan)
    section, maps = Section.middle(frame, sigma) if k is None else Section(frame, k), Maps(page, frame)
    page.alert(result.warnings, [] if result.converged else [NOT_CONVERGED])
    plots = 1 if result.misfit is None else 2
    series = _conductivity(result, section, sigma, _spread(result, sigma) if k is None else [k])

    if len(series) == len(series[0].panels) == 1:
        _, height = maps.large(series[0].panels[0], series[0].scale)
        pitch = (TITLE + height + AXIS) / plots
        boxes = [(BESIDE, page.top + TITLE + n * pitch, RIGHT - BESIDE, pitch - TITLE - AXIS) for n in (0, 1)]
        page.top += TITLE + height + AXIS + 0.05
        maps.rows(bz_series(section), _companion(result, section))
    else:
        maps.rows(*series, largest=3.2)
        if undetermined(result).any():
            page.key([Patch(label=UNDETERMINED, **VEIL)])
        maps.rows(bz_series(section), _companion(result, section), *_ripples(result, section))
        pitch, height = (RIGHT - LEFT + 0.5) / 2, 1.3
        left = LEFT + (2 - plots) * pitch / 2
        boxes = [(left + n * pitch, page.top + TITLE, pitch - 0.5, height) for n in (0, 1)]
        page.top += TITLE + height + AXIS

    draw_changes(
        page.axes(*boxes[0]), result.history, result.settings.get("tolerance"), converged=result.converged
    )
    if plots == 2:
        draw_misfits(page.axes(*boxes[1]), result.history)
    page.write(_outcome(result))
    page.write(describe_injections(scan))
    if result.detection_limits:
        page.write(f"Round features could have been missed: {describe_limits(result.detection_limits)}.")
    if any(result.smooth_noise):
        page.write(
            f"The noise has a smooth part, which the fit allows for: {describe_noises(result.smooth_noise)}."
        )
    page.write(describe_section(section))
    return page.figure()


def _spread(result: Result, sigma: np.ndarray) -> list[int]:
    """An even spread of the reconstructed slices, with fewer for more quantities."""
    if result.eta is None:
        return slices_of(sigma, 12 if result.uncertainty is None else 8)
    slices = slices_of(sigma, 6)
    return slices[1:-1] if len(slices) == 6 else slices_of(sigma, 4)


def _conductivity(result: Result, middle: Section, sigma: np.ndarray, slices: list[int]) -> list[Series]:
    """σ, and then η, the fibres and the uncertainty, where they are known."""
    sections = [middle if k == middle.k else Section(middle.frame, k) for k in slices]
    single, doubtful = len(sections) == 1, undetermined(result)
    scale = conductivity_scale(result)
    series = [Series(scale, [Panel.whole("Conductivity" * single, s, sigma, doubtful) for s in sections])]
    if result.eta is not None:
        eta, colours = np.where(np.isnan(sigma), np.nan, result.eta / ETA_UNIT), np.zeros((*sigma.shape, 3))
        colours[:, :, slices] = Directions.colours(
            result.scan.magnet.outward_tensors(result.tensor[:, :, slices])
        )
        series += [
            Series(
                eta_scale(result, eta),
                [Panel.whole("η, in C = η D" * single, s, eta, doubtful) for s in sections],
            ),
            Series(Directions(), [Panel.whole("Fibres" * single, s, colours) for s in sections]),
        ]
    if result.uncertainty is not None:
        percent, scale = uncertainty_percent(result)
        series.append(Series(scale, [Panel.whole("Uncertainty" * single, s, percent) for s in sections]))
    return series


def _companion(result: Result, section: Section) -> Series:
    """What is shown beside Bz."""
    if (images := result.residual) is not None:
        name, scale = "Residual", Scale.signed("(data − model) / noise", images[..., section.k])
    else:
        name, images = "|J|", np.sqrt(np.vecdot(result.current_density, result.current_density))
        images[images == 0] = np.nan
        scale = Scale.of_current(images[..., section.k])
    return Series.by_injection(scale, section, images, titles(name, result.scan))


def _ripples(result: Result, section: Section) -> list[Series]:
    """The smooth noise, if this slice has any."""
    if result.ripples is None or not np.nan_to_num(result.ripples[..., section.k]).any():
        return []
    return [ripple_series(section, result.ripples)]


def _outcome(result: Result) -> str:
    steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    misfit = "" if result.misfit is None else f", misfit {result.misfit:.2f} × the noise"
    end = "converged in" if result.converged else "stopped after"
    if result.converged and (met := criterion(result.history[-1], result.settings.get("tolerance"))):
        misfit += ". The last step {} {:.2g} (ringed), under the limit of {:.2g}".format(*met)
    stages = " Each stage has its own penalty, and starts anew." * any(step.stage for step in result.history)
    guide = " A guide was used: edges that σ shares with it are sharper." * result.guided
    return f"Method “{result.method}”, {end} {steps}{misfit}.{stages}{guide}"
