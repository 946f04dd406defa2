"""The discretisations of the shunt model, each as a network of elements that carry one current density.

They come in pairs whose errors have opposite signs. With a continuous potential (P1, or voxel corners) a
body conducts too well, and with a continuous current (Crouzeix-Raviart, or voxel centres) too poorly.
Creating one is collective.
"""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from ..backend.fenicsx import PETSc, fem
from ..backend.jit import compile_form
from ..backend.linear import assemble, from_entries
from ..backend.parallel import share_of
from ..backend.space import Space
from ..backend.unknowns import Unknowns
from ..problem.body import Body
from ..problem.electrodes import Terminals
from ..problem.forms import conduction
from ..problem.voxels import Voxels
from ..scan.injection import Electrode, Injection
from .protocol import Elements


class Network(Protocol):
    """`gradient` takes a potential on the `nodes` to its slope along each element."""

    terminals: list[Terminals]
    gradient: sparse.csr_array
    volumes: np.ndarray

    @property
    def nodes(self) -> Unknowns: ...

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        """That of each element, from that of the cells."""

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        """The stiffness matrix. Each call overwrites the last one's."""

    def moments(self, current: np.ndarray) -> np.ndarray:
        """This rank's part of ∫ J over each cell, (dim, cells) in world axes."""

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Where these nodes of electrodes are, (n, 3)."""


class SeriesNetwork(Network, Protocol):
    """One whose elements lie in two cells in series, so that all is linear in the cells' resistivities."""

    elements: Elements

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray: ...


class MeshNetwork:
    """Linear elements of a `family` on a mesh. An element is one component of a cell's current."""

    def __init__(self, body: Body, family: str = "Lagrange") -> None:
        self.nodes = space = body.space if family == "Lagrange" else Space(body.mesh, family)
        self._cell_volumes, dim = body.space.volumes, space.dim
        self.terminals = [
            Terminals.between(space, self._on(drive.source), self._on(drive.sink), drive.current, number)
            for number, drive in enumerate(body.drives, 1)
        ]
        self.gradient = sparse.vstack([space.cell_operator(g.T) for g in space.shape_gradients], format="csr")
        self.elements = Elements.of_components(self._cell_volumes, dim)
        self.volumes = self.elements.volumes
        self._sigma = space.cell_function(1.0)
        self._form = compile_form(conduction(self._sigma, space.V))
        self._matrix: PETSc.Mat | None = None

    def _on(self, facets: np.ndarray) -> np.ndarray:
        return fem.locate_dofs_topological(self.nodes.V, self.nodes.dim - 1, np.asarray(facets, np.int32))

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return np.tile(sigma, self.nodes.dim)

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        self._sigma.x.array[:] = self.nodes.cell_function(conductivity[: len(self._cell_volumes)]).x.array
        self._matrix = assemble(self._form, self._matrix)
        return self._matrix

    def moments(self, current: np.ndarray) -> np.ndarray:
        return current.reshape(self.nodes.dim, -1) * self._cell_volumes

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        return (loads * self._cell_volumes).ravel()

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self.nodes.V.tabulate_dof_coordinates()[nodes]


class _Lattice:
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


def _covered_faces(voxels: Voxels, injections: Sequence[Injection]) -> np.ndarray:
    """Flags (injection, source or sink, outer face)."""
    electrodes = [e for i in injections for e in (i.source, i.sink) if isinstance(e, Electrode)]
    return np.array([voxels.surface.under(e) for e in electrodes]).reshape(len(injections), 2, -1)


class CentreNetwork(_Lattice):
    """Potentials at the voxels' centres and on the electrodes' faces, and a current through each face."""

    def __init__(self, voxels: Voxels, injections: Sequence[Injection]) -> None:
        cells, spacing, covered = voxels.cells, voxels.grid.spacing, _covered_faces(voxels, injections)
        contacts = np.flatnonzero(covered.any(axis=(0, 1)))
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

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return 1 / self.elements.mean(1 / sigma)

    def moments(self, current: np.ndarray) -> np.ndarray:
        return self._axes @ (current @ self._spread).reshape(3, -1)

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        return self._spread @ (self._axes.T @ loads).ravel()

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self._contact_centres[nodes - self._first_contact]


class CornerNetwork(_Lattice):
    """Potentials at the voxels' corners, and along each edge a current in four voxels in parallel."""

    def __init__(self, voxels: Voxels, injections: Sequence[Injection]) -> None:
        comm, spacing, self._grid = voxels.cells.comm, voxels.grid.spacing, voxels.grid
        self._cells, self._shape = voxels.cells, tuple(np.add(voxels.grid.shape[::-1], 1))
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

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        self._sigma = sigma[: self._cells.owned]
        quarters = np.broadcast_to(self._sigma / 4, self._edges.shape)
        self._conductivity = np.bincount(self._edges.ravel(), quarters.ravel(), len(self.volumes))
        return self._conductivity

    def moments(self, current: np.ndarray) -> np.ndarray:
        """For the conductivity last asked for."""
        owned = self._sigma * (self.volumes * current / self._conductivity)[self._edges].mean(axis=1)
        return self._axes @ np.pad(owned, [(0, 0), (0, self._cells.size - self._cells.owned)])

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        index = np.unravel_index(self._places[self.nodes.global_nodes[nodes]], self._shape)
        return self._grid.to_world(np.column_stack(index[::-1]) - 0.5)
