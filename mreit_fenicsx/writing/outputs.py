"""The folders that the commands write. Each appears whole or not at all."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ConvergenceError
from ..pictures.painter import is_ready, paint, painter_ready
from ..scan.diffusion import ETA_UNIT
from .nifti_images import as_stored, write_image, write_tensors
from .numbered import numbered, write_numbered
from .optional_picture import optional_picture
from .report import describe_case, describe_diffusion, describe_noise, write_report
from .staging import staged

if TYPE_CHECKING:
    from ..experiment.runs import Trial
    from ..results.inspection import Inspection
    from ..results.result import Result

_UNCERTAINTY = "conductivity_uncertainty.nii.gz"
_ETA, _TENSOR = "eta.nii.gz", "conductivity_tensor.nii.gz"


def write_result(result: Result, folder: Path) -> None:
    if not (np.isfinite(result.conductivity).all() and np.isfinite(result.current_density).all()):
        raise ConvergenceError("The result holds NaN or infinity, so it is not written.")
    scan, inspection, warnings = result.scan, result.inspection, list(result.warnings)
    currents = numbered(folder, "current_density", "projected_current_density")
    with (
        staged(
            folder, replaces=["summary.png", "volume.png", _UNCERTAINTY, _ETA, _TENSOR, *currents]
        ) as stage,
        ThreadPoolExecutor(3) as aside,
        painter_ready("volumes.scene") if scan.thickness is None else nullcontext(),
    ):
        # Other processes draw these, and compressing the images leaves Python free to draw the rest.
        summary = (
            aside.submit(paint, "figures.result_figure", result, stage / "summary.png")
            if is_ready("figures.result_figure")
            else None
        )
        if scan.thickness is None:
            volume = aside.submit(_render_volume, result, stage / "volume.png")
        images = aside.submit(_write_images, result, stage)
        if summary is None or summary.exception():
            with optional_picture(stage / "summary.png", warnings) as path:
                result.plot().savefig(path)
        images.result()
        if scan.thickness is None:
            with optional_picture(stage / "volume.png", warnings):
                volume.result()
        figures = zip(result.voltages, inspection.noise, inspection.gains, inspection.mismatches, strict=True)
        report = {
            "method": result.method,
            "method_choice": result.choice,
            "guide_used": result.guided,
            "diffusion": describe_diffusion(scan),
            "converged": result.converged,
            "iterations": result.iterations,
            "seconds": result.seconds,
            "ranks": result.ranks,
            "warnings": warnings,
            "misfit": result.misfit,
            "median_relative_uncertainty": _median_uncertainty(result),
            "detection_limits": [
                {"width_mm": 1e3 * width, "factor": factor if np.isfinite(factor) else None}
                for width, factor in result.detection_limits.items()
            ],
            "smooth_noise": [describe_noise(noise) for noise in result.smooth_noise],
            "penalties": [
                {"tv_weight_per_m": weight, "smooth": smooth} for weight, smooth in result.penalties
            ],
            "error_bound": result.error_bound,
            "injections": [
                {
                    "voltage_V": voltage,
                    "noise_nT": 1e9 * np.nanmedian(noise),
                    "gain": gain,
                    "mismatch": mismatch,
                }
                for voltage, noise, gain, mismatch in figures
            ],
            "history": [asdict(step) for step in result.history],
            "settings": result.settings,
            "case": describe_case(scan),
        }
        write_report(stage / "report.json", report)


def _render_volume(result: Result, path: Path) -> None:
    from ..pictures.volumes.render import render_volume

    render_volume(result, path)


def _write_images(result: Result, stage: Path) -> None:
    from .vti import write_vti

    scan, inspection = result.scan, result.inspection
    write_image(stage / "conductivity.nii.gz", result.conductivity, scan)
    if (uncertainty := result.uncertainty_S_per_m) is not None:
        write_image(stage / _UNCERTAINTY, uncertainty, scan)
    if scan.diffusion is not None and result.eta is not None:
        write_image(stage / _ETA, result.eta / ETA_UNIT, scan)
        tensors = as_stored(result.tensor, scan)
        write_tensors(stage / _TENSOR, tensors, scan.layout, scan.diffusion.convention.name)
    write_numbered(stage, "current_density", result.current_density, scan)
    write_numbered(stage, "projected_current_density", inspection.projected_current_density, scan)
    write_vti(result, stage / "result.vti")


def _median_uncertainty(result: Result) -> float | None:
    if result.uncertainty is None:
        return None
    median = float(np.median(np.fmin(result.uncertainty[result.conductivity > 0], np.inf)))
    return median if np.isfinite(median) else None


def write_inspection(inspection: Inspection, folder: Path) -> None:
    # A reconstruction's own images in the same folder belong to its report, so these have other names.
    with staged(
        folder, replaces=["inspection.png", *numbered(folder, "inspection_current_density")]
    ) as stage:
        with optional_picture(stage / "inspection.png") as path:
            inspection.plot().savefig(path)
        write_numbered(
            stage, "inspection_current_density", inspection.projected_current_density, inspection.scan
        )


def write_experiment(truth: np.ndarray, trials: list[Trial], settings: dict[str, Any], folder: Path) -> None:
    panels = {"initial guess σ⁰": np.ones_like(truth), "true conductivity σ*": truth}
    for trial in trials:
        panels[f"{trial.method}, " + (f"{trial.noise:.0%} noise" if trial.noise else "exact data")] = (
            trial.image
        )
    runs = [{name: value for name, value in vars(trial).items() if name != "image"} for trial in trials]
    with staged(folder, replaces=["shepp-logan.png"]) as stage:
        with optional_picture(stage / "shepp-logan.png") as path:
            from ..pictures.figures.paper_figure import draw_experiment

            draw_experiment(panels).savefig(path)
        write_report(stage / "report.json", {"runs": runs, "settings": settings})
