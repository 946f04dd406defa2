"""The images that a scan or a result can show, each with its colour scale."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..results.region_result import RegionResult
from ..results.result import Result
from ..scan.diffusion import ETA_UNIT
from ..scan.scan import Scan
from .colours import Directions, Scale
from .figures.scan_figure import large_offsets
from .trust import conductivity_scale, eta_scale, uncertainty_percent, undetermined


class ShownField(NamedTuple):
    """An image that is NaN where it has no value. Its `doubtful` voxels get hatched.

    `key` is what `plot` calls it, and `injection` is the index of the one that it belongs to, if any.
    """

    key: str
    title: str
    image: np.ndarray
    scale: Scale | Directions
    injection: int | None = None
    doubtful: np.ndarray | None = None

    @property
    def name(self) -> str:
        return self.title if self.injection is None else f"{self.title}, injection {self.injection + 1}"


def fields_of(subject: Scan | Result | RegionResult) -> Iterator[ShownField]:
    """The fields that the subject can show, the main one first. Each is computed when it is reached."""
    if isinstance(subject, Scan):
        yield from _of_scan(subject)
        return
    if isinstance(subject, Result):
        yield from _of_image(subject)
    else:
        sigma = np.where(subject.image > 0, subject.image, np.nan)  # An insulator has no place on the scale.
        yield ShownField("conductivity", "Conductivity", sigma, Scale.of_conductivity(subject.conductivity))
    if (images := subject.residual) is not None:
        yield from _by_injection(
            "residual", "Residual", images, Scale.signed("(data − model) / noise", images)
        )
    yield from _of_scan(subject.scan)


def _of_image(result: Result) -> Iterator[ShownField]:
    blank, doubtful = np.where(result.conductivity > 0, 1.0, np.nan), undetermined(result)
    sigma = blank * result.conductivity
    yield ShownField("conductivity", "Conductivity", sigma, conductivity_scale(result), doubtful=doubtful)
    if result.eta is not None:
        eta = blank * result.eta / ETA_UNIT
        yield ShownField("eta", "η", eta, eta_scale(result, eta), doubtful=doubtful)
    if result.uncertainty is not None:
        yield ShownField("uncertainty", "Uncertainty", *uncertainty_percent(result))
    currents = blank * np.linalg.norm(result.current_density, axis=-1)
    yield from _by_injection("current_density", "|J|", currents, Scale.of_current(currents))


def _of_scan(scan: Scan) -> Iterator[ShownField]:
    bz = np.array([np.where(scan.mask, 1e9 * injection.bz, np.nan) for injection in scan.injections])
    offsets = large_offsets(bz)
    name = "Bz less its mean (nT)" if offsets.any() else "Bz (nT)"
    yield from _by_injection("bz", "Bz", bz - offsets, Scale.signed(name, bz - offsets))
    for j, injection in enumerate(scan.injections):
        if injection.noise is not None:
            noise = np.where(np.isfinite(bz[j]), 1e9 * injection.noise, np.nan)
            scale = Scale.of("Noise of Bz (nT)", noise, "YlOrBr", zero="bottom", outliers=0.01)
            yield ShownField("noise", "Noise", noise, scale, j)
    if scan.diffusion is not None:
        colours = np.full((*scan.grid.shape, 3), np.nan)
        colours[scan.mask] = Directions.colours(scan.magnet.outward_tensors(scan.diffusion.at(scan.points)))
        yield ShownField("fibres", "Fibres", colours, Directions())
    if scan.guide is not None:
        guide = np.where(scan.mask, scan.guide.on(scan.grid), np.nan)
        yield ShownField("guide", "Guide", guide, Scale.of("MR signal", guide, "gray", outliers=0.002))


def _by_injection(key: str, title: str, images: np.ndarray, scale: Scale) -> list[ShownField]:
    return [ShownField(key, title, image, scale, j) for j, image in enumerate(images)]
