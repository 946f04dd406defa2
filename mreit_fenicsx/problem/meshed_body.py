"""A mesh with electrodes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backend.fenicsx import dolfinx, fem
from ..backend.parallel import anywhere, extremes, gathered, lasting
from ..backend.same_input import require_same
from ..backend.space import Space, times
from ..errors import InputError, require_positive
from ..messages import kind_of
from ..scan.body import BodyMesh
from .circuit import Circuit


@dataclass(frozen=True, eq=False)
class Drive:
    """One injection: `current` enters through the facets `source` and leaves through `sink`.

    The facets are this rank's, as `MeshTags.find` gives them. The current is in A in a volume, and in
    A per metre of thickness on a plane. With None, the electrodes are held at 1 V and 0 V instead.
    """

    source: np.ndarray
    sink: np.ndarray
    current: float | None = None


class Body:
    """A mesh of triangles or tetrahedra and the injections into it. Creating it is collective.

    `V` is the P1 space of potentials and conductivities. With `diffusion`, a DG0 function of symmetric
    positive tensors D, the body conducts as σ D: the methods then find the factor σ, and error bounds are in
    the seminorm that D weights.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, drives: Sequence[Drive], *, diffusion: fem.Function | None = None
    ) -> None:
        _check_cells(mesh)
        drives = [drives] if isinstance(drives, Drive) else drives
        if not all(isinstance(drive, Drive) for drive in drives or ()):
            raise InputError("Give each injection as `Drive(source_facets, sink_facets, current)`.")
        currents = [drive.current for drive in drives or ()]
        require_same(lasting(mesh.comm), currents=currents, diffusion=diffusion)
        if not drives:
            raise InputError("There are no injections; give at least one Drive.")
        space = Space(mesh)
        self._connect(space, [_circuit(space, drive, number) for number, drive in enumerate(drives, 1)])
        self.drives = tuple(drives)
        self.tensors = None if diffusion is None else _cell_tensors(space, diffusion)

    @classmethod
    def on(cls, space: Space, circuits: Sequence[Circuit]) -> "Body":
        """An isotropic one on a space of any kind, with electrodes of any kind."""
        body = cls.__new__(cls)
        body._connect(space, circuits)
        body.tensors = None
        return body

    def _connect(self, space: Space, circuits: Sequence[Circuit]) -> None:
        self.mesh, self.space, self.circuits = space.mesh, space, circuits
        self.V: fem.FunctionSpace = space.V

    @cached_property
    def drives(self) -> tuple[Drive, ...]:
        """The injections. A scan's list only the facets under its sources and its sinks. Collective."""
        facets, drives = self.space.boundary_facets(), []
        for circuit in self.circuits:
            assert circuit.currents is not None
            sides = np.zeros(self.space.size)
            sides[circuit.touched] = np.sign(circuit.currents)[circuit.terminals[circuit.electrodes]]
            ends = (facets[(sides[self.space.facet_nodes(facets)] == side).all(axis=1)] for side in (1, -1))
            drives.append(Drive(next(ends), next(ends), circuit.current))
        return tuple(drives)

    def with_tensors(self, tensors: np.ndarray | None) -> "Body":
        """The same with D (3, 3, cells). A plane has no field along z, so it takes D's part in the plane."""
        body, dim = copy.copy(self), self.space.dim
        body.tensors = None if tensors is None else tensors[:dim, :dim]
        return body

    def conductivity(self, sigma: fem.Function) -> Any:
        """σ D, for a form. Collective."""
        return sigma if self.tensors is None else sigma * self.space.tensor_function(self.tensors)

    def current_density(self, sigma: fem.Function, potential: fem.Function) -> np.ndarray:
        """−σ D ∇u, with shape (dim, cells)."""
        return -self.space.on_cells(sigma) * times(self.tensors, self.space.gradient(potential.x.array))


