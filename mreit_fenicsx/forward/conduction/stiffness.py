"""The form `conduction` for a conductivity that changes again and again, without assembling it anew.

The form is linear in σ, and every cell is an affine image of one reference cell. So DOLFINx assembles it
once, there, and a sparse product then gives its matrix, its residual or its derivative for any σ.
"""

import copy
import functools

import numpy as np
from scipy import sparse

from ...backend.fenicsx import MPI, PETSc, basix, dolfinx, fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import from_entries
from ...backend.space import Space, times
from .. import forms

_ROUND_OFF = 1e-10  # of a cell's largest entry; right angles leave such entries in place of 0


class Stiffness:
    """a(u, v; σ) = ∫ σ ∇u·T∇v for a σ in each cell of `space`, and fixed `tensors` T as in `times`.

    Constants are in its kernel, so it is a sum over links between two `nodes`, of a conductance times the
    differences of u and v. Matrices and loads cover this rank's cells alone: the ranks' add up to the whole.
    """

    def __init__(self, space: Space, tensors: np.ndarray | None = None, family: str = "Lagrange") -> None:
        self.nodes = nodes = space if family == "Lagrange" else Space(space.mesh, family)
        shape, (starts, first, second, conductances) = (nodes.size,) * 2, _couplings(space, nodes, tensors)
        # The links are numbered from 1, as sparse sums drop a 0.
        links = sparse.csr_array((np.ones(len(first), dtype=np.int32), (first, second)), shape=shape)
        links.data[:] = np.arange(1, links.nnz + 1)
        numbers = links[first, second] - 1 if len(first) else first
        self._by_cell = sparse.csr_array((conductances, numbers, starts), shape=(len(starts) - 1, links.nnz))
        ends = np.column_stack(links.tocoo().coords)
        signs = (
            np.tile([1.0, -1.0], len(ends)),
            ends.ravel(),
            np.arange(0, ends.size + 1, 2, dtype=ends.dtype),
        )
        self._incidence, self._ends = sparse.csr_array(signs, shape=(len(ends), nodes.size)), ends.T
        pattern = links + links.T + (links.nnz + 1) * sparse.eye_array(nodes.size, dtype=np.int32)
        self._links, self._diagonal = pattern.data - 1, np.flatnonzero(pattern.data > links.nnz)
        self.local = pattern.astype(float)
        self._matrix: PETSc.Mat | None = None
        self.set_conductivity(np.ones(len(space.cell_nodes)))

    def set_conductivity(self, sigma: np.ndarray) -> None:
        """It renews `local`, the matrix of this rank's cells."""
        self.sigma, self._stale = sigma, True
        self.local.data = (-sigma @ self._by_cell).take(self._links, mode="clip")
        self.local.data[self._diagonal] = 0
        self.local.data[self._diagonal] = self.local @ np.full(self.nodes.size, -1.0)

    def frozen(self) -> "Stiffness":
        """A copy whose `local` keeps the present conductivity, and that can do nothing else."""
        frozen = copy.copy(self)
        frozen.local, frozen._matrix = copy.copy(self.local), None
        del frozen._by_cell, frozen._links, frozen._ends, frozen._incidence
        return frozen

    def matrix(self) -> PETSc.Mat:
        """The whole matrix. Each call overwrites the last one's. Collective."""
        if self._matrix is None:
            numbers, owned = self.nodes.global_nodes, (self.nodes.owned,) * 2
            self._matrix = from_entries(self.nodes.comm, self.local.tocoo(), numbers, numbers, owned)
        elif self._stale:
            self._matrix.setValuesCOO(self.local.data)
        self._stale = False
        return self._matrix

    def entries(self, sigma: np.ndarray) -> sparse.coo_array:
        """Those of `local` for another σ, without the zeros."""
        conductances = sigma @ self._by_cell
        kept = np.flatnonzero(conductances)
        first, second, values, size = (
            self._ends[0][kept],
            self._ends[1][kept],
            conductances[kept],
            self.nodes.size,
        )
        diagonal = np.bincount(first, values, size) + np.bincount(second, values, size)
        own = np.flatnonzero(diagonal).astype(np.int32)
        places = np.concatenate([first, second, own]), np.concatenate([second, first, own])
        return sparse.coo_array((np.concatenate([-values, -values, diagonal[own]]), places), (size, size))

    def differences(self, u: np.ndarray) -> np.ndarray:
        """Those of a nodal array along the links. The methods below take functions in this shape."""
        return self._incidence @ u

    def cell_products(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Each cell's part of a(u, v; 1), which is the derivative of a(u, v; σ) in its σ."""
        return self._by_cell @ (u * v)

    def flows(self, sigma: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The currents along the links."""
        return (sigma @ self._by_cell) * u

    def load(self, flows: np.ndarray) -> np.ndarray:
        """a(u, v; σ) for the shape function v of each node, from the `flows` of σ and u."""
        return flows @ self._incidence

    @functools.cached_property
    def coordinates(self) -> list[np.ndarray]:
        """The `differences` of x, y and z."""
        return [
            self.differences(axis) for axis in np.ascontiguousarray(self.nodes.points.T[: self.nodes.dim])
        ]

    def moments(self, u: np.ndarray, axes: int = 3) -> np.ndarray:
        """∫ J over each cell for a potential, along the first `axes`: the form tested with −x, −y, −z."""
        slopes = self.differences(u)
        return -self.sigma * np.array([self.cell_products(slopes, x) for x in self.coordinates[:axes]])


def _couplings(space: Space, nodes: Space, tensors: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """Where each cell's links start, and of each link its lower node, its higher one and its conductance."""
    inverses, dim = space.inverse_jacobians, space.dim
    rows = [times(tensors, row) for row in inverses]
    metric = np.array([np.einsum("d...,d...->...", a, b) for a in inverses for b in rows])
    metric *= space.volumes[: metric.shape[1]]
    least = _ROUND_OFF * metric[:: dim + 1].max(axis=0)
    a, b = np.triu_indices(nodes.corners, 1)
    reference = _reference_matrices(nodes.V.ufl_element())[:, a, b]
    pairs = np.flatnonzero((np.abs(metric) > least).any(axis=1) @ (np.abs(reference) > _ROUND_OFF))
    values = metric.T @ -reference[:, pairs]
    first, second = nodes.cell_nodes[:, a[pairs]], nodes.cell_nodes[:, b[pairs]]
    kept = np.broadcast_to(np.abs(values) > least[:, None], first.shape)
    first, second, starts = first[kept], second[kept], np.append(0, np.cumsum(kept.sum(axis=1)))
    ends = np.minimum(first, second), np.maximum(first, second)
    return starts.astype(np.int32), *ends, np.broadcast_to(values, kept.shape)[kept]


@functools.cache
def _reference_matrices(element: ufl.AbstractFiniteElement) -> np.ndarray:
    """The form's matrices (dim², nodes, nodes) on the reference cell, per volume, for each entry of σ."""
    shape = element.cell_type
    corners, dim = basix.geometry(shape), element.cell.topological_dimension
    coordinates = basix.ufl.element("Lagrange", shape, 1, shape=(dim,))
    cell = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(len(corners))[None], coordinates, corners)
    V, sigma = fem.functionspace(cell, element), fem.Constant(cell, np.eye(dim))
    form, dofs = (
        compile_form(forms.conduction(sigma, ufl.TrialFunction(V), ufl.TestFunction(V))),
        V.dofmap.list[0],
    )
    matrices = []
    for entry in np.eye(dim * dim):
        sigma.value = entry.reshape(dim, dim)
        matrices.append(fem.assemble_matrix(form).to_dense()[np.ix_(dofs, dofs)])
    return np.array(matrices) / basix.cell.volume(shape)
