"""From a case file to a scan."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...anatomy.labels import check_overlap
from ...anatomy.raster import cells_at_voxels
from ...constants import MM
from ...errors import InputError
from ...messages import about, collected_warnings, warn
from ...mri.mask import as_boolean
from ...scan.body import Reference, Tissue, Volume
from ...scan.origin import Origin
from ...scan.scan import Scan
from .acquired import acquired_fields
from .alignment import aligned
from .body_keys import CaseBody, read_body
from .fields import Field, Measurement, MrPair, read_measurement
from .injections import read_injection
from .measurements import CaseImages
from .named_places import with_named_places
from .schema import FORMS, Case, ImageTable, ReferenceTable, TissueTable
from .settings import read_settings
from .tensor_image import read_diffusion
from .turned_places import with_turned_places


def read_case(path: str | Path, *, planned: bool = False) -> Scan:
    """Read a case file and the images that it names. It is serial, so every rank that calls it reads them.

    Args:
        path: the case file.
        planned: allows a case that names no data, for `plan`. Its Bz is then 0 where it will be measured.

    Returns:
        The scan, in SI units. What was mended or looks doubtful is in its `warnings`.

    Raises:
        InputError: if a key or a file is wrong. The message names it.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> path = mreit.write_case(mreit.simulate("disc", pixels=32), "disc")
        >>> scan = mreit.read_case("disc/case.toml")
        >>> scan.grid.shape, scan.injections[0].current
        ((32, 32, 1), 0.01)
    """
    path = Path(path)
    try:
        with collected_warnings() as messages:
            case = read_settings(path)
            if case.unmeasured and not (planned and len(case.unmeasured) == len(case.injection)):
                raise InputError(f"injection {case.unmeasured[0]}: the key 'bz' is missing. {FORMS}")
            with case.magnet.shown():
                scan = _scan(case, path)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    return replace(scan, warnings=tuple(messages)) if messages else scan


def _scan(written: Case, path: Path) -> Scan:
    case = with_turned_places(with_named_places(written, path.parent))
    images = CaseImages.load(case, path.parent)
    measurements, injections = list[Measurement](), []
    for number, table in enumerate(() if case.unmeasured else case.injection, 1):
        with about(f"injection {number}"):
            measurements.append(read_measurement(table, images))
    measurements = aligned(case, images, measurements)
    body = read_body(case, path.parent, images, measurements)
    if case.unmeasured:
        grid, fields = (
            images.grid,
            [Field(np.where(_signal(case, images, body), 0.0, np.nan))] * len(case.injection),
        )
    else:
        grid, body, fields = acquired_fields(case, images, body, measurements)
    for number, (table, field) in enumerate(zip(case.injection, fields, strict=True), 1):
        with about(f"injection {number}"):
            injections.append(read_injection(case, table, path.parent, field, grid, body))
    if images.first.header.feet_first and not case.given("bz_sign", "b0_direction") and _sign_matters(case):
        warn("the body lay feet first, which reverses Bz against a head-first scan. State bz_sign, 1 or -1.")
    _warn_of_unused_scales(case)
    return Scan(
        grid,
        body.mask,
        tuple(injections),
        thickness=case.thickness_mm and MM * case.thickness_mm,
        background=None if case.reference else case.background_conductivity_S_per_m,
        roi=_roi(case.roi, images).on(grid) if case.roi else None,
        mesh=body.mesh,
        origin=_origin(written, path, images, measurements),
        anatomy=body.anatomy,
        reference=_reference(case.reference) if case.reference else None,
        tissues=tuple(map(_tissue, case.tissue)),
        guide=_guide(case.guide, images, Volume(body.mask, grid)) if case.guide else None,
        diffusion=read_diffusion(case, path.parent, Volume(body.mask, grid)),
        slice_thickness=_slice_thickness(case, images),
        b0_direction=case.magnet.b0_direction,
        lead_uncertainty=MM * case.lead_uncertainty_mm,
        label_uncertainty=case.label_uncertainty_mm and MM * case.label_uncertainty_mm,
        registration_uncertainty=case.registration_uncertainty_mm and MM * case.registration_uncertainty_mm,
        electrode_uncertainty=case.electrode_uncertainty_mm and MM * case.electrode_uncertainty_mm,
    )


def _signal(case: Case, images: CaseImages, body: CaseBody) -> np.ndarray:
    """The voxels in which a planned scan will have Bz."""
    signal = body.imaged & images.measured
    if not case.signal_labels:
        return signal
    if body.mesh is not None and body.mesh.tags is not None:
        labels = np.append(body.mesh.tags, 0)[cells_at_voxels(body.mesh, images.grid)]
    elif case.labels and body.anatomy is not None:
        labels = body.anatomy.on(images.grid)
    else:
        raise InputError("signal_labels needs labels, or a mesh with tags. Add them, or remove it.")
    if not (signal := signal & np.isin(labels, case.signal_labels)).any():
        raise InputError("the slices hold none of the signal_labels. Check both.")
    return signal


def _warn_of_unused_scales(case: Case) -> None:
    scales = case.given("reference", "background_conductivity_S_per_m")
    scales += ["voltage_V"] * any(table.voltage_V for table in case.injection)
    for unused in scales[1:]:
        warn(f"{scales[0]} fixes the scale, so {unused} was not used. Remove one of them.")


def _sign_matters(case: Case) -> bool:
    """Electrodes that are found from Bz alone change places with its sign, which leaves σ as it is."""
    ends = (end for table in case.injection for side in table.sides for end in side)
    return any(end.placed or end.lead for end in ends)


def _origin(case: Case, path: Path, images: CaseImages, measurements: list[Measurement]) -> Origin:
    shown = (m.magnitude for m in measurements if isinstance(m, MrPair) and m.magnitude is not None)
    layout = images.first.layout
    return Origin(
        path=path.absolute(),
        settings=case.model_dump(mode="json", exclude_unset=True),
        shape=layout.shape,
        affine=layout.affine,
        unit=layout.unit,
        first_slice=layout.place(images.grid).slices.start,
        forms=layout.forms,
        magnitude=next((Volume(image.astype(np.float32), images.grid) for image in shown), None),
    )


def _roi(key: ImageTable, images: CaseImages) -> Volume:
    values = images.scalar(key)
    with about(key):
        return Volume(as_boolean(values), images.grid)


def _reference(table: ReferenceTable) -> Reference:
    return Reference(
        table.conductivity_S_per_m,
        position=tuple(MM * x for x in table.position_mm) if table.position_mm else None,
        radius=table.radius_mm and MM * table.radius_mm,
        label=table.label,
    )


def _tissue(table: TissueTable) -> Tissue:
    label = table.label or tuple(table.labels or ())
    return Tissue(label, table.conductivity_S_per_m, table.uncertainty_S_per_m, name=table.name)


def _guide(key: ImageTable, images: CaseImages, mask: Volume) -> Volume:
    image = images.volume(key)
    guide = Volume(np.nan_to_num(image.values, posinf=0.0, neginf=0.0), image.grid)
    with about(key):
        check_overlap(guide, mask.grid, mask.values)
    return guide


def _slice_thickness(case: Case, images: CaseImages) -> float | None:
    own = images.first.layout.grid(images.grid.axes[:, 2])
    if case.slice_thickness_mm is None:
        # A header tells of the slices as they were stored, which need not be the grid's.
        as_stored = images.first.layout.place(images.grid).axes[2] == 2
        # Without its word, a lone slice may still be thicker than those of the mask that it lies in.
        thickness = (as_stored and images.first.header.slice_thickness) or float(own.spacing[2])
        differs = not np.isclose(thickness, images.grid.spacing[2], rtol=0.01)
        # A derived image may carry the sidecar of thicker slices.
        return thickness if differs and (own.shape[2] == 1 or thickness <= 2 * own.spacing[2]) else None
    if own.shape[2] > 1 and MM * case.slice_thickness_mm > 2 * own.spacing[2]:
        raise InputError(
            f"slice_thickness_mm is {case.slice_thickness_mm:g}, "
            f"but the slices are only {own.spacing[2] / MM:.3g} mm apart. "
            "The height of a 2D body is thickness_mm."
        )
    return MM * case.slice_thickness_mm
