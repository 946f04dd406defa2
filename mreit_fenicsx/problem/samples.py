"""Bz as it was measured: values with a noise, each a linear functional of the field."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..backend.fenicsx import PETSc, fem
from ..backend.linear import from_entries
from ..backend.parallel import anywhere
from ..backend.same_input import require_same
from ..errors import InputError, require_positive
from .meshed_body import Body, require_body

_DEEP = 16  # samples; nothing that depends on the depth reaches so far


@dataclass(frozen=True, eq=False)
class Samples:
    """The values of Bz that this rank holds, with their noise. Make them with `Samples.at_nodes`.

    Attributes:
        operator: the matrix that takes a P1 function on the body to the samples.
        points: where they lie, in m, with shape (samples, dimensions).
        bz: their values in T, with shape (injections, samples).
        noise: the standard deviation of each, in T. It is infinite where there is no measurement.
        spacing: the typical distance between samples, in m.
        voxels: for samples of an image, their indices in it, with shape (samples, 3).
        steps: for those, the two distances between pixels in a slice, in m.
        scatter: a draw of the noise alone, shaped like `bz`, if the measurement was repeated.
    """

    operator: PETSc.Mat | None
    points: np.ndarray
    bz: np.ndarray
    noise: np.ndarray
    spacing: float
    _: KW_ONLY
    voxels: np.ndarray | None = None
    steps: np.ndarray | None = None
    scatter: np.ndarray | None = None

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """`voxels` and `steps`, or else those of a grid that is about as fine as the samples.

        :meta private:
        """
        if self.voxels is not None and self.steps is not None:
            return self.voxels, self.steps
        voxels = np.zeros((len(self.points), 3), dtype=int)
        voxels[:, : self.points.shape[1]] = np.floor(self.points / self.spacing + 1 / np.pi)
        return voxels, np.full(2, self.spacing)

    @classmethod
    def at_nodes(cls, body: Body, bz: Sequence[fem.Function], noise: float) -> "Samples":
        """Take Bz at the nodes of a body, for `fit` and the Harmonic Bz methods. Collective.

        Args:
            body: the mesh and its injections.
            bz: Bz of each injection in T, as a function in `body.V`. It may include a harmonic stray field.
            noise: the standard deviation of each nodal value, in T. The values' errors are taken to be
                independent. With 0, Harmonic Bz does not denoise.

        Returns:
            The `samples` of a `Problem`.
        """
        require_body(body)
        space = body.space
        require_positive("The noise", noise, or_zero=True)
        if not isinstance(bz, Iterable) or isinstance(bz, fem.Function):
            raise InputError("Bz must be given as a list, with one function for each injection.")
        if not all(
            isinstance(b, fem.Function)
            and b.function_space.mesh is space.mesh
            and b.ufl_element() == space.V.ufl_element()
            for b in bz
        ):
            raise InputError(
                "Bz must be given as P1 functions on the body's mesh; interpolate it into body.V."
            )
        require_same(space.comm, bz=bz, noise=noise)
        values = np.array([b.x.array[: space.owned] for b in bz])
        if anywhere(space.comm, ~np.isfinite(values)):
            raise InputError("Bz holds NaN or infinity; give a value at every node.")
        nodes = space.global_nodes
        identity = from_entries(
            space.comm, sparse.eye_array(space.owned, format="coo"), nodes, nodes, (space.owned,) * 2
        )
        spacing = (space.integral(np.ones_like(space.volumes)) / space.index_map.size_global) ** (
            1 / space.dim
        )
        points = space.points[: space.owned, : space.dim]
        return cls(identity, points, values, np.full_like(values, noise), float(spacing))


def depths_below(surface: np.ndarray, points: np.ndarray, spacing: float) -> np.ndarray:
    """The distance of each point from the nearest of the `surface`, for samples `spacing` apart.

    Deep inside it is given as infinite. There it does not matter, and is slow to find.
    """
    tree = KDTree(surface, compact_nodes=False, balanced_tree=False)  # five times as quick far from a surface
    return tree.query(points, distance_upper_bound=_DEEP * spacing)[0].reshape(len(points))
