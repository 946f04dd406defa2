"""A whole simulated experiment, from a phantom to a scan."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ..errors import InputError
from ..scan.injection import Injection
from ..scan.phase import bz_from_images
from ..scan.scan import Scan
from . import scanner
from .builtin import look_up
from .electrodes import electrode_pairs
from .fine_phantom import FinePhantom
from .phantoms import Phantom, sample


@dataclass(frozen=True, eq=False)
class Simulation:
    """A scan and the answer to it. Every image has the scan's shape.

    `truth` is σ in S/m, and 0 outside the mask. `labels` numbers the regions from 1 by rising
    conductivity, if σ is piecewise constant. `voltages` (V) and the complex (I+, I−) `images`
    have one entry for each injection; the current flowed for `injection_time` seconds.
    """

    scan: Scan
    truth: np.ndarray
    labels: np.ndarray | None
    voltages: tuple[float, ...]
    images: tuple[tuple[np.ndarray, np.ndarray], ...] | None = None
    injection_time: float | None = None


def simulate(
    phantom: str | Phantom = "disc",
    *,
    pixels: int | None = None,
    slices: int | None = None,
    current: float = 10e-3,
    noise: float = 0.5e-9,
    injections: int | None = None,
    images: bool = False,
    stray: bool = True,
    seed: int = 0,
    refinement: int | None = None,
) -> Simulation:
    """Scan a phantom with `current` amperes and a Bz `noise`, in tesla, where the MR signal is full.

    `pixels` defaults to 128, to 64 for a volume, and to its own for a phantom made from an image.
    `injections` defaults to the pairs the phantom lists, or else to 2. With `images` Bz is recovered
    from wrapped MR images. `stray` adds a harmonic field. `refinement` is the number of cells along a voxel.
    """
    phantom = look_up(phantom)
    for name, count, least, most in [
        ("pixels", pixels, 8, 2048),
        ("slices", slices, 1, 2048),
        ("injections", injections, 1, 32),
        ("refinement", refinement, 1, 32),
        ("seed", seed, 0, 2**64 - 1),
    ]:
        if count is not None and not (isinstance(count, Integral) and least <= count <= most):
            raise InputError(f"{name} is {count!r}. Give a whole number from {least} to {most}.")
    if not (isinstance(current, Real) and 0 < current <= 1):
        raise InputError(
            f"current is {_scaled(current, 1e3)} mA. Give more than 0 and at most 1000 mA (1 A)."
        )
    if not (isinstance(noise, Real) and 0 <= noise <= 1e-6):
        raise InputError(f"noise is {_scaled(noise, 1e9)} nT. Give from 0 to 1000 nT (1e-6 T).")

    grid = phantom.image_grid(pixels, slices)
    body = FinePhantom.sampled(phantom, grid, refinement)
    mask = body.mask()
    if mask.sum() < 16:
        raise InputError(
            f"The body fills only {mask.sum()} voxels. Raise pixels, or narrow the field of view."
        )
    signal = (
        body.average(sample(phantom.signal, body.fine.centres(), "signal")) if phantom.signal else 1.0 * mask
    )
    pairs = electrode_pairs(phantom, injections, body.inside, body.fine)

    # Two streams, so that switching the stray field leaves the noise as it is.
    stray_rng, noise_rng = np.random.default_rng(seed).spawn(2)
    fields, voltages = [], []
    for pair in pairs:
        bz, resistance = body.respond(pair)
        if stray:
            bz += 0.3 * np.ptp(bz[mask]) * scanner.stray_field(grid, stray_rng)
        fields.append(current * bz)
        voltages.append(current * resistance)

    measured: list[tuple[np.ndarray, np.ndarray | None]]
    if images:
        time = scanner.injection_time(fields, mask)
        pictures = tuple(scanner.mr_images(bz, signal, grid, time, noise, noise_rng) for bz in fields)
        measured = [bz_from_images(plus, minus, time, mask) for plus, minus in pictures]
    else:
        time, pictures = None, None
        measured = [(scanner.noisy_bz(bz, signal, noise, noise_rng), None) for bz in fields]

    background = body.background()
    applied = tuple(
        Injection(current, *pair, *data, voltage=None if background else voltage)
        for pair, data, voltage in zip(pairs, measured, voltages, strict=True)
    )
    scan = Scan(grid, mask, applied, phantom.thickness, background)
    return Simulation(scan, body.average(body.sigma), body.labels(), tuple(voltages), pictures, time)


def _scaled(value: object, factor: float) -> str:
    return f"{factor * float(value):g}" if isinstance(value, Real) else repr(value)
