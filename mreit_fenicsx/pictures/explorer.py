"""`.explore()`: a page that scrolls through slices and fields, and needs no kernel, server or network."""

import base64
import html
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps

from ..results.region_result import RegionResult
from ..results.result import Result
from ..scan.scan import Scan
from .colours import Directions, injection_colour, number
from .electrode_names import terminals
from .explorer_page import PAGE
from .fields import ShownField, fields_of
from .figures.scan_figure import measured
from .page import NOT_CONVERGED
from .slices.frame import SliceView
from .slices.section import slices_of

# A voxel is one byte: 0 for no value, then below the scale, its steps, and above it.
_STEPS = 253


@dataclass(frozen=True, repr=False)
class Explorer:
    """A view of slices and fields. It shows itself in Jupyter, and `save` writes it as one HTML file."""

    page: str

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.page, encoding="utf-8")

    def __repr__(self) -> str:
        return "Explorer: show it in a trusted notebook, or call .save('view.html') and open that."

    def _repr_html_(self) -> str:
        frame = 'sandbox="allow-scripts" title="Slices" style="width: 100%; height: 560px; border: 0"'
        return f'<div><iframe {frame} srcdoc="{html.escape(self.page)}"></iframe></div>'


def explore(subject: Scan | Result | RegionResult) -> Explorer:
    fields = list(fields_of(subject))
    if isinstance(subject, Scan):
        return _explorer(subject, fields, subject.warnings)
    alerts = [NOT_CONVERGED] * (not subject.converged) + list(subject.warnings)
    return _explorer(subject.scan, fields, alerts, fields[0].doubtful)


def _explorer(
    scan: Scan, fields: list[ShownField], alerts: Sequence[str], doubtful: np.ndarray | None = None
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
    """The electrodes, each with its place and its segments in each slice, as indices in the slice."""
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


def _encoded(field: ShownField, box: tuple[slice, ...]) -> dict[str, Any]:
    image, scale = field.image[box], field.scale
    common = {"name": field.name, "label": scale.label, "doubtful": field.doubtful is not None}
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
