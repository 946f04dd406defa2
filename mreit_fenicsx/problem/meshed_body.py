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
    """One injection on a mesh.

    Args:
        source: this rank's boundary facets through which the current enters, as `MeshTags.find` gives them.
        sink: those through which it leaves.
        current: in A in a volume, and in A per metre of thickness on a plane. With None, the electrodes are
            held at 1 V and 0 V instead.
    """

    source: np.ndarray
    sink: np.ndarray
    current: float | None = None


class Body:
    """A DOLFINx mesh and the injections into it. Creating it is collective.

    Args:
        mesh: straight-sided triangles in 2D, or tetrahedra, in m.
        drives: one for each injection.
        diffusion: a DG0 function of symmetric positive tensors D. The body then conducts as σ D, the methods
            find the factor σ, and error bounds are in the seminorm that D weights.

    Attributes:
        V: the P1 space of potentials, conductivities and Bz.

    Example:
        A unit square of 0.5 S/m, with 1 mA per metre of thickness from left to right, needs 2 mV.

        >>> from mpi4py import MPI
        >>> from dolfinx import fem, mesh
        >>> import mreit_fenicsx as mreit
        >>> square = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
        >>> left = mesh.locate_entities_boundary(square, 1, lambda x: x[0] < 1e-9)
        >>> right = mesh.locate_entities_boundary(square, 1, lambda x: x[0] > 1 - 1e-9)
        >>> body = mreit.Body(square, [mreit.Drive(left, right, current=1e-3)])
        >>> sigma = fem.Function(body.V)
        >>> sigma.x.array[:] = 0.5
        >>> model = mreit.ShuntModel(body)
        >>> (potential,) = model.solve(sigma)
        >>> print(model.voltages.round(6))
        [0.002]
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
        """An isotropic body on a space of any kind, with electrodes of any kind.

        :meta private:
        """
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
        """The same body with D (3, 3, cells). A plane has no field along z, and takes D's part in it.

        :meta private:
        """
        body, dim = copy.copy(self), self.space.dim
        body.tensors = None if tensors is None else tensors[:dim, :dim]
        return body

    def conductivity(self, sigma: fem.Function) -> Any:
        """Give the coefficient of the conduction form. Collective.

        Args:
            sigma: a scalar function on the mesh.

        Returns:
            σ D as a UFL expression, or `sigma` itself if the body is isotropic.
        """
        return sigma if self.tensors is None else sigma * self.space.tensor_function(self.tensors)

    def current_density(self, sigma: fem.Function, potential: fem.Function) -> np.ndarray:
        """Compute the current density J = −σ D ∇u.

        Args:
            sigma: the conductivity in S/m, as a P1 or DG0 function.
            potential: u in V, as a function in `V`.

        Returns:
            J in A/m², with shape (dimensions, this rank's cells).
        """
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
