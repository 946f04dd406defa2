"""The surfaces of a body and its electrodes, as the corners (n, 3, 3) of triangles in metres."""

import numpy as np
from scipy import ndimage

from ..anatomy.raster import voxels_in_mesh
from ..electrodes.shapes import Footprint, footprint
from ..electrodes.skin import Skin
from ..errors import InputError
from ..scan.body import Volume
from ..scan.electrode import Needle, Pad, RectangularPad, RoundPad
from ..scan.grid import Grid
from ..scan.scan import Scan

_CELLS = 64  # along the body's longest side, so that a fine body costs no more than a coarse one
_SAG = 0.25  # cells, by which smoothing lowers a level lid before it turns into the wall
_SIDES = 16  # of a needle, which looks round with so many


def body_surface(scan: Scan) -> np.ndarray:
    """The smoothed outer surface of the whole body, with its normals outwards."""
    from skimage.measure import marching_cubes  # slow to import, and the pictures of 2D scans do without

    if (mesh := scan.mesh) is not None and scan.thickness is None:
        lattice = _lattice(np.eye(4), mesh.points.min(axis=0), mesh.points.max(axis=0))
        inside, blur = voxels_in_mesh(mesh, lattice), 1.0
    else:
        body = scan.body if scan.thickness is None else Volume(scan.mask, scan.grid)
        (box,) = ndimage.find_objects((body.values != 0).view(np.uint8))
        low, high = np.array([(side.start, side.stop) for side in box]).T - 0.5
        lattice = _lattice(body.grid.affine, low, high)
        inside, blur = body.on(lattice) != 0, np.maximum(1, 0.6 * body.grid.spacing / lattice.spacing)
    solid = np.pad(ndimage.binary_fill_holes(inside), 1).astype(np.float32)
    smooth = ndimage.gaussian_filter(solid, blur, mode="constant")
    # Smoothing must not dissolve a body that is thin everywhere.
    index, triangles, *_ = marching_cubes(
        smooth, smooth.max() / 2, gradient_direction="ascent", allow_degenerate=False
    )
    return lattice.to_world(index - 1)[triangles]


def _lattice(affine: np.ndarray, low: np.ndarray, high: np.ndarray) -> Grid:
    """Cells that are nearly cubes, and fill a box of indices."""
    sides = (high - low) * np.linalg.norm(affine[:3, :3], axis=0)
    counts = np.rint(_CELLS * sides / sides.max()).clip(6)
    cells = np.diag([*(high - low) / counts, 1])
    cells[:3, 3] = low + (high - low) / counts / 2
    return Grid(tuple(counts.astype(int).tolist()), affine @ cells)


def skin_of(surface: np.ndarray) -> Skin:
    """The smoothed surface with its top and bottom made level again, since an upright pad ends at those."""
    corners, z = surface.copy(), surface[..., 2]
    sag = _SAG * np.ptp(z) / _CELLS
    corners[..., 2] = z.clip(z.min() + sag, z.max() - sag)
    return Skin(corners, np.ones(len(corners), dtype=bool), staircase=False)


def pad_surface(pad: Pad, skin: Skin) -> np.ndarray:
    """The part of the body's smoothed surface, the `skin`, that lies under a pad."""
    shape = _footprint(pad, skin)
    triangles = skin.corners[shape.facets] if len(shape.facets) else skin.corners
    beyond = shape.beyond(triangles)
    # One that the smoothed surface passes by is grown until it shows.
    return _clipped(triangles, beyond - max(0, beyond.min() + np.median(skin.radii) / 3))


def _footprint(pad: Pad, skin: Skin) -> Footprint:
    try:
        return footprint(pad, skin)
    except InputError:  # Smoothing levelled the skin under a rectangle. Its middle is known all the same.
        assert isinstance(pad, RectangularPad)
        return footprint(RoundPad(pad.position, min(pad.size)), skin)


def needle_surface(needle: Needle) -> np.ndarray:
    """The bare part of a needle, as a closed cylinder."""
    base, axis = np.array(needle.base), np.subtract(needle.tip, needle.base)
    ring = circle(base, needle.diameter / 2, np.linalg.svd(axis[None])[2][1:])
    lid = np.insert(ring, 0, base, axis=1)
    return np.concatenate([extruded(ring, axis), lid, lid + axis])


def circle(centre: np.ndarray, radius: float, axes: np.ndarray) -> np.ndarray:
    """The segments of a circle in the plane of two `axes` (2, 3)."""
    angles = 2 * np.pi * np.arange(_SIDES) / _SIDES
    points = centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]) @ axes
    return np.stack([points, np.roll(points, -1, axis=0)], axis=1)


def extruded(segments: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The wall that segments (n, 2, 3) sweep along a `step`."""
    return np.concatenate([segments, segments + step], axis=1)[:, [[0, 1, 2], [1, 3, 2]]].reshape(-1, 3, 3)


def normals(triangles: np.ndarray) -> np.ndarray:
    areas = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return areas / np.linalg.norm(areas, axis=1, keepdims=True).clip(1e-300)


def cut(triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The segments (n, 2, 3) on which a function with these `values` at the corners is 0."""
    return _crossings(triangles, values)[1]


def _clipped(triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The parts of the triangles in which a function with these `values` at the corners is negative."""
    corners, ends, tip = _crossings(triangles, values)
    a, b, c, ab, ac = *corners.swapaxes(0, 1), *ends.swapaxes(0, 1)
    pieces = [((a, ab, ac), tip), ((ab, b, c), ~tip), ((ab, c, ac), ~tip)]
    whole = triangles[(values < 0).all(axis=1)]
    return np.concatenate([whole, *(np.stack(piece, axis=1)[kept] for piece, kept in pieces)])


def _crossings(triangles: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangles in which the sign changes, each with its odd corner first.

    With them come the zeros on that corner's two edges, and whether it is the negative one.
    """
    count = (values < 0).sum(axis=1)
    rows = np.flatnonzero(count % 3)
    tip = count[rows] == 1
    first = ((values[rows] < 0) == tip[:, None]).argmax(axis=1)
    order = rows[:, None], (first[:, None] + np.arange(3)) % 3
    p, f = triangles[order], values[order][..., None]
    # This form is symmetric, so the two triangles of an edge agree to the last bit.
    return p, (p[:, 1:] * f[:, :1] - p[:, :1] * f[:, 1:]) / (f[:, :1] - f[:, 1:]), tip
