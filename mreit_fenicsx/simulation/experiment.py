"""A whole simulated experiment, from a phantom to a scan."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..mri.phase import bz_from_images
from ..scan.body import BodyMesh
from ..scan.injection import Injection
from ..scan.scan import Scan
from . import scanner
from .builtin import look_up
from .description import Description
from .faces import in_needle
from .faults import Faults, ripples
from .fine_phantom import MAX_CELLS, FinePhantom
from .imaged_phantom import ImagedPhantom
from .layered.body import LayeredBody
from .layered.mesh import layered_mesh
from .layered_phantom import LayeredPhantom
from .montage import Pair, Side, WiredMontage, each_electrode, listed
from .pads import ElectrodeKind, all_are_pads, electrode_pairs
from .phantoms import Phantom
from .protocol import Slices, require_count, require_within
from .tissue_labels import TissueLabels


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated scan, and the answer to it. Every image has the shape `scan.grid.shape`.

    Attributes:
        scan: what `reconstruct` and `fit_regions` are given.
        truth: σ in S/m, or its mean eigenvalue if it is a tensor. It is 0 outside the mask.
        labels: if σ is piecewise constant, the phantom's tissues, or else regions from 1 by rising σ.
        voltages: what each injection needs, in V.
        images: each injection's pair of complex MR images (I+, I−), if they were asked for.
        injection_time: how long the current flowed in those, in s.
        conductivities: each label's, in S/m.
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
    electrodes: Sequence[Pair] | None = None,
    pad: str = "upright",
    needles: bool = False,
    sinks: int = 1,
    contact_impedance: float = 0.0,
    faults: Faults | None = None,
    tetrahedra: int | None = None,
) -> Simulation:
    """Simulate a scan of a phantom whose conductivity is known. It needs no DOLFINx.

    Args:
        phantom: the body, or the name of a built-in one.
        pixels: along the image's longer side. It defaults to 128, to 64 for a volume, to its own for a
            phantom made from an image, and to pixels of 2 mm for heads.
        slices: their number, or separate `Slices`, as heads have.
        current: that of each injection in A, by default 10 mA, and 1 mA for heads.
        noise: of Bz in T where the MR signal is full, by default 0.5 nT, and 0.1 nT for heads.
        injections: how many, by default the pairs that are listed, or else 2.
        images: whether Bz is recovered from wrapped MR images.
        stray: whether a harmonic field is added.
        seed: for the noise, the stray field, the leads' error, the faults and a random phantom.
        refinement: the number of cells along a voxel of the body's image. For a body of smooth layers,
            a factor on the degree of its harmonics.
        label_size: the edge of the labels' voxels, in m. With it, or with separate slices, the scan's body is
            a label image on a grid of its own.
        tracked_leads: whether the scan states each wire's path. By default it does if labels are its body.
        lead_error: the standard deviation in m, along each axis, by which each stated path is shifted.
        electrodes: a (source, sink) for each injection, in place of the phantom's. Each is an electrode or a
            list of them, as `Injection` takes. An electrode is there only in the injections that name it.
        pad: the shape of the pads that are placed if none are listed: "upright", "round" or "rectangle".
        needles: whether upright needles are placed instead.
        sinks: how many are placed for each source. They are wired together.
        contact_impedance: in Ω m², of every electrode that has none of its own.
        faults: by how much the scan's description of the body is wrong, and the noise's smooth part.
        tetrahedra: for a body of smooth layers, about how many are in a mesh that replaces the labels.

    Returns:
        The scan, with the true conductivity and the labels.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> simulation = mreit.simulate("disc", pixels=32, current=5e-3, noise=1e-9)
        >>> simulation.truth.shape, simulation.conductivities[1]
        ((32, 32, 1), 0.3)
    """
    phantom, faults = look_up(phantom, seed), faults or Faults()
    if not isinstance(faults, Faults):
        raise InputError(f"faults is a {type(faults).__name__}. Give them as Faults(label_uncertainty=…).")
    if electrodes is not None:
        phantom = replace(phantom, electrodes=electrodes)
    kind = ElectrodeKind(pad, needles, sinks, contact_impedance)
    protocol = phantom.protocol
    current = protocol.current if current is None else current
    noise = protocol.noise if noise is None else noise
    require_count("injections", injections, 1, 32)
    require_within("current", current, 0, 1, "mA", 1e-3)
    if current == 0:
        raise InputError("current is 0 mA. Give more than 0.")
    require_within("noise", noise, 0, 1e-6, "nT", 1e-9)
    require_within("lead_error", lead_error, 0, 0.01, "mm", 1e-3)
    if tracked_leads and phantom.thickness is not None:
        raise InputError("Tracked leads need a volume, but this phantom is 2D. Choose tank or head.")
    if protocol.slices and not isinstance(slices, Slices):
        slices = protocol.slices if slices is None else replace(protocol.slices, count=slices)

    imaged = _imaged(phantom, kind, pixels, slices, label_size, refinement)
    if (faults.label_uncertainty or faults.registration_uncertainty) and not imaged.has_anatomy:
        raise InputError(
            "Surfaces or a registration that are off need a volume with labels as its body. "
            "Choose head, or give a label size."
        )
    mesh = None if tetrahedra is None else _mesh(phantom, tetrahedra, faults)
    body, voxels = imaged.body, imaged.voxels
    tissues = TissueLabels.of(phantom, body)
    reference = tissues.reference(phantom.reference) if tissues and imaged.has_anatomy else None
    if phantom.reference is not None and reference is None:
        raise InputError("A reference label needs tissues as the body. Give separate slices or a label size.")
    tracked = imaged.has_anatomy if tracked_leads is None else tracked_leads
    pairs = electrode_pairs(phantom, injections, kind, body.inside, body.fine)
    true = (
        each_electrode(
            pairs, lambda e: replace(e, contact_impedance=e.contact_impedance + faults.unstated_impedance)
        )
        if faults.unstated_impedance
        else pairs
    )
    montages = [WiredMontage.of(*pair, current) for pair in true]
    responses = [_respond(imaged, montage, closed=tracked or imaged.has_anatomy) for montage in montages]

    # Separate streams, so that switching the stray field leaves the noise as it is.
    stray_rng, noise_rng, lead_rng, ripple_rng, fault_rng = np.random.default_rng(seed).spawn(5)
    fields = [
        current * (r.bz + _stray(imaged, r, isinstance(slices, Slices), stray_rng) if stray else r.bz)
        + ripples(faults, voxels.grid, ripple_rng)
        for r in responses
    ]
    measured, pictures, time = _measure(imaged, fields, montages, noise, images, noise_rng)

    described = Description.of(imaged, tissues, mesh, pairs, faults, fault_rng)
    background = None if reference else body.background()
    voltages = tuple(current * response.resistance for response in responses)
    applied = []
    for (source, sink), response, (bz, spread), voltage in zip(
        described.pairs, responses, measured, voltages, strict=True
    ):
        injection = Injection(current, source, sink, bz, spread, None if background or reference else voltage)
        if tracked:
            leads = [lead + lead_error * lead_rng.normal(size=3) for lead in response.leads]
            first = len(listed(source))
            injection = replace(
                injection, source_lead=_like(source, leads[:first]), sink_lead=_like(sink, leads[first:])
            )
        applied.append(injection)

    # A labelled body with no fault says so, lest a fit assume the usual errors.
    stated: dict[str, Any] = {key: x for key, x in faults.stated.items() if x or imaged.has_anatomy}
    scan = Scan(
        grid=voxels.grid,
        mask=described.mask,
        injections=tuple(applied),
        thickness=phantom.thickness,
        background=background,
        mesh=described.mesh,
        anatomy=described.anatomy,
        reference=reference,
        slice_thickness=slices.thickness if isinstance(slices, Slices) else None,
        lead_uncertainty=lead_error,
        diffusion=body.diffusion_image(),
        **stated,
    )
    return Simulation(
        scan=scan,
        truth=voxels.average(body.sigma_at(voxels.points)),
        labels=tissues.image(voxels) if tissues else None,
        voltages=voltages,
        images=pictures,
        injection_time=time,
        conductivities=tissues.conductivities if tissues else None,
    )


def _imaged(
    phantom: Phantom,
    kind: ElectrodeKind,
    pixels: int | None,
    slices: int | Slices | None,
    label_size: float | None,
    refinement: int | None,
) -> ImagedPhantom:
    separate, count = (slices, None) if isinstance(slices, Slices) else (None, slices)
    require_count("pixels", pixels, 8, 2048)
    require_count("slices", count, 1, 2048)
    require_count("refinement", refinement, 1, 32)
    label_size = phantom.protocol.label_size if label_size is None else label_size
    view = phantom.image_grid(pixels or phantom.protocol.pixels, count)
    if separate is None and label_size is None:
        return ImagedPhantom.on_one_grid(phantom, view, refinement)
    if phantom.thickness is not None:
        raise InputError(
            "Separate slices and a label size need a volume, but this phantom is 2D. "
            "Choose tank or head, and give no thickness."
        )
    if label_size is not None:
        require_within("label_size", label_size, 1e-4, min(phantom.field_of_view) / 8, "mm", 1e-3)
    grid = (phantom.grid or view) if label_size is None else phantom.label_grid(label_size)
    if (
        isinstance(phantom.conductivity, LayeredBody)
        and not phantom.diffusion
        and all_are_pads(phantom, kind)
    ):
        return ImagedPhantom.on_two_grids(
            phantom, LayeredPhantom.shown_on(phantom, grid, refinement), view, separate
        )
    return ImagedPhantom.on_two_grids(
        phantom, FinePhantom.sampled(phantom, grid, refinement, MAX_CELLS), view, separate
    )


def _mesh(phantom: Phantom, tetrahedra: int, faults: Faults) -> BodyMesh:
    require_count("tetrahedra", tetrahedra, 1, 10**7)
    if not isinstance(phantom.conductivity, LayeredBody):
        raise InputError(
            "Only smooth layers can be given as tetrahedra. Choose head, random-head or random-body."
        )
    if faults.label_uncertainty:
        raise InputError(
            "The tetrahedra follow the true surfaces, so those cannot be off. Keep one of the two."
        )
    return layered_mesh(phantom.conductivity, tetrahedra)


def _like(side: Side, leads: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
    """The leads of a source or sink, as a list if that is one."""
    return leads if isinstance(side, list | tuple) else leads[0]


def _respond(imaged: ImagedPhantom, montage: WiredMontage, *, closed: bool) -> _Response:
    body, voxels = imaged.body, imaged.voxels
    if not closed:
        bz, resistance = body.respond(montage)
        return _Response(voxels.average(bz), resistance)
    return _Response(*body.in_circuit(montage, voxels, imaged.measured))


def _signal(imaged: ImagedPhantom, montage: WiredMontage) -> np.ndarray:
    """The MR signal, of which a voxel that holds a part of a needle has none."""
    signal, body = imaged.signal, imaged.body
    for needle in montage.needles:
        metal = in_needle(needle, imaged.voxels.points, body.fine, 3 if body.thickness is None else 2)
        signal = np.where(imaged.voxels.mean(metal) > 0, 0.0, signal)
    return signal


def _stray(
    imaged: ImagedPhantom, response: _Response, separate: bool, rng: np.random.Generator
) -> np.ndarray:
    grid, size = imaged.voxels.grid, np.ptp(response.bz[imaged.measured])
    if not response.leads:
        return 0.3 * size * scanner.stray_field(grid, rng)
    # With every wire accounted for, what is left comes from afar, and from the drift between slices.
    return 0.03 * size * (scanner.far_field(grid, rng) + separate * rng.normal(size=grid.shape[2]))


def _measure(
    imaged: ImagedPhantom,
    fields: list[np.ndarray],
    montages: list[WiredMontage],
    noise: float,
    images: bool,
    rng: np.random.Generator,
) -> tuple[
    list[tuple[np.ndarray, np.ndarray | None]], tuple[tuple[np.ndarray, np.ndarray], ...] | None, float | None
]:
    """Bz with its noise map for each field, and the MR images and their injection time if there are any."""
    voxels = imaged.voxels
    shown = [(bz, _signal(imaged, montage)) for bz, montage in zip(fields, montages, strict=True)]
    if not images:
        return [(scanner.noisy_bz(bz, signal, noise, rng), None) for bz, signal in shown], None, None
    time = scanner.injection_time(fields, imaged.measured)
    pictures = tuple(scanner.mr_images(bz, signal, voxels.grid, time, noise, rng) for bz, signal in shown)
    return [bz_from_images(plus, minus, time, voxels.mask) for plus, minus in pictures], pictures, time
