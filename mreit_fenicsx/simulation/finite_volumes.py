"""The shunt model by cell-centred finite volumes, in a slice or a volume."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..errors import ConvergenceError, InputError
from ..scan.electrode import Electrode
from ..scan.grid import Grid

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
    """One ampere through a connected body, outside which `sigma` is 0. With a `thickness` it is one slice.

    `sigma` has the grid's shape, or holds tensors (*shape, 3, 3) along the grid's axes.
    """
    size = np.array([*grid.spacing[:2], thickness or grid.spacing[2]])
    body = (sigma if sigma.ndim == 3 else sigma[..., 0, 0]) > 0
    anode, cathode = (_faces(electrode, body, grid, thickness is None) for electrode in (source, sink))
    if (anode & cathode).any():
        raise InputError(f"The {_name(source)} overlaps the {_name(sink)}. Narrow them or move them apart.")
    if sigma.ndim > 3:
        sigma = _beside_walls(sigma, body, anode | cathode, thickness is None)
    cells = _Cells(sigma, body, size, anode, cathode)
    fluxes, inflow = cells.currents(cells.potential(), 1.0)
    current = float(-inflow[cathode].sum())

    # A cell's value is the mean over its two faces.
    density = np.zeros((*body.shape, 3))
    for axis, lower, upper in _neighbours():
        total = inflow[axis, 0] - inflow[axis, 1]
        total[lower] += fluxes[axis]
        total[upper] += fluxes[axis]
        density[..., axis] = total / (2 * cells.area[axis] * current)

    def contact(faces: np.ndarray) -> Contact:
        axis, side, *cell = np.nonzero(faces)
        centres = grid.to_world(np.transpose(cell) + (side[:, None] - 0.5) * np.eye(3)[axis])
        return Contact(centres, inflow[faces] / current)

    return Flow(density, 1 / current, (contact(anode), contact(cathode)))


def _beside_walls(tensors: np.ndarray, body: np.ndarray, covered: np.ndarray, volume: bool) -> np.ndarray:
    """In the half of a cell at an insulating face, a field across it arises and stops the current there.

    What remains along the face is the Schur complement. A slice stands for a long prism, with no such field.
    """
    walls = np.zeros((3, *body.shape))
    for axis, lower, upper in list(_neighbours())[: 2 + volume]:
        walls[axis] = 2 - covered[axis].sum(axis=0)
        walls[axis][lower] -= body[upper]
        walls[axis][upper] -= body[lower]
    if volume:  # walls that meet would take the same part away twice
        walls /= np.count_nonzero(walls, axis=0).clip(1)
    result = tensors.copy()
    for axis, count in enumerate(walls):
        cells = body & (count > 0)
        column = tensors[cells, axis] * (np.arange(3) != axis)
        weight = count[cells] / (2 * tensors[cells, axis, axis])
        result[cells] -= weight[:, None, None] * column[:, :, None] * column[:, None, :]
    return result


class _Cells:
    """Ohm's law between cells, and between a cell and the electrodes on its faces.

    The diagonal of a tensor conducts through half cells in series, which is exact for layers. The rest of
    it acts on each cell's mean field. Both derive from one positive power, so the system is symmetric.
    """

    def __init__(
        self, sigma: np.ndarray, body: np.ndarray, size: np.ndarray, anode: np.ndarray, cathode: np.ndarray
    ) -> None:
        self._body, self._size, self.area = body, size, size.prod() / size
        self._covered, self._anode = np.nonzero(anode | cathode), anode[anode | cathode]
        self._skew = None if sigma.ndim == 3 else sigma * (1 - np.eye(3))
        self._links, self._shares = [], []
        self._contacts = np.zeros(len(self._anode))
        for axis, lower, upper in _neighbours():
            along = sigma if sigma.ndim == 3 else sigma[..., axis, axis]
            half = 2 * self.area[axis] / size[axis] * along  # the conductance from a centre to a face
            share = half[upper] / (half[lower] + half[upper] + np.finfo(float).tiny)
            self._links.append(half[lower] * share)
            self._contacts += (self._covered[0] == axis) * half[self._covered[2:]]
            if self._skew is not None:  # of the drop across a face, what falls in either cell
                self._shares.append(np.array([share, 1 - share]) * (body[lower] & body[upper]))

    def currents(self, u: np.ndarray, voltage: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Along each axis through its inner faces, and into the body through faces indexed as in `_faces`."""
        axes, sides, *cells = self._covered
        drops = [u[lower] - u[upper] for _, lower, upper in _neighbours()]
        contact_drops = voltage * self._anode - u[*cells]
        fluxes = [link * drop for link, drop in zip(self._links, drops, strict=True)]
        inflow = np.zeros((3, 2, *u.shape))
        inflow[self._covered] = self._contacts * contact_drops
        if self._skew is not None:
            across, inward = np.zeros((*u.shape, 3)), 1 - 2 * sides
            np.add.at(across, (*cells, axes), inward * contact_drops)
            for axis, lower, upper in _neighbours():
                for side, share in zip((lower, upper), self._shares[axis], strict=True):
                    across[..., axis][side] += share * drops[axis]
            skew = self.area * np.einsum("...ij,...j", self._skew, across / self._size)
            inflow[self._covered] += inward * skew[*cells, axes]
            for axis, lower, upper in _neighbours():
                for side, share in zip((lower, upper), self._shares[axis], strict=True):
                    fluxes[axis] += share * skew[..., axis][side]
        return fluxes, inflow

    def potential(self) -> np.ndarray:
        """For one volt. The system of the diagonal alone preconditions that of a tensor."""
        body, grounding = self._body, np.zeros(self._body.shape)
        np.add.at(grounding, self._covered[2:], self._contacts)
        matrix = _matrix(self._links, grounding, body)
        load, u = -self._outflow(np.zeros(body.sum()), 1.0), np.zeros(body.shape)
        system = matrix if self._skew is None else LinearOperator(matrix.shape, self._outflow, dtype=float)
        inverse = _preconditioner(matrix, direct=body.shape[2] == 1)
        u[body], failed = cg(system, load, rtol=1e-10, maxiter=500, M=inverse)
        if failed:
            raise ConvergenceError(
                "The simulated potential did not converge. Lower the conductivity's contrast."
            )
        return u

    def _outflow(self, potentials: np.ndarray, voltage: float = 0.0) -> np.ndarray:
        u = np.zeros(self._body.shape)
        u[self._body] = potentials
        fluxes, inflow = self.currents(u, voltage)
        total = -inflow.sum(axis=(0, 1))
        for axis, lower, upper in _neighbours():
            total[lower] += fluxes[axis]
            total[upper] -= fluxes[axis]
        return total[self._body]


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


def _preconditioner(matrix: sparse.csr_array, direct: bool) -> LinearOperator:
    if direct:
        options = {"SymmetricMode": True}
        factors = splu(matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        return LinearOperator(matrix.shape, factors.solve, dtype=float)

    import pyamg

    return pyamg.ruge_stuben_solver(sparse.csr_matrix(matrix), max_coarse=200).aspreconditioner()
