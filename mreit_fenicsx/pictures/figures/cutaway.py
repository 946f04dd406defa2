"""The fitted regions in the 3D view, as solids in the colours of their conductivities.

They are ray-cast from the labels. That needs no OpenGL, and shows layers too thin for a coarse surface.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from scipy import ndimage

from ...anatomy.raster import cells_at_voxels
from ...mri.mask import fill_holes
from ...results.region_result import RegionResult
from ...scan.body import Volume
from ...scan.grid import Grid
from ...scan.scan import Scan
from ..colours import Scale
from .arrangement import Camera, Solids

_CELLS = 112  # at most, along the body's longest side: under 2 mm in a head, which shows its CSF
_RAYS = 200  # along that side, which is about 2 inches long: 100 to the inch, interpolated in print
_SHELL = 0.5  # of its own volume: a region that surrounds more is a layer, and one with less has inclusions
_TURN = np.radians(35)  # of the cut from the picture's plane, so that it is seen in depth
_INSULATOR = (0.72, 0.72, 0.72)  # the grey of a void


def region_solids(result: RegionResult, scale: Scale, surface: np.ndarray, camera: Camera) -> Solids | None:
    """The picture of all regions but the outermost, which the body's translucent `surface` stands for.

    Layers lose their nearer half, and a region that hides an inclusion is left out.
    It is None if no region is left.
    """
    low, high = surface.min(axis=(0, 1)), surface.max(axis=(0, 1))
    size, voxel = (high - low).max(), _voxel(result.scan)
    step = max(size / _CELLS, voxel / 1.5)
    lattice = Grid.centred(np.ceil((high - low) / step).astype(int).tolist(), step)
    lattice.affine[:3, 3] += (low + high) / 2
    shown = _shown(_regions(result, lattice), lattice, camera)
    if not shown.any():
        return None
    # Blurring over 0.6 of the labels' voxel rounds their steps off, and keeps a layer one voxel thick.
    filled = ndimage.gaussian_filter(
        (shown > 0).astype(np.float32), max(0.6 * voxel / step, 0.8), mode="constant"
    )
    nearest = ndimage.distance_transform_edt(shown == 0, return_distances=False, return_indices=True)

    # The rays' grid has its first two axes along the picture's, and its third away from the viewer.
    axes = np.column_stack([camera.screen, -camera.towards])
    places = lattice.to_world(np.argwhere(shown)) @ axes
    start, edges = places.min(axis=0) - 2 * voxel - 2 * step, np.array([size / _RAYS, size / _RAYS, step])
    shape = np.ceil((np.ptp(places, axis=0) + 4 * (voxel + step)) / edges).astype(int)
    to_lattice, origin = axes * edges / step, lattice.to_index(axes @ start)
    along = ndimage.affine_transform(filled / filled.max(), to_lattice, origin, tuple(shape), order=1)
    first = (along > 0.5).argmax(axis=2).clip(1)
    before, after = (np.take_along_axis(along, (first - n)[..., None], 2)[..., 0] for n in (1, 0))
    depth = first - ((after - 0.5) / (after - before).clip(1e-6)).clip(0, 1)
    hits = np.dstack([*np.indices(depth.shape), depth]) @ to_lattice.T + origin
    slopes = np.array(
        [ndimage.map_coordinates(s, hits.transpose(2, 0, 1), order=1) for s in np.gradient(filled)]
    )
    facing = abs(np.tensordot(camera.towards, slopes, 1)) / np.linalg.norm(slopes, axis=0).clip(1e-9)

    cells = tuple(np.rint(hits).astype(int).clip(0, np.array(lattice.shape) - 1).transpose(2, 0, 1))
    sigma = result.conductivity[shown[tuple(index[cells] for index in nearest)] - 1]
    colours = colormaps[scale.cmap](scale.norm(np.where(sigma > 0, sigma, scale.low)))
    colours[sigma == 0, :3] = _INSULATOR
    colours[..., :3] *= (0.55 + 0.45 * facing)[..., None]
    colours[..., 3] = along.max(axis=2) > 0.5
    corners = 1e3 * (start + np.array([[0], [1]]) * shape * edges - edges / 2)
    return Solids(colours.swapaxes(0, 1), tuple(corners.T[:2].ravel().tolist()))


def _voxel(scan: Scan) -> float:
    """The width of the steps in the regions' outlines. A mesh has none."""
    if scan.mesh is not None:
        return 0.0
    return float(scan.anatomy.grid.spacing.min() if scan.anatomy else scan.grid.spacing[:2].max())


def _regions(result: RegionResult, lattice: Grid) -> np.ndarray:
    """Each cell's place among the result's labels, from 1, and 0 outside the body."""
    scan = result.scan
    for labels in _whole_bodies(result, lattice):
        # Labels that were given to the fit may have replaced the scan's. Sampling errs only at their edges.
        if np.mean((Volume(labels, lattice).on(scan.grid) == result.label_image)[scan.mask]) > 0.75:
            inside = labels != 0
            break
    else:
        labels, inside = (Volume(image, scan.grid).on(lattice) for image in (result.label_image, scan.mask))
    return np.select([inside & (labels == n) for n in result.labels], range(1, len(result.labels) + 1))


def _whole_bodies(result: RegionResult, lattice: Grid) -> Iterator[np.ndarray]:
    """The label images that may reach beyond the slices."""
    scan = result.scan
    if scan.anatomy is not None and scan.anatomy.values.dtype != bool:
        yield scan.anatomy.on(lattice)
    for mesh in (scan.mesh, result.mesh):
        if mesh is not None and mesh.tags is not None:
            yield np.append(mesh.tags, 0)[cells_at_voxels(mesh, lattice)]


def _shown(regions: np.ndarray, lattice: Grid, camera: Camera) -> np.ndarray:
    """The regions, less the outermost, the nearer half of each layer, and any that hides an inclusion."""
    body = regions > 0
    skin = np.bincount(regions[body & ~ndimage.binary_erosion(body)], minlength=1).argmax()
    angle = np.arctan2(camera.towards[1], camera.towards[0]) - _TURN
    centres = lattice.centres()
    near = (centres - centres.mean(axis=(0, 1, 2))) @ (np.cos(angle), np.sin(angle), 0) > 0
    shown = regions * (regions != skin)
    sizes = np.bincount(regions.ravel())
    for number, box in enumerate(ndimage.find_objects(shown), 1):
        if box is None:
            continue
        own = regions[box] == number
        enclosed = np.bincount(regions[box][fill_holes(own) & body[box] & ~own], minlength=len(sizes))
        if enclosed.sum() > _SHELL * sizes[number]:
            shown[box][own & near[box]] = 0
        elif (2 * enclosed > sizes).any():
            shown[box][own] = 0
    return shown
