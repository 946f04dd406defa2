"""The discretisations of the shunt model, each as a network of elements that carry one current density.

They come in pairs whose errors have opposite signs. With a continuous potential (P1, or voxel corners) a
body conducts too well, and with a continuous current (Crouzeix-Raviart, or voxel centres) too poorly.
Creating one is collective.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from ...anatomy.tensors import laminated, tensor_power
from ...backend.fenicsx import PETSc, fem
from ...backend.jit import compile_form
from ...backend.linear import assemble
from ...backend.space import Space, times
from ...backend.unknowns import Unknowns
from ...problem.meshed_body import Body
from ...problem.terminals import Terminals
from ..forms import conduction
from ..interfaces import Elements


class Network(Protocol):
    """`gradient` takes a potential on the `nodes` to its slope along each element."""

    terminals: list[Terminals]
    gradient: sparse.csr_array
    volumes: np.ndarray

    @property
    def nodes(self) -> Unknowns: ...

    def set_laminates(self, laminates: np.ndarray) -> None:
        """As `BzModel.set_laminates`. A network of voxels can follow them only along its axes."""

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
        self.elements = Elements.of_components(self._cell_volumes, dim)
        self.volumes, self._body = self.elements.volumes, body
        self._sigma = space.cell_function(1.0)
        self._matrix: PETSc.Mat | None = None
        self._follow(body)

    def set_laminates(self, laminates: np.ndarray) -> None:
        self._follow(self._body.with_tensors(laminated(self._body.tensors, laminates)))

    def _follow(self, body: Body) -> None:
        space, slopes = self.nodes, self.nodes.shape_gradients
        self._roots = None if body.tensors is None else tensor_power(body.tensors, 0.5)
        if self._roots is not None:
            slopes = np.einsum("ijc,jac->iac", self._roots, slopes)
        self.gradient = sparse.vstack([space.cell_operator(g.T) for g in slopes], format="csr")
        self._form = compile_form(conduction(body.conductivity(self._sigma), space.V))

    def _on(self, facets: np.ndarray) -> np.ndarray:
        return fem.locate_dofs_topological(self.nodes.V, self.nodes.dim - 1, np.asarray(facets, np.int32))

    def conductivity(self, sigma: np.ndarray) -> np.ndarray:
        return np.tile(sigma, self.nodes.dim)

    def matrix(self, conductivity: np.ndarray) -> PETSc.Mat:
        self._sigma.x.array[:] = self.nodes.cell_function(conductivity[: len(self._cell_volumes)]).x.array
        self._matrix = assemble(self._form, self._matrix)
        return self._matrix

    def moments(self, current: np.ndarray) -> np.ndarray:
        return times(self._roots, current.reshape(self.nodes.dim, -1)) * self._cell_volumes

    def moments_transposed(self, loads: np.ndarray) -> np.ndarray:
        return (times(self._roots, loads[: self.nodes.dim]) * self._cell_volumes).ravel()

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        return self.nodes.V.tabulate_dof_coordinates()[nodes]
