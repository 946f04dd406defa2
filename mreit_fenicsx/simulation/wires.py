"""The wires that bring the current to the pads, and their field."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..scan.electrode import Electrode
from ..scan.grid import Grid
from .finite_volumes import Contact
from .space_field import star_bz, wire_bz

STRAIGHT_LENGTH = 0.5
PAD_THICKNESS = 2e-3
TRACKED_POINTS = 25


def straight_lead(electrode: Electrode, body: np.ndarray, grid: Grid) -> np.ndarray:
    """The near and far end of a straight wire that leaves the electrode as clear of the body as it can."""
    position, outwards, bulge = _way_out(electrode, _surface(body, grid), grid)
    # The wire's field is singular at its tip, so the tip stays off the skin, as on a real pad.
    return position + np.outer([bulge + electrode.width / 4, STRAIGHT_LENGTH], outwards)


def hanging_lead(electrode: Electrode, body: np.ndarray, grid: Grid) -> np.ndarray:
    """Points of a wire that leaves the back of the pad, arches clear of the body, and ends far below it."""
    surface = _surface(body, grid)
    position, outwards, bulge = _way_out(electrode, surface, grid)
    start = position + (bulge + PAD_THICKNESS) * outwards
    arch = start + 1.5 * (((surface - start) @ outwards).max() + 0.03) * outwards
    sideways, drop = np.cross([0, 0, 1], outwards), start[2] - surface[:, 2].min()
    controls = [
        start,
        arch,
        arch + 0.02 * sideways - [0, 0, drop + 0.05],
        start + 0.1 * sideways - [0, 0, drop + 0.25],
    ]
    t = np.linspace(0, 1, TRACKED_POINTS)[:, None]
    bezier = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return bezier @ np.array(controls)


def circuit_bz(
    leads: tuple[np.ndarray, ...], contacts: tuple[Contact, ...], points: np.ndarray, radius: float
) -> np.ndarray:
    """Bz at `points` (n, 3) of one ampere on its way from the sink's contact round to the source's.

    A straight wire joins the far ends of the (source, sink) `leads`. Within a pad the current runs straight
    between the lead's first point and each face of the body, in strands of the given `radius`.
    """
    source, sink = leads
    path = np.vstack([sink, source[::-1]])
    bz = np.zeros(len(points))
    for start, end in pairwise(path):
        bz += wire_bz(start, end, points)
    for lead, contact in zip(leads, contacts, strict=True):
        bz += star_bz(lead[0], contact.points, contact.inflow, points, radius)
    return bz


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
