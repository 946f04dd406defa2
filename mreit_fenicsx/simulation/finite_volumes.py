"""The complete electrode model by cell-centred finite volumes, in a slice or a volume."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ..errors import ConvergenceError, InputError
from ..scan.electrode import Needle
from ..scan.grid import Grid
from .faces import Faces, Lattice
from .montage import Placed, Side, WiredMontage, check_electrode, named

LOWER, UPPER = slice(None, -1), slice(1, None)


class ContactFlow(NamedTuple):
    """The centres (n, 3) of an electrode's faces, and the current into the body through each.

    `outwards` is the sum of their vector areas, and `potential` the metal's.
    """

    electrode: Placed
    points: np.ndarray
    inflow: np.ndarray
    outwards: np.ndarray
    potential: float


class Flow(NamedTuple):
    """The flow of one ampere: its `density` (*shape, 3) along the grid's axes, and its `contacts`.

    `voltage` is the power that it takes, and so between two terminals their difference of potential.
    """

    density: np.ndarray
    voltage: float
    contacts: tuple[ContactFlow, ...]


def conduct(
    sigma: np.ndarray, grid: Grid, source: Side, sink: Side, thickness: float | None = None
) -> tuple[np.ndarray, float]:
    """The current density (*shape, 3) along the grid's axes, and the voltage, for one ampere."""
    return flow(sigma, grid, WiredMontage.of(source, sink), thickness)[:2]


def flow(sigma: np.ndarray, grid: Grid, montage: WiredMontage, thickness: float | None = None) -> Flow:
    """Solve for one ampere through a body, outside which `sigma` is 0. With a `thickness` it is a slice.

    `sigma` has the grid's shape, or holds tensors (*shape, 3, 3) along the grid's axes.
    """
    lattice = Lattice((sigma if sigma.ndim == 3 else sigma[..., 0, 0]) > 0, grid, thickness)
    body, touched = _attach(montage, lattice)
    faces = Faces(*map(np.concatenate, zip(*touched, strict=True)))
    owners = np.repeat(np.arange(len(touched)), [len(part.index) for part in touched])
    impedances = np.array([electrode.contact_impedance for electrode in montage.electrodes])[owners]
    sigma = sigma * (body if sigma.ndim == 3 else body[..., None, None])
    if sigma.ndim > 3:
        sigma = _beside_walls(sigma, body, faces.index, thickness is None)
    cells = _Cells(sigma, body, lattice.size, faces, impedances)
    u, voltages = cells.potentials(montage.terminals[owners], montage.shares)
    fluxes, inflow = cells.currents(u, voltages[montage.terminals[owners]])

    # A cell's value is the mean over its two faces.
    density = np.zeros((*body.shape, 3))
    for axis, lower, upper in _neighbours():
        total = inflow[axis, 0] - inflow[axis, 1]
        total[lower] += fluxes[axis]
        total[upper] += fluxes[axis]
        density[..., axis] = total / (2 * cells.area[axis])

    contacts = tuple(
        ContactFlow(
            electrode, lattice.centres(at), inflow[*at.T], lattice.vector_areas(at).sum(axis=0), voltage
        )
        for electrode, (at, _, _), voltage in zip(
            montage.electrodes, touched, voltages[montage.terminals], strict=True
        )
    )
    return Flow(density, float(voltages @ montage.shares), contacts)


def _attach(montage: WiredMontage, lattice: Lattice) -> tuple[np.ndarray, list[Faces]]:
    """The cells that the needles leave of the body, and the faces of each electrode."""
    body, claims, touched = lattice.body.copy(), [], []
    for electrode in montage.electrodes:
        check_electrode(electrode, lattice.dim)
        touched.append(lattice.faces(electrode))
        hole = lattice.displaced_by(electrode) if isinstance(electrode, Needle) else np.zeros((0, 3), int)
        body[*hole.T] = False
        claims.append(
            (electrode, set(map(tuple, touched[-1].index.tolist())), set(map(tuple, hole.tolist())))
        )
    for (one, faces, cells), (other, its_faces, its_cells) in combinations(claims, 2):
        if faces & its_faces or (cells | its_cells) & {face[2:] for face in faces | its_faces}:
            raise InputError(f"The {named(one)} overlaps the {named(other)}. Narrow them or move them apart.")
    return body, touched


