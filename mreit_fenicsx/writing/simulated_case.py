"""Saving a simulation as a folder that `mreit reconstruct` and `mreit regions` read."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import kind_of
from ..reading.case.schema import FORMAT_VERSION
from ..scan.body import Tissue
from ..scan.electrode import Electrode, MeshElectrode, Needle, Pad, RectangularPad, RoundPad
from ..scan.injection import Connection
from ..scan.layout import Layout
from ..scan.scan import Scan
from ..simulation import Simulation
from .nifti_images import write_image, write_nifti, write_tensors
from .staging import check_writable, staged
from .vtu import write_vtu

HEADER = "# A simulated scan, not a measurement. truth.nii.gz is its conductivity."
OWN_NAMES = re.compile(
    r"case\.toml|mesh\.vtu|(truth|lead\d+_(source|sink)\d*)\.csv"
    r"|(mask|truth|labels|diffusion|bz\d+|(magnitude|phase)\d+_(plus|minus))\.nii\.gz"
)


def write_case(simulation: Simulation, folder: str | Path) -> Path:
    """Save a simulation as a case: the case file, its images and leads, the truth and the labels.

    Args:
        simulation: from `simulate`.
        folder: where to write. An earlier simulation there is replaced. Any other case there is refused,
            and left as it is.

    Returns:
        The path of the case file.
    """
    if not isinstance(simulation, Simulation):
        raise InputError(f"The simulation is {kind_of(simulation)}. Give what `simulate` returned.")
    case = Path(folder) / "case.toml"
    check_destination(folder)
    with staged(folder, replaces=_own_files(case.parent)) as stage:
        for name, image in _images(simulation):
            write_image(stage / f"{name}.nii.gz", image, simulation.scan)
        if (anatomy := simulation.scan.anatomy) is not None:
            affine = np.diag([1e3, 1e3, 1e3, 1]) @ anatomy.grid.affine
            write_nifti(stage / f"{_body_key(simulation.scan)}.nii.gz", anatomy.values, affine, "mm")
        if (mesh := simulation.scan.mesh) is not None and mesh.tags is not None:
            write_vtu(stage / "mesh.vtu", mesh, {"label": mesh.tags})
        if (diffusion := simulation.scan.diffusion) is not None:
            layout = Layout(diffusion.grid.shape, np.diag([1e3, 1e3, 1e3, 1]) @ diffusion.grid.affine)
            write_tensors(stage / "diffusion.nii.gz", 1e6 * diffusion.values, layout, "mrtrix")
        for name, lines in [*_tables(simulation), (case.name, _lines(simulation))]:
            (stage / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return case


def check_destination(folder: str | Path) -> None:
    """Raise InputError if `folder` cannot be written to, or if that could overwrite measured data."""
    check_writable(folder)
    case = Path(folder) / "case.toml"
    try:
        if case.is_file() and HEADER.encode() in case.read_bytes():
            return
    except OSError as error:
        raise InputError(f"{case} cannot be read: {error.strerror}. Choose another folder.") from error
    if found := _own_files(case.parent):
        raise InputError(f"{case.with_name(found[0])} is not from a simulation. Choose another folder.")


def _own_files(folder: Path) -> list[str]:
    """The files in `folder` with a name that some simulation would use."""
    return sorted(path.name for path in folder.glob("*") if OWN_NAMES.fullmatch(path.name))


def _images(simulation: Simulation) -> Iterator[tuple[str, np.ndarray]]:
    """The images on the scan's grid."""
    yield "truth", simulation.truth
    if simulation.scan.anatomy is None and simulation.scan.mesh is None:
        yield "mask", simulation.scan.mask
        if simulation.labels is not None:
            yield "labels", simulation.labels
    for number, injection in enumerate(simulation.scan.injections, 1):
        if simulation.images is None:
            yield f"bz{number}", injection.bz
            continue
        for polarity, image in zip(("plus", "minus"), simulation.images[number - 1], strict=True):
            yield f"magnitude{number}_{polarity}", np.abs(image)
            yield f"phase{number}_{polarity}", np.angle(image)


def _body_key(scan: Scan) -> str:
    return "mask" if scan.anatomy is None or scan.anatomy.values.dtype == bool else "labels"


def _tables(simulation: Simulation) -> Iterator[tuple[str, list[str]]]:
    if simulation.conductivities:
        rows = [f"{label},{_number(sigma)}" for label, sigma in simulation.conductivities.items()]
        yield "truth.csv", ["label,conductivity_S_per_m", *rows]
    for number, injection in enumerate(simulation.scan.injections, 1):
        for connection in injection.connections:
            if connection.lead is not None:
                rows = [",".join(map(_milli, point)) for point in connection.lead]
                yield _lead_file(number, connection), ["x_mm,y_mm,z_mm", *rows]


