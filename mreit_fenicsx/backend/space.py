"""Piecewise linear functions as plain arrays."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from .fenicsx import dolfinx, fem, ufl
from .jit import at_midpoints
from .parallel import total
from .unknowns import Unknowns


class Space(Unknowns):
    """The P1 space of a simplex mesh, or with the `family` "CR" that of Crouzeix and Raviart.

    A nodal array is laid out like `Function.x.array`. A cell array holds one value for each owned cell,
    along its last axis.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, family: str = "Lagrange", degree: int = 1) -> None:
        self.mesh, self.dim = mesh, mesh.topology.dim
        self.V = fem.functionspace(mesh, (family, degree))
        super().__init__(mesh.comm, self.V.dofmap.index_map)
        self.cell_nodes: np.ndarray = self.V.dofmap.list[: mesh.topology.index_map(self.dim).size_local]
        self.corners = self.cell_nodes.shape[1]

    def function(self, values: np.ndarray | float = 0.0, name: str | None = None) -> fem.Function:
        function = fem.Function(self.V, name=name)
        function.x.array[:] = values
        return function

    @cached_property
    def DG0(self) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh, ("DG", 0))

    @cached_property
    def cell_rows(self) -> np.ndarray:
        """Each owned cell's place in a DG0 function."""
        return self.DG0.dofmap.list[: len(self.cell_nodes), 0]

    def cell_function(self, values: np.ndarray | float) -> fem.Function:
        """Collective."""
        function = fem.Function(self.DG0)
        function.x.array[self.cell_rows] = values
        function.x.scatter_forward()
        return function

    def tensor_function(
        self, values: np.ndarray | None = None, function: fem.Function | None = None
    ) -> fem.Function:
        """Tensors (dim, dim, cells), or the identity, in a new DG0 function or this one. Collective."""
        if function is None:
            function = fem.Function(fem.functionspace(self.mesh, ("DG", 0, (self.dim, self.dim))))
        rows = function.function_space.dofmap.list[: len(self.cell_nodes), 0]
        tensors = np.eye(self.dim) if values is None else values.transpose(2, 0, 1)
        function.x.array.reshape(-1, self.dim, self.dim)[rows] = tensors
        function.x.scatter_forward()
        return function

    def on_cells(self, function: fem.Function) -> np.ndarray:
        """The cell means of a P1 or DG0 function."""
        dofs = function.function_space.dofmap.list[: len(self.cell_nodes)]
        return function.x.array[dofs[:, 0]] if dofs.shape[1] == 1 else self.mean @ function.x.array

    def facet_nodes(self, facets: np.ndarray) -> np.ndarray:
        """The nodes of each facet, as rows."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        vertices = topology.connectivity(self.dim - 1, 0).array.reshape(-1, facet_corners(self.mesh))
        return self._node_of_vertex[vertices[facets]]

    def boundary_facets(self) -> np.ndarray:
        """Collective."""
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return dolfinx.mesh.exterior_facet_indices(self.mesh.topology)

    def boundary_nodes(self, *, lids: bool = True) -> np.ndarray:
        """Flags for the nodes on the boundary. Without `lids`, its level facets do not count. Collective."""
        nodes = self.facet_nodes(self.boundary_facets())
        if self.dim == 3 and not lids:
            corners = self.points[nodes]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            nodes = nodes[np.hypot(normals[:, 0], normals[:, 1]) > 1e-6 * np.abs(normals[:, 2])]
        return self.flag(nodes)

    @cached_property
    def _node_of_vertex(self) -> np.ndarray:
        nodes = np.empty(self.size, dtype=np.int32)
        nodes[self.mesh.topology.connectivity(self.dim, 0).array] = self.V.dofmap.list.ravel()
        return nodes

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes' coordinates, with shape (size, 3)."""
        if self.V.ufl_element().family_name == "CR":
            return self.V.tabulate_dof_coordinates()
        points = np.empty((self.size, 3))
        geometry_node = np.empty(self.size, dtype=np.int32)
        geometry_node[self.V.dofmap.list] = self.mesh.geometry.dofmaps[0][:, : self.corners]
        return np.take(self.mesh.geometry.x, geometry_node, axis=0, out=points)

    @cached_property
    def shape_gradients(self) -> np.ndarray:
        """The gradients of each cell's shape functions, with shape (dim, corners, cells). Collective."""
        gradients = at_midpoints(ufl.grad(ufl.TestFunction(self.V)), self.mesh)
        return np.ascontiguousarray(gradients.transpose(1, 2, 0))

    @cached_property
    def volumes(self) -> np.ndarray:
        """Those of the owned cells. Collective."""
        return at_midpoints(abs(ufl.JacobianDeterminant(self.mesh)), self.mesh) / math.factorial(self.dim)

    @property
    def inverse_jacobians(self) -> np.ndarray:
        """The gradients (dim, dim, cells) of the reference cell's coordinates, in a P1 space."""
        return self.shape_gradients[:, 1:].swapaxes(0, 1)

    @cached_property
    def mean(self) -> sparse.csr_array:
        """Maps a nodal array to its cell means."""
        return self.cell_operator(np.full(self.cell_nodes.shape, 1 / self.corners))

    def release(self) -> None:
        """Drop the largest arrays that can be made again."""
        for name in ("shape_gradients", "mean"):
            vars(self).pop(name, None)

    def cell_operator(self, weights: np.ndarray, cells: np.ndarray | slice = slice(None)) -> sparse.csr_array:
        """The matrix that sums each cell's nodal values with `weights` (cells, corners)."""
        nodes = self.cell_nodes[cells]
        starts = np.arange(0, nodes.size + 1, self.corners, dtype=np.int32)
        return sparse.csr_array((weights.ravel(), nodes.flatten(), starts), shape=(len(nodes), self.size))

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """The gradient of a nodal array, with shape (dim, cells)."""
        return np.einsum("dac,ac->dc", self.shape_gradients, values.take(self.cell_nodes.T))

    def divergence(self, field: np.ndarray) -> np.ndarray:
        """∫ field·∇v for the shape function v of each owned node. Collective."""
        loads = np.einsum("dac,dc->ca", self.shape_gradients, field * self.volumes)
        return self.accumulate(np.bincount(self.cell_nodes.ravel(), loads.ravel(), self.size))

    @cached_property
    def masses(self) -> np.ndarray:
        """The integral of each owned node's shape function. Collective."""
        shares = np.repeat(self.volumes / self.corners, self.corners)
        return self.accumulate(np.bincount(self.cell_nodes.ravel(), shares, self.size))

    def to_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """Their average about each owned node. Collective."""
        return self.accumulate(self.mean.T @ (self.volumes * cell_values)) / self.masses

    def share_out(self, amounts: np.ndarray) -> np.ndarray:
        """The transpose of `to_nodes`. Collective."""
        return self.volumes * (self.mean @ self.with_ghosts(amounts / self.masses))

    def integral(self, cell_values: np.ndarray) -> np.ndarray:
        """Collective."""
        return total(self.comm, cell_values @ self.volumes)


