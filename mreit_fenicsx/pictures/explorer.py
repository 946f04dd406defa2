"""`.explore()`: a page that scrolls through slices and fields, and needs no kernel, server or network."""

import base64
import html
import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

from ..results.region_result import RegionResult
from ..results.result import Result
from ..scan.diffusion import ETA_UNIT
from ..scan.scan import Scan
from .colours import Directions, Scale, injection_colour, number
from .electrode_names import terminals
from .explorer_page import PAGE
from .figures.scan_figure import large_offsets, measured
from .page import NOT_CONVERGED
from .slices.frame import SliceView
from .slices.section import slices_of
from .trust import conductivity_scale, eta_scale, uncertainty_percent, undetermined

# A voxel is one byte: 0 for no value, then below the scale, its steps, and above it.
_STEPS = 253


class Field(NamedTuple):
    """An image that is NaN where it has no value. What is `doubtful` gets hatched."""

    name: str
    image: np.ndarray
    scale: Scale | Directions
    doubtful: bool = False


@dataclass(frozen=True, repr=False)
class Explorer:
    """It shows itself in Jupyter, and `save` writes it as one HTML file."""

    page: str

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.page, encoding="utf-8")

    def __repr__(self) -> str:
        return "Explorer: show it in a trusted notebook, or call .save('view.html') and open that."

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" title="Slices" style="width: 100%; height: 560px; border: 0"'
        return f'<div><iframe {frame} srcdoc="{html.escape(self.page)}"></iframe></div>'


def explore_scan(scan: Scan) -> Explorer:
    return _explorer(scan, list(_scan_fields(scan)), scan.warnings)


def explore_result(result: Result) -> Explorer:
    scan, blank = result.scan, np.where(result.conductivity > 0, 1.0, np.nan)
    fields = [Field("Conductivity", blank * result.conductivity, conductivity_scale(result), doubtful=True)]
    if result.eta is not None:
        eta = blank * result.eta / ETA_UNIT
        fields.append(Field("η", eta, eta_scale(result, eta), doubtful=True))
    if result.uncertainty is not None:
        fields.append(Field("Uncertainty", *uncertainty_percent(result)))
    currents = blank * np.linalg.norm(result.current_density, axis=-1)
    fields += _by_injection("|J|", currents, Scale.of_current(currents))
    fields += [*_residuals(result.residual), *_scan_fields(scan)]
    return _explorer(scan, fields, _alerts(result), undetermined(result))


def explore_regions(result: RegionResult) -> Explorer:
    sigma = np.where(result.image > 0, result.image, np.nan)  # An insulator has no place on the scale.
    fields = [Field("Conductivity", sigma, Scale.of_conductivity(result.conductivity))]
    fields += [*_residuals(result.residual), *_scan_fields(result.scan)]
    return _explorer(result.scan, fields, _alerts(result))


def _alerts(result: Result | RegionResult) -> list[str]:
    return [NOT_CONVERGED] * (not result.converged) + list(result.warnings)


def _scan_fields(scan: Scan) -> Iterator[Field]:
    bz = np.array([np.where(scan.mask, 1e9 * injection.bz, np.nan) for injection in scan.injections])
    offsets = large_offsets(bz)
    name = "Bz less its mean (nT)" if offsets.any() else "Bz (nT)"
    yield from _by_injection("Bz", bz - offsets, Scale.signed(name, bz - offsets))
    for j, injection in enumerate(scan.injections):
        if injection.noise is not None:
            noise = np.where(np.isfinite(bz[j]), 1e9 * injection.noise, np.nan)
            scale = Scale.of("Noise of Bz (nT)", noise, "YlOrBr", zero="bottom", outliers=0.01)
            yield Field(f"Noise, injection {j + 1}", noise, scale)
    if scan.diffusion is not None:
        colours = np.full((*scan.grid.shape, 3), np.nan)
        colours[scan.mask] = Directions.colours(scan.magnet.outward_tensors(scan.diffusion.at(scan.points)))
        yield Field("Fibres", colours, Directions())
    if scan.guide is not None:
        guide = np.where(scan.mask, scan.guide.on(scan.grid), np.nan)
        yield Field("Guide", guide, Scale.of("MR signal", guide, "gray", outliers=0.002))


