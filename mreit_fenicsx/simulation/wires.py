"""The wires that bring the current to the electrodes, and their field."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..scan.electrode import Electrode, Needle
from ..scan.grid import Grid
from .finite_volumes import ContactFlow
from .montage import named
from .space_field import star_bz, wire_bz

STRAIGHT_LENGTH = 0.5  # metres of a straight lead, several times any phantom's size
PAD_THICKNESS = 2e-3  # metres from the skin to where a lead begins, which keeps it off the voxels
TRACKED_POINTS = 25  # along the curve of a hanging lead
CLEARANCE = 0.03  # between a hanging lead and the body
HANG = 0.25  # how far below the body a hanging lead ends


def straight_lead(contact: ContactFlow, body: np.ndarray, grid: Grid) -> np.ndarray:
    """The near and far end of a straight wire that leaves the electrode as clear of the body as it can."""
    electrode = contact.electrode
    if not isinstance(electrode, Electrode):
        start, outwards = _terminal(contact)
        return start + np.outer([0, STRAIGHT_LENGTH], outwards)
    position, outwards, bulge = _way_out(electrode, _surface(body, grid), grid)
    # The wire's field is singular at its tip, so the tip stays off the skin, as on a real pad.
    return position + np.outer([bulge + electrode.width / 4, STRAIGHT_LENGTH], outwards)


def hanging_lead(contact: ContactFlow, body: np.ndarray, grid: Grid) -> np.ndarray:
    """Points of a wire that leaves the electrode, passes clear of the body, and ends far below it."""
    surface = _surface(body, grid)
    if isinstance(contact.electrode, Electrode):
        return _arching(contact.electrode, surface, grid)
    start, outwards = _terminal(contact)
    clear = start + (max(((surface - start) @ outwards).max(), 0) + CLEARANCE) * outwards
    # A wire that points straight up or down turns away from the body's middle, or else along x.
    level = (outwards + 1e-2 * (start - surface.mean(axis=0)) + [1e-9, 0, 0]) * [1, 1, 0]
    level /= np.linalg.norm(level)
    beside = clear + (max(((surface - clear) @ level).max(), 0) + CLEARANCE) * level
    return np.array([start, clear, beside, [*beside[:2], surface[:, 2].min() - HANG]])


def circuit_bz(
    leads: tuple[np.ndarray, ...], contacts: tuple[ContactFlow, ...], points: np.ndarray, radius: float
) -> np.ndarray:
    """Bz at `points` (n, 3) of the currents on their way from the sinks' contacts round to the sources'.

    Straight wires join the far ends of the `leads` to their mean. Within an electrode the current runs
    straight between the lead's first point and each face of the body, in strands of the given `radius`.
    """
    hub = np.mean([lead[-1] for lead in leads], axis=0)
    bz = np.zeros(len(points))
    for lead, contact in zip(leads, contacts, strict=True):
        bz += _lead_bz(np.vstack([lead, hub]), contact, points, radius)
        bz += star_bz(lead[0], contact.points, contact.inflow, points, radius)
    return bz


def open_circuit_bz(lead: np.ndarray, contact: ContactFlow, points: np.ndarray, radius: float) -> np.ndarray:
    """Bz of a `lead` that ends in the air, and of its electrode's strands. An upright pad has none."""
    bz = _lead_bz(lead, contact, points, radius)
    if isinstance(contact.electrode, Electrode):
        return bz
    return bz + star_bz(lead[0], contact.points, contact.inflow, points, radius)


def _lead_bz(path: np.ndarray, contact: ContactFlow, points: np.ndarray, radius: float) -> np.ndarray:
    """Bz of the electrode's current, which comes in along `path` from its far end."""
    bz = np.zeros(len(points))
    for number, (near, far) in enumerate(pairwise(path)):
        if number == 0 and isinstance(contact.electrode, Needle):  # Its shaft passes through the body.
            bz += star_bz(far, near[None], np.ones(1), points, radius)
        else:
            bz += wire_bz(far, near, points)
    return contact.inflow.sum() * bz


def _terminal(contact: ContactFlow) -> tuple[np.ndarray, np.ndarray]:
    """Where the lead begins, at a needle's base or on the back of a pad, and the way that it leaves."""
    needle = contact.electrode
    outwards = np.subtract(needle.base, needle.tip) if isinstance(needle, Needle) else contact.outwards
    if np.linalg.norm(outwards) < 1e-15:
        raise InputError(f"The {named(needle)} wraps the whole body. Make it smaller.")
    outwards = outwards / np.linalg.norm(outwards)
    if isinstance(needle, Needle):
        return np.array(needle.base), outwards
    middle = contact.points.mean(axis=0)
    return middle + (((contact.points - middle) @ outwards).max() + PAD_THICKNESS) * outwards, outwards


def _arching(electrode: Electrode, surface: np.ndarray, grid: Grid) -> np.ndarray:
    """The hanging lead of an upright pad, which leaves it level."""
    position, outwards, bulge = _way_out(electrode, surface, grid)
    start = position + (bulge + PAD_THICKNESS) * outwards
    arch = start + 1.5 * (((surface - start) @ outwards).max() + CLEARANCE) * outwards
    sideways, drop = np.cross([0, 0, 1], outwards), start[2] - surface[:, 2].min()
    controls = [
        start,
        arch,
        arch + 0.02 * sideways - [0, 0, drop + 0.05],
        start + 0.1 * sideways - [0, 0, drop + HANG],
    ]
    t = np.linspace(0, 1, TRACKED_POINTS)[:, None]
    bezier = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return bezier @ np.array(controls)


def _surface(body: np.ndarray, grid: Grid) -> np.ndarray:
    return grid.to_world(np.argwhere(body & ~ndimage.binary_erosion(body)))


def _way_out(electrode: Electrode, surface: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, float]:
    """The electrode's centre, the level direction clearest of the body, and the skin's bulge that way."""
    position = np.array([*electrode.position, grid.to_world((np.array(grid.shape) - 1) / 2)[2]][:3])
    offsets = (surface - position)[:, :2]
    near = np.linalg.norm(offsets, axis=1) <= electrode.width / 2
    angles = np.sort(np.arctan2(*offsets[~near].T[::-1]))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    angle = angles[gaps.argmax()] + gaps.max() / 2
    direction = np.array([np.cos(angle), np.sin(angle), 0])
    return position, direction, (offsets[near] @ direction[:2]).max(initial=0)
