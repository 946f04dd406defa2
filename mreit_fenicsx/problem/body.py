"""A mesh with electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.fenicsx import dolfinx, fem
from ..backend.parallel import extremes
from ..backend.space import Space
from ..errors import InputError, require_positive
from .electrodes import Terminals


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

    `V` is the P1 space of potentials and conductivities.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, drives: Sequence[Drive]) -> None:
        shape = mesh.topology.cell_name(), mesh.geometry.dim
        if (
            shape not in (("triangle", 2), ("tetrahedron", 3))
            or mesh.ufl_domain().ufl_coordinate_element().degree > 1
        ):
            raise InputError(
                f"The mesh has {shape[0]} cells in {shape[1]}D. Give straight-sided triangles in 2D "
                "(read a plane mesh with gdim=2) or tetrahedra in 3D."
            )
        if not drives:
            raise InputError("There are no injections; give at least one Drive.")
        self.mesh, self.drives = mesh, tuple(drives)
        self.space = Space(mesh)
        self.V: fem.FunctionSpace = self.space.V
        self.terminals = [_terminals(self.space, drive, number) for number, drive in enumerate(drives, 1)]


def _terminals(space: Space, drive: Drive, number: int) -> Terminals:
    if drive.current is not None:
        require_positive(f"The current of injection {number}", drive.current)
    source, sink = (space.facet_nodes(np.asarray(f, dtype=np.int32)) for f in (drive.source, drive.sink))
    return Terminals.between(space, source, sink, drive.current, number)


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
