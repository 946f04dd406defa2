"""The folder that `mreit plan` writes. It appears whole or not at all."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..results.plan import NO_CLAIM, Montage, Plan
from ..scan.origin import Origin
from .nifti_images import write_image, write_nifti
from .numbered import numbered, write_numbered
from .optional_picture import optional_picture
from .region_outputs import region_report, write_region_table
from .report import write_report
from .staging import staged
from .tables import as_text

_MONTAGES, _CASE, _SLICES, _BZ = "montages.csv", "best_case.toml", "best_slices.nii.gz", "plan_bz"
# Of a case: what belongs to its old slices and injections.
_REPLACED = ("injection", "mask", "roi", "slices", "signal_labels", "positions", "resolution_mm", "bz_sign")
_SHAPE_KEYS = ("width_mm", "height_mm", "diameter_mm", "size_mm", "towards_mm", "contact_impedance_ohm_m2")


def write_plan(plan: Plan, folder: Path) -> None:
    scan = plan.regions.scan
    with staged(folder, replaces=["plan.png", _MONTAGES, _CASE, _SLICES, *numbered(folder, _BZ)]) as stage:
        write_region_table(stage / "plan.csv", plan.regions)
        with optional_picture(stage / "plan.png", warnings := list(plan.warnings)) as path:
            plan.plot().savefig(path)
        report = {key: value for key, value in region_report(plan.regions).items() if key != "misfit"}
        for region, floor in zip(report["regions"], plan.relative_uncertainty(np.inf), strict=True):
            region["relative_uncertainty_floor"] = floor
        foreseen = {
            "white_noise_nT": 1e9 * plan.noise,
            "voltages_V": plan.voltages,
            "peak_current_density_A_per_m2": plan.peak_current_density,
            "peak_current_density": NO_CLAIM,
            "weakly_crossed": plan.weakly_crossed,
        }
        write_report(stage / "plan.json", report | foreseen | {"warnings": warnings})
        write_numbered(stage, _BZ, plan.bz, scan)
        write_image(stage / "plan_crossing_deg.nii.gz", plan.crossing, scan)
        if plan.montages:
            _write_montages(stage / _MONTAGES, plan)
        if plan.montages and scan.origin is not None:
            slices = plan.montages[0].slices
            affine = np.diag([1e3, 1e3, 1e3, 1]) @ scan.magnet.outward_grid(slices.grid).affine
            write_nifti(stage / _SLICES, slices.values, affine, "mm")
            text = _case(plan, plan.montages[0], scan.origin)
            (stage / _CASE).write_text(text, encoding="utf-8", errors="surrogateescape")


def _write_montages(path: Path, plan: Plan) -> None:
    ends = [f"{end}_{j + 1}" for j in range(len(plan.montages[0].pairs)) for end in ("source", "sink")]
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            [
                "rank",
                *ends,
                "slice_shift_mm",
                "score",
                *(f"relative_uncertainty_{n}" for n in plan.regions.labels),
            ]
        )
        for rank, montage in enumerate(plan.montages, 1):
            names = [as_text(pad.name or "") for pair in montage.pairs for pad in pair]
            numbers = 1e3 * montage.shift, montage.score, *montage.relative_uncertainty
            table.writerow([rank, *names, *(f"{x:.4g}" for x in numbers)])


def _case(plan: Plan, best: Montage, origin: Origin) -> str:
    """The planned case with the best pads and slices. It names the other files by their whole paths."""
    scan, first = plan.regions.scan, origin.settings["injection"][0]["source"]
    shape = {
        key: x for key, x in (first[0] if isinstance(first, list) else first).items() if key in _SHAPE_KEYS
    }
    keys = _with_whole_paths(
        {key: x for key, x in origin.settings.items() if key not in _REPLACED}, origin.path.parent
    )
    keys["mask"] = _SLICES
    if scan.thickness is None:
        keys["slice_thickness_mm"] = round(1e3 * float(scan.voxel[2]), 6)
    lines = [
        "# The best montage of a plan. After the scan, give each injection its Bz in place of noise_nT.",
        "# Its leads are not tracked, which costs certainty: add a `lead` to each electrode.",
        *(f"{key} = {_toml(value)}" for key, value in keys.items()),
    ]
    for pair in best.pairs:
        lines += [
            "",
            "[[injection]]",
            f"current_mA = {1e3 * scan.injections[0].current:.6g}",
            f"noise_nT = {1e9 * plan.noise:.3g}",
        ]
        for end, pad in zip(("source", "sink"), pair, strict=True):
            position = (1e3 * scan.magnet.outward(pad.position)).round(3).tolist()  # type: ignore[union-attr]
            lines.append(f"{end} = {_toml({'name': pad.name, 'position_mm': position, **shape})}")
    return "\n".join(lines) + "\n"


def _with_whole_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_with_whole_paths(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: str(folder / Path(item).expanduser())
        if key in ("file", "mesh")
        else _with_whole_paths(item, folder)
        for key, item in value.items()
    }


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)  # TOML's escapes are JSON's
