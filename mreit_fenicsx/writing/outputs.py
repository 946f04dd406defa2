"""The folders that the commands write. Each appears whole or not at all."""

from __future__ import annotations

import csv
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ConvergenceError, MreitError, warn
from ..results.region_result import STD_MEANING
from .images import write_image
from .report import describe_case, write_report
from .staging import staged

if TYPE_CHECKING:
    from ..experiment.runs import Trial
    from ..results.inspection import Inspection
    from ..results.region_result import RegionResult
    from ..results.result import Result
    from ..scan.scan import Scan


def write_result(result: Result, folder: Path) -> None:
    from .vti import write_vti

    if not (np.isfinite(result.conductivity).all() and np.isfinite(result.current_density).all()):
        raise ConvergenceError("The result holds NaN or infinity, so it is not written.")
    scan, inspection, warnings = result.scan, result.inspection, list(result.warnings)
    with staged(
        folder, replaces=["volume.png", *_numbered(folder, "current_density", "projected_current_density")]
    ) as stage:
        write_image(stage / "conductivity.nii.gz", result.conductivity, scan)
        _write_numbered(stage, "current_density", result.current_density, scan)
        _write_numbered(stage, "projected_current_density", inspection.projected_current_density, scan)
        write_vti(result, stage / "result.vti")
        result.plot().savefig(stage / "summary.png")
        if scan.thickness is None:
            from ..pictures.render import render_volume

            try:
                render_volume(result, stage / "volume.png")
            except MreitError as error:
                warnings.append(f"volume.png was not drawn. {error}")
                warn(warnings[-1])
        figures = zip(result.voltages, inspection.noise, inspection.gains, inspection.mismatches, strict=True)
        report = {
            "method": result.method,
            "converged": result.converged,
            "iterations": result.iterations,
            "seconds": result.seconds,
            "warnings": warnings,
            "misfit": result.misfit,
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


def write_inspection(inspection: Inspection, folder: Path) -> None:
    # A reconstruction's own images in the same folder belong to its report, so these have other names.
    with staged(folder, replaces=_numbered(folder, "inspection_current_density")) as stage:
        inspection.plot().savefig(stage / "inspection.png")
        _write_numbered(
            stage, "inspection_current_density", inspection.projected_current_density, inspection.scan
        )


def write_regions(result: RegionResult, folder: Path) -> None:
    with staged(folder) as stage:
        with open(stage / "regions.csv", "w", newline="", encoding="utf-8") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["label", "conductivity_S_per_m", "std_S_per_m", "uncertainty_S_per_m"])
            rows = zip(result.labels, result.conductivity, result.std, result.error_bars, strict=True)
            for label, value, std, uncertainty in rows:
                table.writerow([label, f"{value:.6g}", f"{std:.3g}", f"{uncertainty:.3g}"])
        result.plot().savefig(stage / "regions.png")
        names = ("converged", "seconds", "warnings", "misfit", "reference", "settings")
        report = {name: getattr(result, name) for name in names}
        write_report(
            stage / "regions.json", report | {"std": STD_MEANING, "case": describe_case(result.scan)}
        )


def write_experiment(truth: np.ndarray, trials: list[Trial], settings: dict[str, Any], folder: Path) -> None:
    from ..pictures.experiment import draw_experiment

    panels = {"initial guess σ⁰": np.ones_like(truth), "true conductivity σ*": truth}
    for trial in trials:
        panels[f"{trial.method}, " + (f"{trial.noise:.0%} noise" if trial.noise else "exact data")] = (
            trial.image
        )
    runs = [{name: value for name, value in vars(trial).items() if name != "image"} for trial in trials]
    with staged(folder) as stage:
        draw_experiment(panels).savefig(stage / "shepp-logan.png")
        write_report(stage / "report.json", {"runs": runs, "settings": settings})


def _write_numbered(folder: Path, name: str, images: np.ndarray, scan: Scan) -> None:
    for number, image in enumerate(images, 1):
        write_image(folder / f"{name}_{number}.nii.gz", image, scan)


def _numbered(folder: Path, *names: str) -> list[str]:
    """What `_write_numbered` left in `folder`, perhaps for more injections than there are now."""
    return [
        path.name
        for name in names
        for digits in ("[1-9]", "[1-9][0-9]")
        for path in folder.glob(f"{name}_{digits}.nii.gz")
    ]
