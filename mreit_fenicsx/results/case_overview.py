"""What there is to see of a case, whether or not it makes a valid scan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..scan.body import Volume
from ..scan.electrode import Electrode, MeshElectrode
from ..scan.grid import Grid
from ..scan.scan import Scan


class Mark(NamedTuple):
    """An electrode of an injection, by its `role`, "+" or "−". It was stated, or else `seen` in Bz."""

    injection: int
    role: str
    position: tuple[float, ...]
    seen: bool
    name: str | None = None


class InjectionImage(NamedTuple):
    """An injection's `name`, and its `image` of a `quantity` if that could be read."""

    name: str
    image: Volume | None = None
    quantity: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Overview:
    """What could be read of a case. `grid` is that of the slices, and `body` is non-zero inside."""

    grid: Grid
    magnitude: Volume | None
    body: Volume | None
    marks: tuple[Mark, ...]
    fields: tuple[InjectionImage, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, scan: Scan) -> "Overview":
        marks = tuple(
            Mark(
                j,
                "+" if side > 0 else "−",
                _outward(end.position, scan),
                isinstance(end, Electrode) and end.uncertainty is not None,
                end.name,
            )
            for j, injection in enumerate(scan.injections)
            for _, side, end, _ in injection.connections
            if not isinstance(end, MeshElectrode)
        )
        magnitude = scan.origin.magnitude if scan.origin else None
        outward = scan.magnet.outward_grid
        return cls(
            grid=outward(scan.grid),
            magnitude=magnitude and Volume(magnitude.values, outward(magnitude.grid)),
            body=Volume(scan.body.values, outward(scan.body.grid)),
            marks=marks,
        )

    def save(self, folder: Path, fault: str) -> None:
        """Write inspection.png, headed by the `fault` for which the case is refused."""
        from ..pictures.figures.overview_figure import draw_overview
        from ..writing.numbered import numbered
        from ..writing.staging import staged

        with staged(folder, replaces=numbered(folder, "inspection_current_density")) as stage:
            draw_overview(self, fault).savefig(stage / "inspection.png")


def _outward(position: tuple[float, ...], scan: Scan) -> tuple[float, ...]:
    return tuple(scan.magnet.outward(position).tolist())


def data_name(table: dict[str, Any]) -> str:
    """What an injection's table in a case file calls its Bz, or its first image with a phase."""
    value: Any = table
    for keys in (("bz", "plus", "series"), ("phase", "complex", "real")):
        value = (
            next((value[key] for key in keys if key in value), value) if isinstance(value, dict) else value
        )
        value = value[0] if isinstance(value, list) and value else value
    if isinstance(value, dict) and "file" in value:
        return ", ".join(str(value[key]) for key in ("file", "variable", "series") if value.get(key))
    return value if isinstance(value, str) else ""
