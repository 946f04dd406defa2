"""The two `Network`s on voxels. Creating one is collective.

Their `factors` (3, cells), if given, multiply the conductivity along each axis.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...backend.fenicsx import PETSc
from ...backend.linear import from_entries
from ...backend.parallel import share_of
from ...backend.unknowns import Unknowns
from ...problem.terminals import Terminals
from ...problem.voxels import Voxels
from ...scan.electrode import Electrode
from ...scan.injection import Injection
from ..interfaces import Elements


class Lattice(ABC):
    """Elements that join two nodes along an axis of the voxels.

    This is the form `conduction` with its mass lumped, which needs no mesh: at a head's four million voxels
    one would take more time and memory than all the solves.
    """

    def __init__(
        self, voxels: Voxels, nodes: Unknowns, ends: np.ndarray, lengths: np.ndarray, volumes: np.ndarray
    ) -> None:
        self.nodes, self.volumes = nodes, volumes
        self._axes = voxels.grid.affine[:3, :3] / voxels.grid.spacing
        self._ends, self._weights = ends, volumes / lengths**2
        slopes, starts = (
            (np.array([-1, 1]) / lengths[:, None]).ravel(),
            np.arange(0, ends.size + 1, 2, dtype=np.int32),
        )
        self.gradient = sparse.csr_array((slopes, ends.T.ravel(), starts), shape=(len(volumes), nodes.size))
        self._matrix: PETSc.Mat | None = None

    @abstractmethod
    def cell_gradients(self) -> list[sparse.csr_array]:
        """For each axis, what takes a potential to its slope at the centres of the owned voxels."""

    def _along_axes(self, tensors: np.ndarray) -> np.ndarray:
        """The conductivity (3, cells) along each axis, between those at a fixed field and a fixed current."""
        inverses = np.linalg.inv(tensors.transpose(2, 0, 1)).transpose(1, 2, 0)
        upper, lower = (np.einsum("ia,ijc,ja->ac", self._axes, t, self._axes) for t in (tensors, inverses))
        return np.sqrt(upper / lower)

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        nodes, (first, second), links = self.nodes, self._ends, conductivity * self._weights
        diagonal = np.bincount(first, links, nodes.size) + np.bincount(second, links, nodes.size)
        values = np.concatenate([-links, -links, diagonal])
        if self._matrix is None:
            each = np.arange(nodes.size, dtype=np.int32)
            places = np.concatenate([first, second, each]), np.concatenate([second, first, each])
            entries = sparse.coo_array((values, places), shape=(nodes.size,) * 2)
            numbers = nodes.global_nodes
            self._matrix = from_entries(nodes.comm, entries, numbers, numbers, (nodes.owned,) * 2)
        else:
            self._matrix.setValuesCOO(values)
        return self._matrix


def _sums(places: np.ndarray, weights: np.ndarray | float, size: int) -> sparse.csr_array:
    """The matrix that sums each column of `places` in an array of this `size`."""
    starts = np.arange(0, places.size + 1, len(places))
    entries = np.broadcast_to(weights, places.shape).T.ravel(), places.T.ravel(), starts
    return sparse.csr_array(entries, shape=(places.shape[1], size))


def _covered_faces(voxels: Voxels, injections: Sequence[Injection]) -> np.ndarray:
    """Flags (injection, source or sink, outer face)."""
    electrodes = [e for i in injections for e in (i.source, i.sink) if isinstance(e, Electrode)]
    return np.array([voxels.surface.nearest(e) for e in electrodes]).reshape(len(injections), 2, -1)


class CentreNetwork(Lattice):
    """Potentials at the voxels' centres and on the electrodes' faces, and a current through each face."""

    def __init__(
        self, voxels: Voxels, injections: Sequence[Injection], factors: np.ndarray | None = None
    ) -> None:
        cells, spacing, covered = voxels.cells, voxels.grid.spacing, _covered_faces(voxels, injections)
        # Oblique fibres make the potential change towards an insulated face too.
        contacts = np.flatnonzero(covered.any(axis=(0, 1)) | (factors is not None))
        self._contact_centres, (axis, side, touched) = voxels.face_centres[contacts], voxels.faces[contacts].T
        owned = cells.owned + len(contacts)
        before = sum(cells.comm.allgather(owned)[: cells.comm.rank])
        numbers = cells.with_ghosts(before + np.arange(cells.owned)).astype(int)
        nodes = Unknowns.in_blocks(cells.comm, owned, numbers)
        node_of, self._first_contact = nodes.local(numbers), cells.owned
        contact_nodes = cells.owned + np.arange(len(contacts), dtype=np.int32)

        along, lower = np.nonzero(voxels.neighbours[:, 1] >= 0)
        inner = np.array([lower, voxels.neighbours[along, 1, lower]], dtype=np.int32)
        outer = np.where(side, [node_of[touched], contact_nodes], [contact_nodes, node_of[touched]])
        along, share = np.append(along, axis), np.repeat([1.0, 0.5], [len(lower), len(contacts)])
        ends = np.hstack([node_of[inner], outer])
        super().__init__(voxels, nodes, ends, share * spacing[along], share * spacing.prod())
        self.elements = Elements(self.volumes, np.hstack([inner, [touched, touched]]).astype(np.int32))
        self.terminals = [
            Terminals.between(nodes, contact_nodes[source], contact_nodes[sink], i.current, number)
            for number, ((source, sink), i) in enumerate(
                zip(covered[..., contacts], injections, strict=True), 1
            )
        ]
        places = (self.elements.cells + along * cells.size).T.ravel().astype(np.int32)
        entries = np.repeat(self.volumes / 2, 2), places, self.gradient.indptr
        self._spread = sparse.csr_array(entries, shape=(len(along), 3 * cells.size))
        self._voxels, self._node_of, self._contacts = voxels, node_of, (axis, side, touched)
        if factors is not None:
            # Equal shares keep the power affine in the tissues' resistivities.
            shares = (0.5 / self._on_sides(factors)).mean(axis=0)
            self.elements = replace(self.elements, shares=np.array([shares, shares]))
        self._share = self.elements.shares[0]

    def set_laminates(self, laminates: np.ndarray) -> None:
        self.elements = replace(
            self.elements, shares=self._share / self._on_sides(self._along_axes(laminates))
        )

    def _on_sides(self, factors: np.ndarray) -> np.ndarray:
        return factors.ravel()[self._spread.indices].reshape(-1, 2).T

    def cell_gradients(self) -> list[sparse.csr_array]:
        voxels, count = self._voxels, self._voxels.cells.owned
        beside = self._node_of[np.where(voxels.neighbours >= 0, voxels.neighbours, np.arange(count))]
        beside[self._contacts] = self._first_contact + np.arange(len(self._contacts[0]))
        # The potential on a face is its node's, or else the mean of the two voxels'.
        shares = np.full(beside.shape, 0.5)
        shares[self._contacts] = 1
        slopes = shares * np.array([[-1], [1]]) / voxels.grid.spacing[:, None, None]
        return [
            _sums(
                np.vstack([nodes, self._node_of[:count]]),
                np.vstack([weights, -weights.sum(axis=0)]),
                self.nodes.size,
            )
            for nodes, weights in zip(beside, slopes, strict=True)
        ]

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return 1 / self.elements.mean(1 / sigma)

    def moments(self, current: np.ndarray) -> np.ndarray:
        return self._axes @ (current @ self._spread).reshape(3, -1)

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        return self._spread @ (self._axes.T @ loads).ravel()

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self._contact_centres[nodes - self._first_contact]


class CornerNetwork(Lattice):
    """Potentials at the voxels' corners, and along each edge a current in four voxels in parallel."""

    def __init__(
        self, voxels: Voxels, injections: Sequence[Injection], factors: np.ndarray | None = None
    ) -> None:
        comm, spacing, self._grid = voxels.cells.comm, voxels.grid.spacing, voxels.grid
        self._cells, self._shape = voxels.cells, tuple(np.add(voxels.grid.shape[::-1], 1))
        self._given = self._factors = np.ones((1, 1)) if factors is None else factors[:, : voxels.cells.owned]
        steps = np.array(list(itertools.product((0, 1), repeat=3)))
        used = np.zeros(self._shape, dtype=bool)
        for step in steps:
            used[tuple(slice(s, s + n - 1) for s, n in zip(step, self._shape, strict=True))] |= (
                voxels.image.values.T != 0
            )
        self._places, numbers = np.flatnonzero(used), (np.cumsum(used) - 1).astype(np.int32)
        lowest = np.ravel_multi_index(voxels.index(slice(voxels.cells.owned)).T[::-1], self._shape)
        corners = numbers[lowest + np.ravel_multi_index(steps.T[::-1], self._shape)[:, None]]
        share = share_of(comm, len(self._places))
        nodes = Unknowns.in_blocks(comm, share.stop - share.start, corners)
        corners = nodes.local(corners)

        # An edge goes by its axis and its lower corner. A rank has the part of it that its own voxels make.
        lower, upper = (np.array([corners[steps[:, axis] == side] for axis in range(3)]) for side in (0, 1))
        other_end = np.full((3, nodes.size), -1, dtype=np.int32)
        other_end[np.arange(3)[:, None, None], lower] = upper
        along, first = np.nonzero(other_end >= 0)
        edge_of = (np.cumsum(other_end >= 0) - 1).astype(np.int32).reshape(3, -1)
        self._edges = edge_of[np.arange(3)[:, None, None], lower]
        ends = np.array([first, other_end[along, first]], dtype=np.int32)
        super().__init__(voxels, nodes, ends, spacing[along], np.full(len(first), spacing.prod()))

        def nodes_of(faces: np.ndarray) -> np.ndarray:
            axis, side, voxel = voxels.faces[faces].T
            return corners[:, voxel][steps[:, axis] == side]

        self.terminals = [
            Terminals.between(nodes, nodes_of(source), nodes_of(sink), i.current, number)
            for number, ((source, sink), i) in enumerate(
                zip(_covered_faces(voxels, injections), injections, strict=True), 1
            )
        ]

    def set_laminates(self, laminates: np.ndarray) -> None:
        self._factors = self._given * self._along_axes(laminates)[:, : self._cells.owned]

    def cell_gradients(self) -> list[sparse.csr_array]:
        return [_sums(edges, 0.25, len(self.volumes)) @ self.gradient for edges in self._edges]

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        self._sigma = self._factors * sigma[: self._cells.owned]
        quarters = np.broadcast_to(self._sigma[:, None] / 4, self._edges.shape)
        self._conductivity = np.bincount(self._edges.ravel(), quarters.ravel(), len(self.volumes))
        return self._conductivity

    def moments(self, current: np.ndarray) -> np.ndarray:
        """For the conductivity last asked for."""
        owned = self._sigma * (self.volumes * current / self._conductivity)[self._edges].mean(axis=1)
        return self._axes @ np.pad(owned, [(0, 0), (0, self._cells.size - self._cells.owned)])

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        index = np.unravel_index(self._places[self.nodes.global_nodes[nodes]], self._shape)
        return self._grid.to_world(np.column_stack(index[::-1]) - 0.5)