def _lead_file(number: int, connection: Connection) -> str:
    return f"lead{number}_{connection.role.replace(' ', '')}.csv"


def _lines(simulation: Simulation) -> Iterator[str]:
    scan = simulation.scan
    yield HEADER
    yield f"format_version = {FORMAT_VERSION}"
    if scan.mesh is None:
        yield f'{_body_key(scan)} = "{_body_key(scan)}.nii.gz"'
    else:
        yield from ('mesh = "mesh.vtu"', 'mesh_unit = "mm"')
    if scan.diffusion is not None:
        yield 'diffusion = { file = "diffusion.nii.gz", convention = "mrtrix" }'
    if scan.reference is not None:
        sigma = _number(scan.reference.conductivity)
        yield f"reference = {{ label = {scan.reference.label}, conductivity_S_per_m = {sigma} }}"
    if scan.background is not None:
        yield f"background_conductivity_S_per_m = {_number(scan.background)}"
    if scan.thickness is not None:
        yield f"thickness_mm = {_milli(scan.thickness)}"
    if scan.slice_thickness is not None:
        yield f"slice_thickness_mm = {_milli(scan.slice_thickness)}"
    if any(injection.tracked for injection in scan.injections):
        yield f"lead_uncertainty_mm = {_milli(scan.lead_uncertainty)}"
    for name, length in scan.uncertainties.items():
        if length is not None:
            yield f"{name}_uncertainty_mm = {_milli(length)}"
    for tissue in scan.tissues:
        yield from _tissue(tissue)
    for number, (injection, voltage) in enumerate(zip(scan.injections, simulation.voltages, strict=True), 1):
        yield "\n[[injection]]"
        yield f"current_mA = {_milli(injection.current)}"
        yield f"{'# ' if injection.voltage is None else ''}voltage_V = {_number(voltage)}"
        if simulation.injection_time is None:
            yield f'bz = "bz{number}.nii.gz"'
            yield 'bz_unit = "T"'
        else:
            yield f"injection_time_ms = {_milli(simulation.injection_time)}"
            yield 'phase_unit = "rad"'
            for polarity in ("plus", "minus"):
                end = f"{number}_{polarity}.nii.gz"
                yield f'{polarity} = {{ magnitude = "magnitude{end}", phase = "phase{end}" }}'
        for end, side in (("source", 1), ("sink", -1)):
            tables = [_electrode(number, each) for each in injection.connections if each.side == side]
            rows = "".join(f"    {table},\n" for table in tables)
            yield f"{end} = {tables[0]}" if len(tables) == 1 else f"{end} = [\n{rows}]"


def _tissue(tissue: Tissue) -> Iterator[str]:
    yield "\n[[tissue]]"
    yield f"labels = {list(tissue.labels)}" if len(tissue.labels) > 1 else f"label = {tissue.labels[0]}"
    if tissue.name:
        yield f"name = {_text(tissue.name)}"
    for key, value in (("conductivity", tissue.conductivity), ("uncertainty", tissue.uncertainty)):
        if value is not None:
            yield f"{key}_S_per_m = {_number(value)}"


def _electrode(number: int, connection: Connection) -> str:
    """The inline table of one electrode of the injection with this `number`."""
    electrode = connection.electrode
    keys = {"name": electrode.name and _text(electrode.name)}
    keys |= {f"{key}_mm": _lengths(value) for key, value in _shape(electrode).items() if value is not None}
    if electrode.contact_impedance:
        keys["contact_impedance_ohm_m2"] = _number(electrode.contact_impedance)
    if electrode.current is not None:
        keys["current_mA"] = _milli(electrode.current)
    if connection.lead is not None:
        keys["lead"] = _text(_lead_file(number, connection))
    return f"{{ {', '.join(f'{key} = {value}' for key, value in keys.items() if value)} }}"


def _shape(electrode: Pad | Needle) -> dict[str, float | tuple[float, ...] | None]:
    match electrode:
        case Electrode(position, width, height):
            return {"position": position, "width": width, "height": height}
        case RoundPad(position, diameter):
            return {"position": position, "diameter": diameter}
        case RectangularPad(position, size, towards):
            return {"position": position, "size": size, "towards": towards}
        case Needle(base, tip, diameter):
            return {"base": base, "tip": tip, "diameter": diameter}
        case MeshElectrode():
            raise InputError("A simulation's mesh has no groups, and so no electrode can be one of them.")


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # TOML's escapes are JSON's


def _lengths(value: float | tuple[float, ...]) -> str:
    return _milli(value) if isinstance(value, int | float) else f"[{', '.join(map(_milli, value))}]"


def _milli(value: float) -> str:
    return _number(1e3 * value)


def _number(value: float) -> str:
    return repr(float(f"{value:.7g}"))