class VoxelSpace(Space):
    """The trilinear functions on a mesh of equal boxes, whose `edges` are the columns of a matrix.

    It has a sixth of the cells of their tetrahedra. Gradients are those at the centres.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, edges: np.ndarray) -> None:
        super().__init__(mesh)
        self._inverse, self._volume = np.linalg.inv(edges), abs(np.linalg.det(edges))
        self._slopes = (
            self._inverse.T @ self.V.element.basix_element.tabulate(1, np.full((1, 3), 0.5))[1:, 0, :, 0]
        )

    @cached_property
    def shape_gradients(self) -> np.ndarray:
        return np.broadcast_to(self._slopes[..., None], (3, 8, len(self.cell_nodes)))

    @cached_property
    def volumes(self) -> np.ndarray:
        return np.full(len(self.cell_nodes), self._volume)

    @property
    def inverse_jacobians(self) -> np.ndarray:
        """The one that all cells share, with shape (3, 3, 1)."""
        return self._inverse[..., None]

    def gradient(self, values: np.ndarray) -> np.ndarray:
        return self._slopes @ values[self.cell_nodes].T

    def boundary_nodes(self, *, lids: bool = True) -> np.ndarray:
        """By counting each node's cells, which spares the mesh its facets. Lids lie across the third edge."""
        above, below = (
            self.with_ghosts(self.accumulate(np.bincount(corners.ravel(), minlength=self.size)))
            for corners in np.hsplit(self.cell_nodes, 2)
        )
        return above + below < 8 if lids else (above % 4 > 0) | (below % 4 > 0)


def times(tensors: np.ndarray | None, vectors: np.ndarray) -> np.ndarray:
    """Each cell's tensor times its vector. They are (dim, dim, cells), their diagonals, or None for 1."""
    if tensors is None:
        return vectors
    return tensors * vectors if tensors.ndim == 2 else np.einsum("ijc,...jc->...ic", tensors, vectors)


def facet_corners(mesh: dolfinx.mesh.Mesh) -> int:
    return 4 if mesh.topology.cell_name() == "hexahedron" else mesh.topology.dim
