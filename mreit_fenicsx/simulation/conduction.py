"""The shunt model by cell-centred finite volumes, in a slice or a volume."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ..errors import ConvergenceError, InputError
from ..scan.grid import Grid
from ..scan.injection import Electrode

LOWER, UPPER = slice(None, -1), slice(1, None)
HALF = 0.5 + 1e-9  # rounding must not decide about a face that lies exactly on an electrode's edge


class Contact(NamedTuple):
    """The centres (n, 3) of the faces under an electrode, and the current into the body through each."""

    points: np.ndarray
    inflow: np.ndarray


class Flow(NamedTuple):
    """One ampere: its `density` (*shape, 3) along the grid's axes, and the source's and sink's `contacts`."""

    density: np.ndarray
    voltage: float
    contacts: tuple[Contact, ...]


def conduct(
    sigma: np.ndarray, grid: Grid, source: Electrode, sink: Electrode, thickness: float | None = None
) -> tuple[np.ndarray, float]:
    """The current density (*shape, 3) along the grid's axes, and the voltage, for one ampere."""
    return flow(sigma, grid, source, sink, thickness)[:2]


def flow(
    sigma: np.ndarray, grid: Grid, source: Electrode, sink: Electrode, thickness: float | None = None
) -> Flow:
    """One ampere through a connected body, outside which `sigma` is 0. With a `thickness` it is one slice."""
    size = np.array([*grid.spacing[:2], thickness or grid.spacing[2]])
    area = size.prod() / size
    body = sigma > 0
    half_cell = 2 * area / size  # times σ, the conductance from a cell's centre to a face
    anode, cathode = (_faces(electrode, body, grid, thickness is None) for electrode in (source, sink))
    if (anode & cathode).any():
        raise InputError(f"The {_name(source)} overlaps the {_name(sink)}. Narrow them or move them apart.")
    feed, drain = (sigma * np.tensordot(half_cell, faces.sum(axis=1), 1) for faces in (anode, cathode))

    # Half cells in series: the harmonic mean, which is exact for layers and 0 at the surface.
    resistivity = np.divide(1, sigma, out=np.full(sigma.shape, np.inf), where=body)
    links = [
        half_cell[axis] / (resistivity[lower] + resistivity[upper]) for axis, lower, upper in _neighbours()
    ]
    u = np.zeros(sigma.shape)
    u[body] = _solve(_matrix(links, feed + drain, body), feed[body], direct=grid.shape[2] == 1)
    current = float((drain * u).sum())

    # A cell's value is the mean over its two faces.
    density = np.zeros((*sigma.shape, 3))
    for axis, lower, upper in _neighbours():
        inflow = half_cell[axis] * sigma * (anode[axis] * (1 - u) - cathode[axis] * u)
        flux, total = links[axis] * (u[lower] - u[upper]), inflow[0] - inflow[1]
        total[lower] += flux
        total[upper] += flux
        density[..., axis] = total / (2 * area[axis] * current)

    def contact(faces: np.ndarray, potential: float) -> Contact:
        axis, side, *cell = np.nonzero(faces)
        centres = grid.to_world(np.transpose(cell) + (side[:, None] - 0.5) * np.eye(3)[axis])
        return Contact(centres, half_cell[axis] * sigma[*cell] * (potential - u[*cell]) / current)

    return Flow(density, 1 / current, (contact(anode, 1), contact(cathode, 0)))


def _neighbours() -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
    """For each axis, the cells below and above its inner faces."""
    for axis in range(3):
        yield axis, (slice(None),) * axis + (LOWER,), (slice(None),) * axis + (UPPER,)


def _faces(electrode: Electrode, body: np.ndarray, grid: Grid, volume: bool) -> np.ndarray:
    """Which cell faces the electrode covers, indexed (axis, lower or upper face, *cell)."""
    pad = volume and electrode.height is not None
    if pad and len(electrode.position) < 3:
        raise InputError(f"The {_name(electrode)} has a height but no z. Give its position as (x, y, z).")
    # The wall of a cavity is no place for an electrode.
    solid = ndimage.binary_fill_holes(body) if volume else ndimage.binary_fill_holes(body[..., 0])[..., None]
    covered = np.zeros((3, 2, *body.shape), dtype=bool)
    for axis, lower, upper in _neighbours():
        if axis == 2 and not pad:
            continue
        for side, (cell, neighbour) in enumerate([(upper, lower), (lower, upper)]):
            exposed = body.copy()
            exposed[cell] &= ~solid[neighbour]
            centres = grid.to_world(np.argwhere(exposed) + (side - 0.5) * np.eye(3)[axis])
            inside = np.linalg.norm(centres[:, :2] - electrode.position[:2], axis=1) <= electrode.width * HALF
            if pad and electrode.height is not None:
                inside &= abs(centres[:, 2] - electrode.position[2]) <= electrode.height * HALF
            covered[axis, side][exposed] = inside
    if not covered.any():
        raise InputError(
            f"The {_name(electrode)} does not touch the body. Move it to the surface, or enlarge it."
        )
    return covered


def _name(electrode: Electrode) -> str:
    return f"electrode at ({', '.join(f'{1e3 * x:g}' for x in electrode.position)}) mm"


def _matrix(links: list[np.ndarray], grounding: np.ndarray, body: np.ndarray) -> sparse.csr_array:
    """Kirchhoff's current law on the body's cells."""
    number = np.cumsum(body, dtype=np.int32).reshape(body.shape) - 1
    parts = [
        [values[links[axis] > 0] for values in (links[axis], number[lower], number[upper])]
        for axis, lower, upper in _neighbours()
    ]
    conductance, row, column = (np.concatenate(part) for part in zip(*parts, strict=True))
    coupling = sparse.csr_array((conductance, (row, column)), shape=(body.sum(),) * 2)
    coupling += coupling.T
    return sparse.diags_array(coupling.sum(axis=1) + grounding[body], format="csr") - coupling


def _solve(matrix: sparse.csr_array, load: np.ndarray, direct: bool) -> np.ndarray:
    if direct:
        options = {"SymmetricMode": True}
        return splu(matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve(load)

    import pyamg

    multigrid = pyamg.ruge_stuben_solver(sparse.csr_matrix(matrix), max_coarse=200)
    u, failed = multigrid.solve(load, tol=1e-10, maxiter=200, accel="cg", return_info=True)
    if failed:
        raise ConvergenceError("The simulated potential did not converge. Lower the conductivity's contrast.")
    return u
