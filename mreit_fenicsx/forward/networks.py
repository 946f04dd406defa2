"""The discretisations of the shunt model, each as a network of elements that carry one current density.

They come in pairs whose errors have opposite signs. With a continuous potential (P1, or voxel corners) a
body conducts too well, and with a continuous current (Crouzeix-Raviart, or voxel centres) too poorly.
Creating one is collective.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from ..backend.fenicsx import PETSc, fem
from ..backend.jit import compile_form
from ..backend.linear import assemble
from ..backend.space import Space
from ..backend.unknowns import Unknowns
from ..problem.body import Body
from ..problem.electrodes import Terminals
from ..problem.forms import conduction
from ..scan.tensors import tensor_power
from .protocol import Elements


class Network(Protocol):
    """`gradient` takes a potential on the `nodes` to its slope along each element."""

    terminals: list[Terminals]
    gradient: sparse.csr_array
    volumes: np.ndarray

    @property
    def nodes(self) -> Unknowns: ...

    def set_tensors(self, tensors: np.ndarray) -> None:
        """As `BzModel.set_tensors`. A network of voxels can follow them only along its axes."""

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
    """Linear elements of a `family` on a mesh. An element is one component of a cell's current.

    With a tensor D, it is one of D^(−1/2) J, in which the power is a plain sum of squares.
    """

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
        self._roots: np.ndarray | None = None
        self._matrix: PETSc.Mat | None = None

    def set_tensors(self, tensors: np.ndarray) -> None:
        space, self._roots = self.nodes, tensor_power(tensors, 0.5)
        slopes = np.einsum("ijc,jac->ica", self._roots, space.shape_gradients)
        self.gradient = sparse.vstack([space.cell_operator(g) for g in slopes], format="csr")
        self._form = compile_form(conduction(self._sigma * space.tensor_function(tensors), space.V))

    def _turned(self, vectors: np.ndarray) -> np.ndarray:
        return vectors if self._roots is None else np.einsum("ijc,jc->ic", self._roots, vectors)

    def _on(self, facets: np.ndarray) -> np.ndarray:
        return fem.locate_dofs_topological(self.nodes.V, self.nodes.dim - 1, np.asarray(facets, np.int32))

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return np.tile(sigma, self.nodes.dim)

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        self._sigma.x.array[:] = self.nodes.cell_function(conductivity[: len(self._cell_volumes)]).x.array
        self._matrix = assemble(self._form, self._matrix)
        return self._matrix

    def moments(self, current: np.ndarray) -> np.ndarray:
        return self._turned(current.reshape(self.nodes.dim, -1)) * self._cell_volumes

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        return (self._turned(loads[: self.nodes.dim]) * self._cell_volumes).ravel()

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self.nodes.V.tabulate_dof_coordinates()[nodes]
