"""The built-in phantoms. Their shapes are drawn in millimetres."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .layered.body import Inclusion, Layer, LayeredBody
from .phantoms import Field, Phantom, layered_phantom
from .protocol import human_protocol, require_count
from .random_layers import random_body, random_head
from .torso import random_torso

type Shape = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
type Direction = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray | float, ...]]


def _ellipse(x0: float, y0: float, a: float, b: float, degrees: float = 0) -> Shape:
    def inside(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        w = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.radians(degrees))
        return np.hypot(w.real / a, w.imag / b) < 1

    return inside


def _ball(x0: float, y0: float, z0: float, radius: float) -> Shape:
    return lambda x, y, z: (x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2 < radius**2


def _egg(label: int, y0: float, z0: float, a: float, b: float, c: float, folds: float = 0) -> Layer:
    """An ellipsoid that narrows towards +y, and whose surface has `folds` of that relative depth."""

    def inside(points: np.ndarray) -> np.ndarray:
        x, y, z = 1e3 * np.moveaxis(points, -1, 0)
        square = (x * (1 + y / 900) / a) ** 2 + ((y - y0) / b) ** 2 + ((z - z0) / c) ** 2
        if folds:
            return square < (1 + folds * np.cos(x / 9 + 0.4) * np.sin(y / 8) * np.cos(z / 14)) ** 2
        return square < 1

    return Layer(label, inside)


def _painted(*layers: tuple[Shape, float]) -> Field:
    """Each layer covers the ones before it."""

    def field(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        values = np.zeros(np.shape(x))
        for shape, value in layers:
            values[shape(1e3 * x, 1e3 * y, 1e3 * z)] = value
        return values

    return field


def _disc() -> Phantom:
    conductivity = _painted(
        (_ellipse(0, 0, 62, 62), 0.6),
        (_ellipse(-22, 19, 15, 15), 1.2),
        (_ellipse(23, 16, 18, 9, -50), 0.3),
        (lambda x, y, z: (abs(x + 4) < 17) & (abs(y + 27) < 8), 0.9),
        (_ellipse(31, -21, 5, 5), 1.5),
    )
    return Phantom(conductivity, (0.14, 0.14), thickness=0.04, electrode_width=0.02)


def _smooth() -> Phantom:
    # Centre and radius in mm, and the factor on σ at the centre. The bumps vanish before the rim.
    bumps = [(-27, 7, 29, 2.2), (29, -7, 27, 0.45), (9, 24, 17, 1.5)]

    def conductivity(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        sigma = _painted((_ellipse(0, 0, 70, 52), 0.4))(x, y, z)
        for x0, y0, radius, factor in bumps:
            r = np.hypot(1e3 * x - x0, 1e3 * y - y0) / radius
            sigma *= factor ** (np.maximum(1 - r**2, 0) ** 3)
        return sigma

    return Phantom(conductivity, (0.16, 0.16), thickness=0.04, electrode_width=0.02)


def _chest() -> Phantom:
    def body(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return abs(x / 104) ** 2.6 * (1 + y / 500) + abs(y / 76) ** 2.6 < 1

    heart, spine = _ellipse(6, 27, 27, 21, 30), _ellipse(0, -49, 12, 12)
    left, right = _ellipse(62, -5, 29, 50, 8), _ellipse(-59, -3, 32, 52, -8)
    return Phantom(
        _painted((body, 0.3), (left, 0.12), (right, 0.12), (heart, 0.65), (spine, 0.18)),
        (0.24, 0.24),
        thickness=0.03,
        signal=_painted((body, 1.0), (left, 0.3), (right, 0.3), (heart, 1.0), (spine, 0.6)),
        electrode_width=0.035,
        angle=np.radians(40),
    )


def _limb() -> Phantom:
    def outline(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        angle = np.arctan2(y, x)
        groove = np.exp(6 * (np.cos(angle + 1.0) - 1))
        return np.hypot(x, y) < 55 + 4 * np.cos(2 * angle - 0.6) - 16 * groove

    bone = _ellipse(-13, 16, 11, 9, 25)
    fat, vessel = _ellipse(-21, -20, 17, 8, -40), _ellipse(25, 13, 7, 7)
    return Phantom(
        _painted((outline, 0.45), (fat, 0.25), (vessel, 0.9), (bone, 0.1)),
        (0.136, 0.136),
        thickness=0.04,
        signal=_painted((outline, 1.0), (bone, 0.0)),
        electrode_width=0.018,
        angle=np.radians(10),
    )


def _tank() -> Phantom:
    conductivity = _painted(
        (lambda x, y, z: (np.hypot(x, y) < 50) & (abs(z) < 35), 0.6),
        (_ball(-17, 13, 3, 14), 1.2),
        (lambda x, y, z: (np.hypot(x - 16 - z / 5, y + 13) < 10) & (abs(z) < 24), 0.3),
    )
    return Phantom(conductivity, (0.112, 0.112, 0.07), electrode_width=0.021, electrode_height=0.021)


def _head() -> Phantom:
    scalp, skull, csf, grey, white = range(1, 6)
    # Scalp and skull are over 7 mm thick, so that cubes of 4 mm leave no hole in either.
    layers = (
        _egg(scalp, 0, 0, 74, 92, 80),
        _egg(skull, 0, 0, 66, 84, 72),
        _egg(csf, -1, 7, 57, 74, 54),
        _egg(grey, -1, 7, 52, 69, 49),
        _egg(white, -1, 8, 40, 56, 36, folds=0.12),
    )
    ventricle = Inclusion(csf, 1e-3 * np.array([2, -3, 11]), 1e-3 * np.diag([9, 25, 11]))
    sinus = Inclusion(0, 1e-3 * np.array([0, 10, -59]), 1e-3 * np.diag([15, 13, 5]))  # in the skull's base
    sigma = {scalp: 0.33, skull: 0.012, csf: 1.65, grey: 0.3, white: 0.15}
    body, view = LayeredBody(layers, (ventricle, sinus), sigma, reach=0.1), (0.16, 0.192, 0.168)
    protocol = human_protocol(view, label_size=2e-3)
    return layered_phantom(
        body, view, (csf, grey, white), electrode_width=0.05, reference=csf, protocol=protocol
    )


def _fibrous(body: Shape, lesion: Shape, *bundles: tuple[Shape, Direction]) -> dict[str, Any]:
    """A gel with fibres that conduct five times better along than across, and a lesion that doubles η."""
    eta, gel, along, across = 0.5e9, 1e-9, 1.75e-9, 0.35e-9
    diffusivity = _painted((body, gel), *((shape, (along + 2 * across) / 3) for shape, _ in bundles))
    factor = _painted((body, eta), (lesion, 2 * eta))

    def diffusion(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        tensors, points = np.tile(gel * np.eye(3), (*np.shape(x), 1, 1)), 1e3 * np.array([x, y, z])
        for shape, direction in bundles:
            inside = shape(*points)
            way = np.stack(np.broadcast_arrays(*direction(*points[:, inside])), axis=-1)
            way = way / np.linalg.norm(way, axis=-1, keepdims=True)
            tensors[inside] = across * np.eye(3) + (along - across) * way[..., None] * way[..., None, :]
        return tensors

    return {"conductivity": lambda x, y, z: factor(x, y, z) * diffusivity(x, y, z), "diffusion": diffusion}


def _fibres() -> Phantom:
    def arch(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (abs(np.hypot(x + 3, y - 2) - 34) < 12) & (y > x / 4 - 2)

    tissue = _fibrous(
        _ellipse(0, 0, 62, 62),
        _ellipse(-23, 30, 8, 8),
        (arch, lambda x, y, z: (2 - y, x + 3, 0)),
        (_ellipse(14, -28, 33, 12, 35), lambda x, y, z: (1, 0.7, 0)),
        (_ellipse(-28, -29, 10, 10), lambda x, y, z: (0, 0, 1)),
    )
    return Phantom(field_of_view=(0.14, 0.14), thickness=0.04, electrode_width=0.02, **tissue)


def _fibre_tank() -> Phantom:
    def coil(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (abs(np.hypot(x, y) - 25) < 13) & (y > x / 2 - 8) & (abs(z) < 26)

    tissue = _fibrous(
        lambda x, y, z: (np.hypot(x, y) < 50) & (abs(z) < 35),
        _ball(-17, 18, 2, 11),
        (coil, lambda x, y, z: (-y, x, 12)),
        (lambda x, y, z: (np.hypot(x - 10 - z / 4, y + 26) < 10) & (abs(z) < 26), lambda x, y, z: (1, 0, 4)),
    )
    return replace(_tank(), **tissue)


PHANTOMS = {
    "disc": _disc(),
    "smooth": _smooth(),
    "chest": _chest(),
    "limb": _limb(),
    "fibres": _fibres(),
    "tank": _tank(),
    "fibre-tank": _fibre_tank(),
    "head": _head(),
}
RANDOM_PHANTOMS = {"random-head": random_head, "random-body": random_body, "random-torso": random_torso}


def look_up(phantom: str | Phantom, seed: int = 0) -> Phantom:
    """The built-in phantom of that name, drawn from the `seed` if it is random. A Phantom passes through."""
    require_count("seed", seed, 0, 2**64 - 1)
    if isinstance(phantom, Phantom):
        return phantom
    if not isinstance(phantom, str):
        raise InputError(
            f"phantom is a {type(phantom).__name__}. Give a name or a Phantom, as from Phantom.from_image."
        )
    if phantom in RANDOM_PHANTOMS:
        return RANDOM_PHANTOMS[phantom](seed)
    if phantom not in PHANTOMS:
        names = ", ".join([*PHANTOMS, *RANDOM_PHANTOMS])
        raise InputError(f"There is no phantom {phantom!r}. Choose one of {names}.")
    return PHANTOMS[phantom]
