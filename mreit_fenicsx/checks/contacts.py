"""Checks that the electrodes touch the body, and not each other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import ndimage

from ..anatomy.topology import topology
from ..errors import InputError
from ..messages import millimetres
from .misplacement import misplacement

if TYPE_CHECKING:
    from ..scan.body import BodyMesh, Volume
    from ..scan.electrode import Electrode
    from ..scan.grid import Grid
    from ..scan.scan import Scan


class Surface(NamedTuple):
    """Points (n, 3) on a body's surface, which lies within `slack` (in the plane, along z) of them.

    `lid` marks the points where the surface is horizontal. `plane` is the slice of a 2D outline.
    """

    name: str
    points: np.ndarray
    lid: np.ndarray
    slack: tuple[float, float]
    plane: Grid | None = None


def check_contacts(scan: Scan) -> None:
    """Raise InputError if an electrode misses the surface or shares some of it with its partner."""
    volume = scan.thickness is None
    for surface in _surfaces(scan):
        for number, injection in enumerate(scan.injections, 1):
            try:
                source, sink = (
                    _in_group(scan, electrode, surface)
                    if isinstance(electrode, str)
                    else _covered(electrode, surface, volume, f"injection {number}: {name}")
                    for name, electrode in (("source", injection.source), ("sink", injection.sink))
                )
            except InputError as error:
                seen = misplacement(scan, injection)
                raise InputError(f"{error}{seen.advice if seen else ''}") from None
            if injection.source == injection.sink or (source & sink).any():
                raise InputError(
                    f"injection {number}: source and sink overlap on {surface.name}, "
                    "which would short the current. Check their positions and widths, or their groups."
                )


def _surfaces(scan: Scan) -> Iterator[Surface]:
    if scan.mesh is not None:
        yield _mesh_surface(scan.mesh)
        return
    if scan.thickness is None:
        yield _outer_surface(scan.body)
        return
    # Each measured slice of a stack is a problem of its own, and needs both electrodes.
    measured = scan.mask & np.isfinite(scan.injections[0].bz)
    for k in np.flatnonzero(measured.any(axis=(0, 1))).tolist():
        name = f"the mask's outline in slice {k}" if scan.grid.shape[2] > 1 else "the mask's surface"
        plane = scan.grid.slice(k)
        points = plane.to_world(np.concatenate([_faces(scan.mask[..., [k]], axis) for axis in (0, 1)]))
        yield Surface(name, points, np.zeros(len(points), bool), (0.5 * plane.spacing[:2].max(), 0), plane)


def _outer_surface(body: Volume) -> Surface:
    """The faces between the body and the air around it. A cavity is no place for an electrode."""
    air, _ = ndimage.label(np.pad(body.values == 0, 1, constant_values=True))
    solid = air[1:-1, 1:-1, 1:-1] != air[0, 0, 0]
    faces = [_faces(solid, axis) for axis in range(3)]
    upright = int(np.abs(body.grid.axes[2]).argmax())
    lid = np.repeat(np.arange(3) == upright, [len(part) for part in faces])
    slack = (0.5 * np.delete(body.grid.spacing, upright).max(), 0.5 * body.grid.spacing[upright])
    return Surface("the mask's surface", body.grid.to_world(np.concatenate(faces)), lid, slack)


def _faces(mask: np.ndarray, axis: int) -> np.ndarray:
    """The centres, as indices, of the voxel faces across `axis` that bound the mask."""
    change = np.diff(mask, axis=axis, prepend=False, append=False)
    return np.column_stack(np.unravel_index(np.flatnonzero(change), change.shape)) - 0.5 * np.eye(3)[axis]


def _mesh_surface(mesh: BodyMesh) -> Surface:
    corners = mesh.points[topology(mesh).surface]
    centres = corners.mean(axis=1)
    radius = float(np.linalg.norm(corners - centres[:, None], axis=2).max())
    lid = (np.ptp(corners[..., -1], axis=1) < 1e-6 * radius) & (mesh.points.shape[1] == 3)
    return Surface("the mesh's surface", _in_space(centres), lid, (radius, radius))


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _in_group(scan: Scan, group: str, surface: Surface) -> np.ndarray:
    """Which points of the mesh's surface are the centres of the group's facets."""
    from scipy.spatial import KDTree

    assert scan.mesh is not None
    centres = _in_space(scan.mesh.points[scan.mesh.groups[group]].mean(axis=1))
    covered = KDTree(centres).query(surface.points)[0] < 1e-6 * surface.slack[0]
    if not covered.any():
        raise InputError(f"the group '{group}' lies inside the mesh. An electrode must be on its surface.")
    return covered


def _covered(electrode: Electrode, surface: Surface, volume: bool, name: str) -> np.ndarray:
    """Which points of the surface lie under the electrode."""
    if surface.plane is None:
        offset = surface.points - (*electrode.position, 0.0)[:3]
    else:
        offset = (surface.points - surface.plane.in_plane(electrode.position)) @ surface.plane.axes
    across = np.hypot(offset[:, 0], offset[:, 1])
    if volume and electrode.height is not None:
        above, distance = np.abs(offset[:, 2]) - electrode.height / 2, np.linalg.norm(offset, axis=1)
        dimension = 3
    else:  # a strip as tall as the body lies on its side, not on its lids
        above, distance = np.where(surface.lid, np.inf, -np.inf), np.where(surface.lid, np.inf, across)
        dimension = len(electrode.position) if surface.plane and surface.plane.tilt else 2
    if not ((across <= electrode.width / 2 + surface.slack[0]) & (above <= surface.slack[1])).any():
        nearest = surface.points[distance.argmin(), :dimension]
        raise InputError(
            f"{name} at {millimetres(electrode.position)} "
            f"is {1e3 * distance.min():.3g} mm from {surface.name}, "
            f"too far for the electrode to touch it. The nearest point is {millimetres(nearest)}. "
            "Positions are in the image's world frame (RAS), not in DICOM's LPS or voxel indices."
        )
    return (across < electrode.width / 2) & (above < 0)
