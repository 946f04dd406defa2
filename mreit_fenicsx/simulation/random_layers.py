"""Seeded random bodies of smooth layers, on which the fit of tissues is scored."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..scan.electrode import RoundPad
from .layered.body import Inclusion, Layer, LayeredBody
from .montage import Pair
from .phantoms import Phantom, layered_phantom
from .protocol import Protocol, Slices, human_protocol

_WAVES = 6  # that make up a surface's departure from an ellipsoid


def random_head(seed: int) -> Phantom:
    """A head with the built-in one's labels: scalp, skull, CSF with a ventricle, and grey and white matter.

    Its shape, the layers' thicknesses from place to place, four conductivities and the round pads vary.
    """
    rng = np.random.default_rng(seed)
    axes = np.array([0.074, 0.092, 0.08]) * rng.uniform(0.93, 1.07, 3)
    thicknesses = 1e-3 * rng.uniform([5.5, 5.5, 3, 9], [8, 8, 4.5, 14]) / axes.mean()
    layers = _layers(axes, thicknesses, rng)
    ventricle = np.diag(1e-3 * rng.uniform([6, 17, 7], [10, 25, 11]))
    inclusion = Inclusion(
        3,
        rng.uniform(-4e-3, 4e-3, 3),
        Rotation.from_rotvec(0.15 * rng.normal(size=3)).as_matrix() @ ventricle,
    )
    sigma = np.exp(rng.uniform(np.log([0.2, 0.006, 1.65, 0.2, 0.1]), np.log([0.5, 0.025, 1.65, 0.4, 0.2])))
    body = LayeredBody(layers, (inclusion,), _numbered(sigma), 2 * axes.max())
    view = tuple((2.2 * axes).round(3).tolist())
    pads = _pads(body, rng.uniform(0.035, 0.05), (0, 0.6), rng)
    return layered_phantom(
        body, view, (3, 4, 5), electrodes=pads, reference=3, protocol=human_protocol(view, 2e-3)
    )


def random_body(seed: int) -> Phantom:
    """A body 7 to 12 cm and 30 voxels across, of two layers and two inclusions, or of three and one.

    Each tissue conducts 1.5 to 4 times better or worse than the one around it. The outermost gives no signal,
    and the innermost layer is the reference.
    """
    rng = np.random.default_rng(seed)
    radius, count = rng.uniform(0.035, 0.06), 2 + seed % 2
    axes = radius * rng.uniform(0.88, 1.12, 3)
    layers = _layers(axes, rng.uniform(0.16, 0.22, count - 1), rng)
    turn, inclusions = rng.uniform(0, 2 * np.pi), []
    for label in range(count + 1, 5):
        # Two lie on either side of the middle, and one near it. These sizes keep them clear of all else.
        away, angle = 0.34 if count == 2 else 0.12, turn + np.pi * label
        centre = axes * (away * np.cos(angle), away * np.sin(angle), rng.uniform(-0.08, 0.08))
        own = Rotation.from_quat(rng.normal(size=4)).as_matrix() * rng.uniform(0.17, 0.27, 3)
        inclusions.append(Inclusion(label, centre, axes[:, None] * own))
    steps = rng.uniform(np.log(1.5), np.log(4), 3) * rng.choice([-1, 1], 3)
    logs = np.cumsum([np.log(rng.uniform(0.2, 0.6)), *steps[: count - 1]])
    sigma = np.exp([*logs, *(logs[-1] + steps[count - 1 :])])
    body = LayeredBody(layers, tuple(inclusions), _numbered(sigma), 2 * axes.max())
    voxel = round(radius / 15, 4)
    slices = Slices(3, rng.uniform(-0.25, 0.25), round(0.2 * radius, 4), voxel)
    protocol = Protocol(current=2e-3, noise=0.1e-9, pixels=36, slices=slices, label_size=voxel)
    phantom = layered_phantom(body, tuple((2.3 * axes).round(3).tolist()), (2, 3, 4), reference=count)
    return replace(
        phantom, electrodes=_pads(body, radius * rng.uniform(0.4, 0.6), (-0.3, 0.3), rng), protocol=protocol
    )


def _layers(axes: np.ndarray, thicknesses: np.ndarray, rng: np.random.Generator) -> tuple[Layer, ...]:
    """Wavy ellipsoids. The `thicknesses` are shares of the `axes`, and vary by at most 40% over the body."""
    waves, phases = 2.5 * rng.normal(size=(3, _WAVES)), rng.uniform(0, 2 * np.pi, _WAVES)
    shapes = rng.normal(size=(len(thicknesses) + 1, _WAVES))
    shapes /= np.abs(shapes).sum(axis=1, keepdims=True)
    heights = np.cumsum(np.append(0.07, 0.4 * thicknesses)[:, None] * shapes, axis=0)

    def layer(label: int, mean: float, own: np.ndarray) -> Layer:
        def inside(points: np.ndarray) -> np.ndarray:
            scaled = points / axes
            r = np.sqrt(np.vecdot(scaled, scaled))
            flags, close = r < mean, np.abs(r - mean) <= np.abs(own).sum()
            flags[close] = r[close] < mean + np.cos(scaled[close] @ waves / r[close, None] + phases) @ own
            return flags

        return Layer(label, inside)

    return tuple(map(layer, range(1, len(heights) + 1), 1 - np.cumsum([0, *thicknesses]), heights))


def _pads(
    body: LayeredBody, diameter: float, elevations: tuple[float, float], rng: np.random.Generator
) -> list[Pair]:
    """Two pairs of round pads, each roughly opposite, and roughly across the other."""
    turns = rng.uniform(0, 2 * np.pi) + np.pi / 2 * np.array([0, 2, 1, 3]) + rng.uniform(-0.3, 0.3, 4)
    rises = rng.uniform(*elevations, 4)
    directions = np.column_stack(
        [np.cos(turns) * np.cos(rises), np.sin(turns) * np.cos(rises), np.sin(rises)]
    )
    pads = [RoundPad(tuple(place), round(diameter, 4)) for place in body.skin(directions).round(5).tolist()]
    return [(pads[0], pads[1]), (pads[2], pads[3])]


def _numbered(sigma: np.ndarray) -> dict[int, float]:
    return {label: float(f"{value:.4g}") for label, value in enumerate(sigma, 1)}
