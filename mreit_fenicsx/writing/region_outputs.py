"""The folder that `mreit regions` writes. It appears whole or not at all."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ConvergenceError
from ..results.region_result import STD_MEANING, UNCERTAINTY_MEANING, BodyFields, RegionResult
from ..scan.grid import Grid
from ..scan.scan import Scan
from .model_archive import write_archive
from .nifti_images import outward, write_image, write_nifti
from .numbered import file_name, numbered
from .optional_picture import optional_picture
from .report import describe_case, describe_diffusion, describe_noise, write_report
from .staging import staged
from .tables import as_text
from .vtu import write_vtu

# The prefix keeps them apart from the images of a reconstruction in the same folder.
_CONDUCTIVITY, _MESH, _MODEL = "regions_conductivity.nii.gz", "regions_fields.vtu", "model.npz"
_LABELS_MESH = "regions_mesh.vtu"
_CURRENT, _FIELD, _BZ = "regions_current_density", "regions_electric_field", "regions_bz_without_leads"


def write_regions(result: RegionResult, folder: Path) -> None:
    if not np.isfinite(result.conductivity).all():
        raise ConvergenceError("The result holds NaN or infinity, so it is not written.")
    scan, earlier = (
        result.scan,
        ["regions.png", _CONDUCTIVITY, _MESH, _LABELS_MESH, _MODEL, *numbered(folder, _CURRENT, _FIELD, _BZ)],
    )
    with staged(folder, replaces=earlier) as stage:
        write_region_table(stage / "regions.csv", result)
        with optional_picture(stage / "regions.png", warnings := list(result.warnings)) as path:
            result.plot().savefig(path)
        write_report(stage / "regions.json", region_report(result) | {"warnings": warnings})
        if result.fields is not None:
            _write_fields(stage, result.fields, scan)
        if (mesh := result.mesh) is not None:
            outside = replace(mesh, points=scan.magnet.outward(mesh.points))
            write_vtu(stage / _LABELS_MESH, outside, {"tag": np.asarray(mesh.tags)})
        for j, injection in enumerate(scan.injections):
            # The field of a lead that was not tracked is still in the image.
            if result.bz_without_leads is not None and injection.tracked:
                write_image(stage / file_name(_BZ, j), result.bz_without_leads[j], scan)
        if result.model is not None:
            write_archive(result.model, stage / _MODEL)


def write_region_table(path: Path, result: RegionResult) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        quantities = ("conductivity", "std", "uncertainty", "low", "high")
        table.writerow(["label", *(f"{quantity}_S_per_m" for quantity in quantities), "name"])
        columns = result.conductivity, result.std, result.error_bars, result.interval, result.names
        for label, value, std, uncertainty, (low, high), name in zip(result.labels, *columns, strict=True):
            numbers = f"{value:.6g}", f"{std:.3g}", f"{uncertainty:.3g}", f"{low:.6g}", f"{high:.6g}"
            table.writerow([label, *numbers, as_text(name or "")])


def region_report(result: RegionResult) -> dict[str, Any]:
    names = ("converged", "seconds", "ranks", "warnings", "misfit", "reference", "settings")
    regions = [
        {
            "label": label,
            "conductivity_S_per_m": result.conductivity[q],
            "given": result.error_bars[q] == 0,
            "std_S_per_m": _or_null(result.std[q]),
            "uncertainty_S_per_m": _or_null(result.error_bars[q]),
            "uncertainty_parts_S_per_m": {name: _or_null(part[q]) for name, part in result.budget.items()},
            "low_S_per_m": _or_null(result.interval[q, 0]),
            "high_S_per_m": _or_null(result.interval[q, 1]),
            "name": result.names[q],
            "relative_uncertainty": _or_null(result.relative_uncertainty[q]),
            "data_parts_S_per_m": {name: _or_null(part[q]) for name, part in result.data_budget.items()},
            "advice": result.advice[q],
        }
        for q, label in enumerate(result.labels)
    ]
    return {name: getattr(result, name) for name in names} | {
        "regions": regions,
        "correlation": None if result.correlation is None else _or_null(result.correlation),
        "std": STD_MEANING,
        "uncertainty": STD_MEANING if result.uncertainty is None else UNCERTAINTY_MEANING,
        "geometry": _geometry(result),
        "smooth_noise": describe_noise(result.smooth_noise),
        "diffusion": describe_diffusion(result.scan),
        "case": describe_case(result.scan),
    }


def _geometry(result: RegionResult) -> dict[str, Any] | None:
    if (errors := result.geometry_errors) is None:
        return None
    stated, offsets = result.scan.uncertainties, [(offset.name, *offset.shown) for offset in result.offsets]
    return {
        **{f"{name}_uncertainty_mm": 1e3 * getattr(errors, name) for name in stated},
        "assumed": [f"{name}_uncertainty_mm" for name, size in stated.items() if size is None],
        "offsets": [
            {"name": name, f"value_{unit}": x, f"uncertainty_{unit}": u} for name, x, u, unit in offsets
        ],
    }


def _or_null(values: np.ndarray) -> object:
    """JSON has no infinity, which is the uncertainty of a region that the data do not see."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _write_fields(folder: Path, fields: BodyFields, scan: Scan) -> None:
    injections = list(enumerate(zip(fields.current_density, fields.electric_field, strict=True)))
    if fields.grid is None:
        assert scan.mesh is not None
        arrays = {"conductivity_S_per_m": fields.conductivity}
        for j, vectors in injections:
            current, field = map(scan.magnet.outward, vectors)
            arrays |= {f"current_density_{j + 1}_A_per_m2": current, f"electric_field_{j + 1}_V_per_m": field}
        mesh = replace(scan.mesh, points=scan.magnet.outward(scan.mesh.points))
        write_vtu(folder / _MESH, mesh, arrays | ({} if scan.mesh.tags is None else {"tag": scan.mesh.tags}))
        return
    _write_body(folder / _CONDUCTIVITY, fields.conductivity, fields.grid, scan)
    for j, (current, field) in injections:
        _write_body(folder / file_name(_CURRENT, j), current, fields.grid, scan)
        _write_body(folder / file_name(_FIELD, j), field, fields.grid, scan)


def _write_body(path: Path, image: np.ndarray, grid: Grid, scan: Scan) -> None:
    """Stored as Bz was, if that is the same grid. A file of Bz may hold only some of the body's slices."""
    placement = scan.layout.placement(scan.grid)
    if grid is scan.grid and (placement is None or placement.slices == slice(0, grid.shape[2])):
        write_image(path, image, scan)
    else:
        write_nifti(
            path,
            outward(image, scan),
            np.diag([1e3, 1e3, 1e3, 1]) @ scan.magnet.outward_grid(grid).affine,
            "mm",
        )
