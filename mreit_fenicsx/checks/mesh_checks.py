"""The checks of a user's mesh, alone and against the image."""

import numpy as np

from ..anatomy.topology import flat_cells, row_keys, topology
from ..errors import InputError
from ..messages import millimetres, suggestion, warn
from ..scan.body import BodyMesh
from ..scan.grid import Grid

COARSE_PIXELS = 3  # along a cell's edge; the error of the gel disc's image is then nearly doubled
FEWEST_CELLS = 10  # across the body; with fewer, that image is hardly better than a constant
JOIN = "In Gmsh, join its parts with BooleanFragments or Coherence; elsewhere, merge coincident nodes."


def check_mesh(mesh: BodyMesh, *, volume: bool) -> None:
    """Raise InputError unless the mesh is one body, of tetrahedra for a volume, or else of triangles."""
    dimension = 3 if volume else 2
    if mesh.points.shape[1:] != (dimension,) or mesh.cells.shape[1:] != (dimension + 1,):
        raise InputError(
            "the scan is a volume, so its mesh needs tetrahedra. For a mesh of triangles, give thickness_mm."
            if volume
            else "the scan is 2D, so its mesh needs triangles. For tetrahedra, omit thickness_mm."
        )
    if not np.isfinite(mesh.points).all():
        raise InputError("the mesh has points that are not finite. Mesh the body again.")
    for rows in (mesh.cells, *mesh.groups.values()):
        if not rows.size or rows.min() < 0 or rows.max() >= len(mesh.points):
            raise InputError("the mesh's cells and groups must be rows of point numbers, counted from 0.")
    tags = mesh.tags
    if tags is not None and (
        tags.shape != (len(mesh.cells),) or tags.dtype.kind not in "iu" or tags.min() < 0
    ):
        raise InputError("the mesh's tags must be one whole number from 0 up for each cell.")
    _check_cells(mesh)


def _check_cells(mesh: BodyMesh) -> None:
    _, _, piece, _, overlaps = topology(mesh)

    def place(flags: np.ndarray) -> str:
        return millimetres(mesh.points[mesh.cells[flags.argmax()]].mean(axis=0).round(4))

    if (flat := np.bincount(flat_cells(mesh), minlength=len(piece))).any():
        raise InputError(f"{flat.sum()} of the mesh's cells are flat, as at {place(flat)}. Mesh it again.")
    if overlaps.any():
        raise InputError(f"the mesh's cells overlap, as at {place(overlaps)}. {JOIN}")
    if piece.any():
        raise InputError(
            f"the mesh is in {piece.max() + 1} unconnected parts, so no current can pass between them. "
            f"The second largest includes {place(piece == 1)}. {JOIN}"
        )


def check_group(mesh: BodyMesh, name: str) -> None:
    """Raise InputError unless the mesh has a boundary group of this name."""
    if not mesh.groups:
        raise InputError(
            f"the mesh has no boundary group '{name}', nor any other: it was saved without its tags. "
            "In Gmsh, make each electrode a Physical Curve or Surface, and save without Mesh.SaveAll. "
            "Other formats need tagged facets in the same file. Or give a position and a width."
        )
    if name not in mesh.groups:
        raise InputError(f"the mesh has no boundary group '{name}'. {suggestion(name, mesh.groups)}")


def warn_of_cracks(mesh: BodyMesh) -> None:
    """Warn of two facets of the surface in one place: a slit, which is seldom meant."""
    surface = topology(mesh).surface
    nodes = np.unique(surface)
    lattice = (mesh.points[nodes] - mesh.points.min(axis=0)) / (1e-6 * np.ptp(mesh.points, axis=0).max())
    place = np.zeros(len(mesh.points), int)
    place[nodes] = np.unique(row_keys(np.rint(lattice).astype(int)), return_inverse=True)[1]
    _, first, counts = np.unique(row_keys(np.sort(place[surface])), return_index=True, return_counts=True)
    if (twice := first[counts > 1]).size:
        centre = millimetres(mesh.points[surface[twice[0]]].mean(axis=0).round(4))
        warn(f"its cells are not joined across {twice.size} facets, as at {centre}, which insulate. {JOIN}")


def has_tissues(mesh: BodyMesh) -> bool:
    """Whether it is of tetrahedra with several tags."""
    return mesh.points.shape[1] == 3 and mesh.tags is not None and bool(np.ptp(mesh.tags))


def check_resolution(mesh: BodyMesh, grid: Grid, imaged: np.ndarray) -> None:
    """Compare the pixels with the cells, whose numbers at the image's voxels are `imaged`."""
    measures, dimension = topology(mesh).measures, mesh.points.shape[1]
    regular = 3**0.5 / 4 if dimension == 2 else 2**0.5 / 12  # the measure of a simplex with unit edges
    edge, pixel = (np.median(measures[imaged]) / regular) ** (1 / dimension), grid.spacing[:2].max()
    if edge <= COARSE_PIXELS * pixel:
        return
    message = (
        f"it is too coarse for the image: its cells are about {1e3 * edge:.3g} mm across, "
        f"and the pixels {1e3 * pixel:.3g} mm. "
        "Mesh it with a size near the pixels' (Mesh.MeshSizeMax in Gmsh)."
    )
    if np.ptp(mesh.points, axis=0).max() < FEWEST_CELLS * edge:
        raise InputError(message)
    warn(message)


def check_fit(mesh: BodyMesh, grid: Grid, covered: np.ndarray, mask: np.ndarray | None) -> None:
    """Raise InputError unless the voxels `covered` by the mesh are most of the `mask`, or at least some."""
    # A 3D mesh may be shorter than the mask, so only the slices that it reaches are compared.
    body = covered if mask is None else mask & covered.any(axis=(0, 1))
    share = covered[body].mean() if body.sum() > 8 else 0.0
    if share < 0.8 or np.ptp(mesh.points[:, :2]) > 100 * (grid.spacing * grid.shape).max():
        low, high = millimetres(mesh.points.min(axis=0)), millimetres(mesh.points.max(axis=0))
        cover = "does not fit the image" if mask is None else f"covers {share:.0%} of the mask"
        raise InputError(
            f"it reaches from {low} to {high}, and {cover}. "
            "Check mesh_unit, and that the mesh is in the image's world frame."
        )
    if share < 0.97:
        warn(f"{1 - share:.0%} of the mask lies outside the mesh.")