def whole_mesh(mesh: dolfinx.mesh.Mesh, volume: bool) -> BodyMesh:
    """All ranks' parts of a mesh as one, for a scan. It is numbered as the mesh's input was. Collective."""
    _check_cells(mesh)
    dim, comm = mesh.topology.dim, lasting(mesh.comm)
    if volume != (dim == 3):
        raise InputError(
            "the scan is a volume, so its mesh needs tetrahedra. For a mesh of triangles, give a thickness."
            if volume
            else "the scan is 2D, so its mesh needs triangles. For tetrahedra, give no thickness."
        )
    owned, numbers = mesh.topology.index_map(dim).size_local, mesh.geometry.input_global_indices
    own = numbers, mesh.geometry.x[:, :dim], mesh.topology.original_cell_index[:owned]
    numbers, points, order, cells = (
        np.concatenate(gathered(comm, np.array(part)))
        for part in (*own, numbers[mesh.geometry.dofmaps[0][:owned]])
    )
    numbers, first = np.unique(numbers, return_index=True)
    return BodyMesh(points[first], np.searchsorted(numbers, cells[np.argsort(order)]), {})


def _check_cells(mesh: dolfinx.mesh.Mesh) -> None:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"The mesh is {kind_of(mesh)}. Give a DOLFINx mesh, such as the `mesh` of what "
            "`dolfinx.io.gmsh.read_from_msh` returns."
        )
    shape = mesh.topology.cell_name(), mesh.geometry.dim
    if (
        shape not in (("triangle", 2), ("tetrahedron", 3))
        or mesh.ufl_domain().ufl_coordinate_element().degree > 1
    ):
        raise InputError(
            f"The mesh has {shape[0]} cells in {shape[1]}D. Give straight-sided triangles in 2D "
            "(read a plane mesh with gdim=2) or tetrahedra in 3D."
        )


def require_body(body: object) -> None:
    """Raise InputError unless this is a `Body`. People try their mesh or their scan in its place."""
    if not isinstance(body, Body):
        raise InputError(
            f"The body is {kind_of(body)}. Give `Body(mesh, drives)`, or for a scan `discretise(scan).body`."
        )


def _cell_tensors(space: Space, diffusion: fem.Function) -> np.ndarray:
    V, dim = getattr(diffusion, "function_space", None), space.dim
    if V is None or V.mesh is not space.mesh or V.ufl_element() != space.tensor_function().ufl_element():
        raise InputError(
            f'The diffusion must be a Function in ("DG", 0, ({dim}, {dim})) on the body\'s mesh.'
        )
    tensors = diffusion.x.array.reshape(-1, dim, dim)[V.dofmap.list[: len(space.cell_nodes), 0]]
    lowest = np.linalg.eigvalsh(np.nan_to_num(tensors, posinf=0))[:, 0]
    skew = np.abs(tensors - tensors.mT).max(axis=(1, 2), initial=0)
    if anywhere(space.comm, ~(skew < 1e-6 * lowest)):
        raise InputError("The diffusion tensors must be finite, symmetric and positive in every cell.")
    return np.ascontiguousarray(tensors.transpose(1, 2, 0))


def _circuit(space: Space, drive: Drive, number: int) -> Circuit:
    if drive.current is not None:
        require_positive(f"The current of injection {number}", drive.current)
    source, sink = (space.facet_nodes(np.asarray(f, dtype=np.int32)) for f in (drive.source, drive.sink))
    return Circuit.shunted(space, source, sink, drive.current, number)


def cell_conductivity(space: Space, sigma: fem.Function) -> np.ndarray:
    """The cell means of σ, once it is known to be a positive P1 or DG0 function on the mesh. Collective."""
    V = getattr(sigma, "function_space", None)
    if (
        V is None
        or V.mesh is not space.mesh
        or V.ufl_element() not in (space.V.ufl_element(), space.DG0.ufl_element())
    ):
        raise InputError("The conductivity must be a P1 or DG0 Function on the body's mesh.")
    low, high = extremes(space.comm, sigma.x.array)
    if not 0 < low <= high < np.inf:
        raise InputError(
            f"The conductivity must be positive and finite, but ranges from {low:g} to {high:g}."
        )
    return space.on_cells(sigma)