def _residuals(images: np.ndarray | None) -> list[Field]:
    if images is None:
        return []
    return _by_injection("Residual", images, Scale.signed("(data − model) / noise", images))


def _by_injection(name: str, images: np.ndarray, scale: Scale) -> list[Field]:
    return [Field(f"{name}, injection {j}", image, scale) for j, image in enumerate(images, 1)]


def _explorer(
    scan: Scan, fields: list[Field], alerts: Sequence[str], doubtful: np.ndarray | None = None
) -> Explorer:
    voxels = np.argwhere(scan.mask)
    corner = voxels.min(axis=0)
    box = tuple(map(slice, corner, voxels.max(axis=0) + 1))
    body = scan.mask.astype(np.uint8) * (1 if doubtful is None else 1 + doubtful)
    frame, slices, shape = SliceView(scan), slices_of(measured(scan)), body[box].shape
    data = {
        "shape": shape,
        "corner": corner.tolist(),
        "affine": (1e3 * scan.magnet.outward_grid(scan.grid).affine[:3]).tolist(),
        "start": [shape[0] // 2, shape[1] // 2, slices[len(slices) // 2] - int(corner[2])],
        "places": [frame.place(k) for k in range(corner[2], corner[2] + shape[2])],
        "solid": shape[2] > 1 and not scan.has_gaps,
        "body": _packed(body[box]),
        "fields": [_encoded(field, box) for field in fields],
        "electrodes": _electrodes(frame, range(corner[2], corner[2] + shape[2])),
        "alerts": list(alerts),
    }
    # Warnings quote file names, which must not end the script.
    return Explorer(PAGE.replace("@DATA@", json.dumps(data).replace("<", r"\u003c")))


def _electrodes(frame: SliceView, slices: range) -> list[dict[str, Any]]:
    """Each with its place, and the segments in which each slice cuts it, as indices within a slice."""
    scan, found = frame.scan, []
    for terminal in terminals(scan, range(len(scan.injections))):
        cuts = [frame.shapes.footprint(terminal.electrode, k) for k in slices]
        lines = [scan.grid.to_index(segments)[..., :2] for segments, _ in cuts]
        found.append(
            {
                "name": terminal.name,
                "colour": injection_colour(terminal.injection),
                "index": np.concatenate(lines).mean(axis=(0, 1)).tolist(),
                "cuts": [
                    line.round(2).tolist() if cut[1] else [] for line, cut in zip(lines, cuts, strict=True)
                ],
            }
        )
    return found


def _encoded(field: Field, box: tuple[slice, ...]) -> dict[str, Any]:
    image, scale = field.image[box], field.scale
    common = {"name": field.name, "label": scale.label, "doubtful": field.doubtful}
    if isinstance(scale, Directions):
        return common | {"voxels": _packed(np.rint(255 * np.nan_to_num(image)))}
    shares, known = np.linspace(0, 1, _STEPS), np.isfinite(image)
    codes = np.zeros(image.shape)
    codes[known] = np.clip(2 + np.rint((_STEPS - 1) * np.ravel(scale.norm(image[known]))), 1, _STEPS + 2)
    values = np.asarray(scale.norm.inverse(shares))
    digits = np.ceil(-np.log10(np.gradient(values))).astype(int)  # as many as a step has
    texts = [number(round(value, n)) for value, n in zip(values, digits, strict=True)]
    return common | {
        "voxels": _packed(codes),
        "colours": colormaps[scale.cmap](np.pad(shares, (2, 1), "edge"), bytes=True)[:, :3].tolist(),
        "texts": ["no value", f"below {texts[0]}", *(f"≈ {text}" for text in texts), f"above {texts[-1]}"],
        "ticks": [[float(scale.norm(tick)), number(tick)] for tick in scale.ticks],
    }


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.astype(np.uint8).tobytes())).decode()
