"""A whole simulated experiment, from a phantom to a scan."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..mri.phase import bz_from_images
from ..scan.body import Volume
from ..scan.injection import Injection
from ..scan.scan import Scan
from . import scanner
from .builtin import look_up
from .pads import electrode_pairs
from .phantoms import Pair, Phantom
from .protocol import Slices, require_count, require_within
from .subject import Subject
from .tissue_labels import Segmentation
from .wires import hanging_lead


@dataclass(frozen=True, eq=False)
class Simulation:
    """A scan and the answer to it. Every image has the scan's shape.

    `truth` is σ in S/m, the mean eigenvalue if it is a tensor, and 0 outside the mask.
    If σ is piecewise constant, `labels` holds the phantom's tissues, or else regions from 1 by rising
    conductivity, and `conductivities` their values.
    `voltages` (V) and the complex (I+, I−) `images` have one entry for each injection; the current flowed
    for `injection_time` seconds.
    """

    scan: Scan
    truth: np.ndarray
    labels: np.ndarray | None
    voltages: tuple[float, ...]
    images: tuple[tuple[np.ndarray, np.ndarray], ...] | None = None
    injection_time: float | None = None
    _: KW_ONLY
    conductivities: dict[int, float] | None = None


class _Response(NamedTuple):
    """Bz in the voxels and the voltage, for one ampere, and the `leads` if they close the circuit."""

    bz: np.ndarray
    resistance: float
    leads: tuple[np.ndarray, ...] = ()


def simulate(
    phantom: str | Phantom = "disc",
    *,
    pixels: int | None = None,
    slices: int | Slices | None = None,
    current: float | None = None,
    noise: float | None = None,
    injections: int | None = None,
    images: bool = False,
    stray: bool = True,
    seed: int = 0,
    refinement: int | None = None,
    label_size: float | None = None,
    tracked_leads: bool | None = None,
    lead_error: float = 1e-3,
) -> Simulation:
    """Scan a phantom with `current` amperes and a Bz `noise`, in tesla, where the MR signal is full.

    They default to 10 mA and 0.5 nT, and for heads to 1 mA and 0.1 nT. `pixels` defaults to 128, to 64 for
    a volume, to its own for a phantom made from an image, and to 2 mm for heads. `injections` defaults to
    the pairs the phantom lists, or else to 2. With `images` Bz is recovered from wrapped MR images.
    `stray` adds a harmonic field. `refinement` is the number of cells along a voxel of the body's image.

    With separate `Slices`, as heads have, or a `label_size` (m), the scan's body is a label image on a grid
    of its own. Then `tracked_leads` is on by default: the scan states the path of each wire, shifted by a
    normal `lead_error` (m) along each axis.
    """
    phantom = look_up(phantom)
    protocol = phantom.protocol
    current = protocol.current if current is None else current
    noise = protocol.noise if noise is None else noise
    require_count("injections", injections, 1, 32)
    require_count("seed", seed, 0, 2**64 - 1)
    require_within("current", current, 0, 1, "mA", 1e-3)
    if current == 0:
        raise InputError("current is 0 mA. Give more than 0.")
    require_within("noise", noise, 0, 1e-6, "nT", 1e-9)
    require_within("lead_error", lead_error, 0, 0.01, "mm", 1e-3)
    if tracked_leads and phantom.thickness is not None:
        raise InputError("Tracked leads need a volume, but this phantom is 2D. Choose tank or head.")
    if protocol.slices and not isinstance(slices, Slices):
        slices = protocol.slices if slices is None else replace(protocol.slices, count=slices)

    subject = _subject(phantom, pixels, slices, label_size, refinement)
    body, voxels = subject.body, subject.voxels
    tissues = Segmentation.of(phantom, body)
    reference = tissues.reference(phantom.reference) if tissues and subject.has_anatomy else None
    if phantom.reference is not None and reference is None:
        raise InputError("A reference label needs tissues as the body. Give separate slices or a label size.")
    tracked = subject.has_anatomy if tracked_leads is None else tracked_leads
    pairs = electrode_pairs(phantom, injections, body.inside, body.fine)
    responses = [_respond(subject, pair, closed=tracked or subject.has_anatomy) for pair in pairs]

    # Separate streams, so that switching the stray field leaves the noise as it is.
    stray_rng, noise_rng, lead_rng = np.random.default_rng(seed).spawn(3)
    fields = [
        current * (r.bz + _stray(subject, r, isinstance(slices, Slices), stray_rng) if stray else r.bz)
        for r in responses
    ]
    measured, pictures, time = _measure(subject, fields, noise, images, noise_rng)

    background = None if reference else body.background()
    voltages = tuple(current * response.resistance for response in responses)
    applied = []
    for (source, sink), response, (bz, spread), voltage in zip(
        pairs, responses, measured, voltages, strict=True
    ):
        injection = Injection(current, source, sink, bz, spread, None if background or reference else voltage)
        if tracked:
            source_lead, sink_lead = (lead + lead_error * lead_rng.normal(size=3) for lead in response.leads)
            injection = replace(injection, source_lead=source_lead, sink_lead=sink_lead)
        applied.append(injection)

    anatomy = None
    if subject.has_anatomy:
        anatomy = Volume(tissues.image(body.voxels) if tissues else body.voxels.mask, body.voxels.grid)
    scan = Scan(
        grid=voxels.grid,
        mask=voxels.mask,
        injections=tuple(applied),
        thickness=phantom.thickness,
        background=background,
        anatomy=anatomy,
        reference=reference,
        slice_thickness=slices.thickness if isinstance(slices, Slices) else None,
        lead_uncertainty=lead_error,
        diffusion=body.diffusion_image(),
    )
    return Simulation(
        scan=scan,
        truth=voxels.average(body.at(body.sigma, voxels.points)),
        labels=tissues.image(voxels) if tissues else None,
        voltages=voltages,
        images=pictures,
        injection_time=time,
        conductivities=tissues.conductivities if tissues else None,
    )


def _subject(
    phantom: Phantom,
    pixels: int | None,
    slices: int | Slices | None,
    label_size: float | None,
    refinement: int | None,
) -> Subject:
    separate, count = (slices, None) if isinstance(slices, Slices) else (None, slices)
    require_count("pixels", pixels, 8, 2048)
    require_count("slices", count, 1, 2048)
    require_count("refinement", refinement, 1, 32)
    label_size = phantom.protocol.label_size if label_size is None else label_size
    view = phantom.image_grid(pixels or phantom.protocol.pixels, count)
    if separate is None and label_size is None:
        return Subject.on_one_grid(phantom, view, refinement)
    if phantom.thickness is not None:
        raise InputError(
            "Separate slices and a label size need a volume, but this phantom is 2D. "
            "Choose tank or head, and give no thickness."
        )
    if label_size is None:
        return Subject.on_two_grids(phantom, phantom.grid or view, view, separate, refinement)
    require_within("label_size", label_size, 1e-4, min(phantom.field_of_view) / 8, "mm", 1e-3)
    return Subject.on_two_grids(phantom, phantom.label_grid(label_size), view, separate, refinement)


def _respond(subject: Subject, pair: Pair, *, closed: bool) -> _Response:
    body, voxels = subject.body, subject.voxels
    if not closed:
        bz, resistance = body.respond(pair)
        return _Response(voxels.average(bz), resistance)
    leads = tuple(hanging_lead(electrode, body.inside, body.fine) for electrode in pair)
    wanted = voxels.inside & voxels.spread(subject.measured)
    bz = np.zeros(wanted.shape)
    bz[wanted], resistance = body.in_circuit(pair, leads, voxels.points[wanted])
    return _Response(voxels.average(bz), resistance, leads)


def _stray(subject: Subject, response: _Response, separate: bool, rng: np.random.Generator) -> np.ndarray:
    grid, size = subject.voxels.grid, np.ptp(response.bz[subject.measured])
    if not response.leads:
        return 0.3 * size * scanner.stray_field(grid, rng)
    # With every wire accounted for, what is left comes from afar, and from the drift between slices.
    return 0.03 * size * (scanner.far_field(grid, rng) + separate * rng.normal(size=grid.shape[2]))


def _measure(
    subject: Subject, fields: list[np.ndarray], noise: float, images: bool, rng: np.random.Generator
) -> tuple[
    list[tuple[np.ndarray, np.ndarray | None]], tuple[tuple[np.ndarray, np.ndarray], ...] | None, float | None
]:
    """Bz with its noise map for each field, and the MR images and their injection time if there are any."""
    signal, voxels = subject.signal, subject.voxels
    if not images:
        return [(scanner.noisy_bz(bz, signal, noise, rng), None) for bz in fields], None, None
    time = scanner.injection_time(fields, subject.measured)
    pictures = tuple(scanner.mr_images(bz, signal, voxels.grid, time, noise, rng) for bz in fields)
    return [bz_from_images(plus, minus, time, voxels.mask) for plus, minus in pictures], pictures, time
