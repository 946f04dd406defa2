"""Solutions as images: one piece for each slice of a stack, and the result that they make."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..history import Step
from ..methods.solution import Solution
from ..results.inspection import Inspection
from ..results.result import Result
from ..scan.sharpen import sharpened
from .inspect import place
from .scale import misfit_warnings, scale_factor
from .survey import Survey


@dataclass(frozen=True, eq=False)
class Piece:
    """A solution on the scale that the scan fixes. It keeps no mesh alive, so a stack may be long."""

    slices: slice
    conductivity: np.ndarray
    current_density: np.ndarray
    voltages: np.ndarray
    converged: bool
    history: tuple[Step, ...]
    error_bound: float | None
    misfit: float | None
    penalty: tuple[float, bool] | None
    residual: np.ndarray | None

    @classmethod
    def of(cls, slices: slice, survey: Survey, solution: Solution) -> "Piece":
        """Collective."""
        imaged = survey.imaged
        current_density, voltages = survey.currents(solution.sigma)
        factor = scale_factor(imaged.scan, voltages)
        image = factor * imaged.transfer.from_nodes(solution.sigma.x.array)
        if solution.method != "fit" and imaged.scan.mesh is None:
            image = sharpened(image, imaged.inside)
        misfit_warnings(solution.misfit, "the residual map", place(slices))
        return cls(
            slices,
            image * (imaged.region & imaged.measured.slices),
            current_density,
            voltages / factor,
            solution.converged,
            solution.history,
            solution.error_bound,
            solution.misfit,
            None if solution.tv_weight is None else (solution.tv_weight, bool(solution.smooth)),
            None if solution.residual is None else imaged.sample_images(solution.residual),
        )


def joined(
    pieces: list[Piece], inspection: Inspection, settings: dict[str, Any], warnings: list[str], seconds: float
) -> Result:
    shape = inspection.noise.shape
    conductivity, current_density = np.zeros(shape[1:]), np.zeros((*shape, 3))
    residual = None if pieces[0].residual is None else np.full(shape, np.nan)
    for piece in pieces:
        conductivity[..., piece.slices] = piece.conductivity
        current_density[..., piece.slices, :] = piece.current_density
        if residual is not None:
            residual[..., piece.slices] = piece.residual
    return Result(
        inspection.scan,
        settings["method"],
        conductivity,
        current_density,
        tuple(np.mean([piece.voltages for piece in pieces], axis=0).tolist()),
        all(piece.converged for piece in pieces),
        tuple(step for piece in pieces for step in piece.history),
        seconds,
        tuple(warnings),
        settings,
        inspection,
        error_bound=max((p.error_bound for p in pieces if p.error_bound is not None), default=None),
        misfit=max((p.misfit for p in pieces if p.misfit is not None), default=None),
        penalties=tuple(p.penalty for p in pieces if p.penalty is not None),
        residual=residual,
    )
