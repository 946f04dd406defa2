"""Solutions as images: one for each part of a scan, and the result that they make."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..history import Step
from ..mri.smooth_noise import SmoothNoise
from ..results.inspection import Inspection
from ..results.result import Result


@dataclass(frozen=True, eq=False, kw_only=True)
class SubproblemResult:
    """A solution on the scale that the scan fixes. It keeps no mesh alive, so a stack may be long."""

    slices: slice
    conductivity: np.ndarray
    current_density: np.ndarray
    voltages: np.ndarray
    converged: bool
    history: tuple[Step, ...]
    error_bound: float | None = None
    misfit: float | None = None
    penalty: tuple[float, bool] | None = None
    residual: np.ndarray | None = None
    uncertainty: np.ndarray | None = None
    smooth_noise: SmoothNoise | None = None
    ripples: np.ndarray | None = None
    detection_limits: dict[float, float] = field(default_factory=dict)


def _typical_limits(parts: list[SubproblemResult]) -> dict[float, float]:
    """For each width, the median over the slices of a stack that have room for it."""
    limits = [part.detection_limits for part in parts]
    return {
        width: float(np.median([own[width] for own in limits if width in own]))
        for width in sorted(set().union(*limits))
    }


def assemble_result(
    parts: list[SubproblemResult],
    inspection: Inspection,
    settings: dict[str, Any],
    seconds: float,
) -> Result:
    shape = inspection.noise.shape
    conductivity, current_density = np.zeros(shape[1:]), np.zeros((*shape, 3))
    residual = None if parts[0].residual is None else np.full(shape, np.nan)
    uncertainty = None if parts[0].uncertainty is None else np.zeros(shape[1:])
    ripples = np.full(shape, np.nan) if any(part.smooth_noise for part in parts) else None
    for part in parts:
        conductivity[..., part.slices] = part.conductivity
        current_density[..., part.slices, :] = part.current_density
        if residual is not None:
            residual[..., part.slices] = part.residual
        if uncertainty is not None:
            uncertainty[..., part.slices] = part.uncertainty
        if ripples is not None:
            ripples[..., part.slices] = part.ripples
    return Result(
        scan=inspection.scan,
        method=settings["method"],
        conductivity=conductivity,
        current_density=current_density,
        voltages=tuple(np.mean([part.voltages for part in parts], axis=0).tolist()),
        converged=all(part.converged for part in parts),
        history=tuple(step for part in parts for step in part.history),
        seconds=seconds,
        warnings=(),
        settings=settings,
        inspection=inspection,
        error_bound=max((p.error_bound for p in parts if p.error_bound is not None), default=None),
        misfit=max((p.misfit for p in parts if p.misfit is not None), default=None),
        penalties=tuple(p.penalty for p in parts if p.penalty is not None),
        residual=residual,
        uncertainty=uncertainty,
        smooth_noise=tuple(p.smooth_noise for p in parts if p.penalty is not None),
        ripples=ripples,
        detection_limits=_typical_limits(parts),
    )