def _beside_walls(tensors: np.ndarray, body: np.ndarray, covered: np.ndarray, volume: bool) -> np.ndarray:
    """In the half of a cell at an insulating face, a field across it arises and stops the current there.

    What remains along the face is the Schur complement. A slice stands for a long prism, with no such field.
    """
    walls = np.zeros((3, *body.shape))
    for axis, lower, upper in list(_neighbours())[: 2 + volume]:
        walls[axis] = 2
        walls[axis][lower] -= body[upper]
        walls[axis][upper] -= body[lower]
    np.subtract.at(walls, (covered[:, 0], *covered[:, 2:].T), 1)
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
        self, sigma: np.ndarray, body: np.ndarray, size: np.ndarray, faces: Faces, impedances: np.ndarray
    ) -> None:
        self._body, self._size, self.area = body, size, size.prod() / size
        self._covered = axes, _, *cells = tuple(faces.index.T)
        self._skew = None if sigma.ndim == 3 else sigma * (1 - np.eye(3))
        across = sigma[*cells] if sigma.ndim == 3 else sigma[*cells, axes, axes]
        self._contacts = 1 / (1 / (across * faces.shape_factors) + impedances / faces.areas.clip(1e-100))
        # Of the drop from the metal to a cell's centre, what falls in the cell.
        self._contact_shares = np.minimum(self._contacts / (2 * (self.area / size)[axes] * across), 1)
        self._links, self._shares = [], []
        for axis, lower, upper in _neighbours():
            along = sigma if sigma.ndim == 3 else sigma[..., axis, axis]
            half = 2 * self.area[axis] / size[axis] * along  # the conductance from a centre to a face
            share = half[upper] / (half[lower] + half[upper] + np.finfo(float).tiny)
            self._links.append(half[lower] * share)
            if self._skew is not None:  # of the drop across a face, what falls in either cell
                self._shares.append(np.array([share, 1 - share]) * (body[lower] & body[upper]))

    def currents(self, u: np.ndarray, metal: np.ndarray | float) -> tuple[list[np.ndarray], np.ndarray]:
        """Along each axis through its inner faces, and into the body, indexed (axis, side, *cell).

        `metal` holds the electrodes' potential at each of their faces.
        """
        axes, sides, *cells = self._covered
        drops = [u[lower] - u[upper] for _, lower, upper in _neighbours()]
        contact_drops = metal - u[*cells]
        fluxes = [link * drop for link, drop in zip(self._links, drops, strict=True)]
        inflow = np.zeros((3, 2, *u.shape))
        inflow[self._covered] = self._contacts * contact_drops
        if self._skew is not None:
            across, inward = np.zeros((*u.shape, 3)), (1 - 2 * sides) * self._contact_shares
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

    def potentials(self, terminals: np.ndarray, currents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The potentials of the cells and the terminals, the last at 0, for these `currents`.

        `terminals` numbers that of each face. One volt on each in turn gives their conductance matrix.
        The system of the diagonal alone preconditions that of a tensor.
        """
        body, grounding = self._body, np.zeros(self._body.shape)
        np.add.at(grounding, self._covered[2:], self._contacts)
        matrix = _matrix(self._links, grounding, body)
        system = matrix if self._skew is None else LinearOperator(matrix.shape, self._outflow, dtype=float)
        inverse = _preconditioner(matrix, direct=body.shape[2] == 1)
        u, solutions, conductances = np.zeros(body.shape), [], []
        for terminal in range(len(currents) - 1):
            metal = 1.0 * (terminals == terminal)
            load = -self._outflow(np.zeros(body.sum()), metal)
            solution, failed = cg(system, load, rtol=1e-10, maxiter=500, M=inverse)
            if failed:
                raise ConvergenceError(
                    "The simulated potential did not converge. Lower the conductivity's contrast."
                )
            u[body] = solution
            solutions.append(solution)
            conductances.append(np.bincount(terminals, self.currents(u, metal)[1][self._covered]))
        # The first terminal's balance follows from the others.
        voltages = np.linalg.solve(np.transpose(conductances)[1:], currents[1:])
        u[body] = voltages @ solutions
        return u, np.append(voltages, 0.0)

    def _outflow(self, potentials: np.ndarray, metal: np.ndarray | float = 0.0) -> np.ndarray:
        u = np.zeros(self._body.shape)
        u[self._body] = potentials
        fluxes, inflow = self.currents(u, metal)
        total = -inflow.sum(axis=(0, 1))
        for axis, lower, upper in _neighbours():
            total[lower] += fluxes[axis]
            total[upper] -= fluxes[axis]
        return total[self._body]


def _neighbours() -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
    """For each axis, the cells below and above its inner faces."""
    for axis in range(3):
        yield axis, (slice(None),) * axis + (LOWER,), (slice(None),) * axis + (UPPER,)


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
