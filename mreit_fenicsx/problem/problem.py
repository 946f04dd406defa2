"""The inverse problem."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..backend.fenicsx import fem
from ..backend.parallel import anywhere, extremes
from ..backend.same_input import require_same
from ..constants import MU0
from ..errors import InputError, require_positive
from ..messages import kind_of
from .meshed_body import Body, require_body
from .samples import Samples

_GIVE_BZ = "To start from Bz itself, give `samples=Samples.at_nodes(body, bz, noise)` instead."


@dataclass(frozen=True, eq=False)
class Problem:
    """The inverse problem on a mesh: find σ from Bz, given σ at the rim. Creating it is collective.

    Give Bz as `samples=Samples.at_nodes(body, bz, noise)`, which serves every method. The Harmonic Bz
    methods derive ∇²Bz from it and denoise that, unless there are `laplacians`.

    Args:
        body: the mesh and its injections.
        laplacians: for Harmonic Bz, if you know it by other means: ∇²Bz = μ₀ (∂y Jx − ∂x Jy) of each
            injection, in T/m², as a DG0 function that is 0 near the rim. They are used as they are. Do not
            differentiate a finite element Bz for them: its Laplacian lies between the cells.
        samples: Bz itself, with its noise.
        background: σ at the rim, in S/m.
        mu0: μ₀, in the units of Bz, the currents and the mesh. The default is in SI units.
        stabilisation: currents at a smaller angle than this, in radians, count as parallel. With
            `laplacians`, 0 gives the paper's exact inverse. Derived ones need some, so there 0 means 0.15.
        weak_currents: for each injection, the current density (DG0, in A/m²) below which its data are mostly
            noise. For derived laplacians, the default follows from the noise.
        region: this rank's cells in which σ is unknown. It equals `background` in the others.
        measured: in a volume, this rank's cells that have data. Above and below them σ is continued along z,
            and the samples there are ignored.
        free_rim: σ is unknown at the rim too, and is found up to a factor: it is `background` at one node.
    """

    body: Body
    laplacians: Sequence[fem.Function] = ()
    _: KW_ONLY
    samples: Samples | None = None
    background: float = 1.0
    mu0: float = MU0
    stabilisation: float = 0.0
    weak_currents: Sequence[fem.Function] = ()
    region: np.ndarray | None = None
    measured: np.ndarray | None = None
    free_rim: bool = False

    def __post_init__(self) -> None:
        require_body(self.body)
        if not isinstance(self.samples, Samples | None):
            raise InputError(f"The samples are {kind_of(self.samples)}. {_GIVE_BZ}")
        require_same(
            self.body.space.comm,
            background=self.background,
            mu0=self.mu0,
            stabilisation=self.stabilisation,
            free_rim=self.free_rim,
            given={name: getattr(self, name) is not None for name in ("samples", "region", "measured")},
            functions=[f for f in (self.laplacians, self.weak_currents) if not isinstance(f, Samples)],
        )
        require_positive("The background conductivity", self.background)
        require_positive("mu0", self.mu0)
        require_positive("The stabilisation", self.stabilisation, or_zero=True)
        space, count = self.body.space, len(self.body.circuits)
        if isinstance(self.laplacians, Samples):
            raise InputError("Give the samples by their keyword: Problem(body, samples=...).")
        for name, functions, remedy in (
            ("laplacians", self.laplacians, _GIVE_BZ),
            ("weak_currents", self.weak_currents, "Interpolate them."),
        ):
            if len(functions) not in (0, count):
                raise InputError(
                    f"There are {len(functions)} {name} for {count} injections; give one for each."
                )
            for function in functions:
                V = getattr(function, "function_space", None)
                if V is None or V.mesh is not space.mesh or V.ufl_element() != space.DG0.ufl_element():
                    raise InputError(f"The {name} must be DG0 functions on the body's mesh. {remedy}")
                if anywhere(space.comm, ~np.isfinite(function.x.array)):
                    raise InputError(f"The {name} hold NaN or infinity; put 0 where there are no data.")
        if self.measured is not None:
            unmeasured = ~self.cell_flags(self.measured)
            if space.dim == 2 or anywhere(
                space.comm, [space.on_cells(f)[unmeasured] for f in self.laplacians]
            ):
                raise InputError("`measured` is for volumes, and the laplacians must be 0 outside its cells.")
        if self.samples is not None and len(self.samples.bz) != count:
            raise InputError(
                f"The samples hold {len(self.samples.bz)} Bz for {count} injections; give one for each."
            )

    def curls(self) -> np.ndarray:
        """The data ∇²Bz / μ₀, which are −curl J along z, with shape (injections, cells).

        :meta private:
        """
        return np.array([self.body.space.on_cells(laplacian) for laplacian in self.laplacians]) / self.mu0

    def cell_flags(self, cells: np.ndarray | None) -> np.ndarray:
        """For each owned cell, whether it is among `cells`. None means all.

        :meta private:
        """
        owned = np.arange(len(self.body.space.cell_nodes))
        return np.ones(len(owned), dtype=bool) if cells is None else np.isin(owned, cells)

    def known_nodes(self) -> np.ndarray:
        """Where σ is `background`: outside the region, and on the rim or else at one node. Collective.

        :meta private:
        """
        space = self.body.space
        known = space.flag(space.cell_nodes[~self.cell_flags(self.region)])
        if not self.free_rim:
            return known | self.rim_nodes()
        if anywhere(space.comm, known):
            return known
        inner = space.flag(space.cell_nodes[self.cell_flags(self.measured)])
        centre = [np.mean(extremes(space.comm, axis[inner])) for axis in space.points.T]
        # Unequal weights break the ties of a lattice, so that any number of ranks find the same node.
        distances = np.where(inner, np.abs(space.points - centre - 1e-7) @ (1, np.e / 2, np.pi / 2), np.inf)
        return distances == extremes(space.comm, distances)[0]

    def rim_nodes(self) -> np.ndarray:
        """The nodes on the boundary of every slice. Collective.

        :meta private:
        """
        return self.body.space.boundary_nodes(lids=False)


def require_problem(problem: object) -> None:
    """Raise InputError unless this is a `Problem`. People try a scan in its place."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {kind_of(problem)}. For a scan, call `reconstruct(scan, method)`. "
            "On a mesh, give `Problem(body, samples=Samples.at_nodes(body, bz, noise))`."
        )
