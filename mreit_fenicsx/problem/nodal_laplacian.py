"""∇²Bz from Bz at the nodes of a mesh. All is collective.

A P1 function has no Laplacian within a cell: all of it lies in the kinks between cells. So we take the
weak one, ∫ f v = −∫ ∇Bz·∇v with a lumped mass, at the inner nodes. At a boundary node that sum is mostly
the flux ∂Bz/∂n. On an irregular mesh f does not converge node by node, but its local means do, across a
jump of σ too, and Harmonic Bz only integrates it.
"""

from dataclasses import replace

import numpy as np

from ..backend.fenicsx import PETSc, ufl
from ..backend.jit import compile_form
from ..backend.linear import assemble, multiply
from ..backend.parallel import anywhere, extremes, triangular_factor
from ..backend.space import Space
from ..errors import InputError
from .imaged import STABILISATION
from .meshed_body import Body
from .nodal_denoise import denoised, local_mean
from .problem import Problem

# Shims reach the third order. Higher degrees than this follow the electrodes' edges, and add error there.
_STRAY_DEGREE = 4
# As for images, a current is weak where it bends Bz over one step by less than this part of the noise,
_NOISE_SHARE = 0.1
# and where the data would have ln σ change by more than this over one step.
_STEEPEST_EDGE = 20.0


class NodalLaplacian:
    """The weak Laplacian of a problem's samples, which must lie at the nodes.

    Arrays hold the owned nodes. `steps` are the local spacing of the nodes, and `stencil` takes Bz to
    steps² ∇²Bz at the `inner` ones, as the five- or seven-point stencil does on a lattice. `values` is that
    product for each injection, and `noise` is that of Bz.
    """

    def __init__(self, problem: Problem) -> None:
        space, samples = problem.body.space, problem.samples
        assert samples is not None
        measured = problem.cell_flags(problem.measured)
        used = space.flag(space.cell_nodes[measured])[: space.owned]
        outer = space.boundary_nodes()
        outer |= space.flag(space.cell_nodes[~measured]) | _near_electrode_edges(problem.body)
        self.inner = ~outer[: space.owned]
        self.noise = np.where(used, samples.noise, 0)
        self.steps = space.masses ** (1 / space.dim)
        self.stencil = _weak_laplacian(space, self.inner * self.steps**2 / space.masses)
        self.values = np.array([multiply(self.stencil, bz) for bz in _less_strays(space, samples.bz, used)])


def has_nodal_samples(problem: Problem) -> bool:
    """Whether the problem has Bz at every node of its measured cells."""
    space, samples = problem.body.space, problem.samples
    if samples is None or anywhere(
        space.comm, not np.array_equal(samples.points, space.points[: space.owned, : space.dim])
    ):
        return False
    used = space.flag(space.cell_nodes[problem.cell_flags(problem.measured)])[: space.owned]
    return not anywhere(space.comm, ~np.isfinite(samples.bz + samples.noise)[:, used])


def with_laplacians(problem: Problem) -> Problem:
    """The problem with the denoised ∇²Bz of its samples, and the stabilisation that such data need."""
    if not has_nodal_samples(problem):
        raise InputError(
            "Harmonic Bz needs Bz at every node of the body's mesh: give the problem "
            "`samples=Samples.at_nodes(body, bz, noise)`. For images, use `discretise` or `reconstruct`."
        )
    space, nodal = problem.body.space, NodalLaplacian(problem)
    if not anywhere(space.comm, nodal.inner):
        raise InputError(
            "No node lies inside the measured cells and clear of the electrodes' edges, so Bz has no "
            "Laplacian. "
            "They must be at least two cells thick: refine the mesh, or use a plane one."
        )
    values = denoised(space, nodal.stencil, nodal.inner, nodal.values, nodal.noise) / nodal.steps**2
    # Where σ is held at the rim, 0 gives a smaller error there than the values continued from inside.
    held = problem.rim_nodes()[: space.owned] & (not problem.free_rim)
    cells = problem.cell_flags(problem.measured) & problem.cell_flags(problem.region)

    def on_cells(at_nodes: np.ndarray) -> np.ndarray:
        return space.mean @ space.with_ghosts(at_nodes)

    laplacians = [cells * on_cells(~held * _continued(space, f, nodal.inner)) for f in values]
    steps = on_cells(nodal.steps)
    weak = [
        np.hypot(_NOISE_SHARE * on_cells(noise) / steps, f * steps / _STEEPEST_EDGE) / problem.mu0
        for f, noise in zip(laplacians, nodal.noise, strict=True)
    ]
    return replace(
        problem,
        laplacians=[space.cell_function(f) for f in laplacians],
        # Along an insulated boundary all currents are parallel, and the exact inverse magnifies any error.
        stabilisation=problem.stabilisation or STABILISATION,
        weak_currents=problem.weak_currents or [space.cell_function(current) for current in weak],
    )


def _continued(space: Space, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The `known` values, and their means in the two layers of nodes beyond them."""
    for _ in range(2):
        values = np.where(known, values, local_mean(space, values, known))
        known = space.flag(space.cell_nodes[space.mean @ space.with_ghosts(known) > 0])[: space.owned]
    return values


def _near_electrode_edges(body: Body) -> np.ndarray:
    """The nodes of the cells at an electrode's edge.

    There Bz goes like the root of the distance, and on any mesh its weak Laplacian would put σ 20% off.
    """
    space, boundary = body.space, body.space.boundary_facets()
    near = np.zeros(space.size, dtype=bool)
    for drive in body.drives:
        covered = np.isin(boundary, np.r_[drive.source, drive.sink])
        under, beside = (space.flag(space.facet_nodes(boundary[part])) for part in (covered, ~covered))
        near |= under & beside
    return space.flag(space.cell_nodes[space.mean @ near > 0])


def _weak_laplacian(space: Space, scales: np.ndarray) -> PETSc.Mat:
    """−∫ ∇Bz·∇v, with its rows times `scales`."""
    bz, v = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
    matrix = assemble(compile_form(-ufl.inner(ufl.grad(bz), ufl.grad(v)) * ufl.dx))
    rows = matrix.createVecLeft()
    rows.setArray(scales)
    matrix.diagonalScale(rows)
    return matrix


def _less_strays(space: Space, bz: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Bz less its nearest harmonic polynomial at the `used` nodes, and 0 at the others.

    That leaves the true Laplacian as it is. But on an irregular mesh the weak one errs in proportion to the
    field's curvature, and a stray field may have far more of that than the body's own.
    """
    points, weights = space.points[: space.owned][used], np.sqrt(space.masses[used])
    low, high = np.transpose([extremes(space.comm, axis) for axis in points.T])
    basis = _harmonic_polynomials((2 * points - low - high) / np.max(high - low), space.dim)
    factor = triangular_factor(space.comm, (np.vstack([basis, bz[:, used]]) * weights).T)
    # A few layers of nodes cannot tell all polynomials apart; the cut-off is well above round-off.
    amounts = np.linalg.lstsq(factor[:, : len(basis)], factor[:, len(basis) :], rcond=1e-10)[0]
    rest = np.zeros_like(bz)
    rest[:, used] = bz[:, used] - amounts.T @ basis
    return rest


def _harmonic_polynomials(points: np.ndarray, dim: int) -> np.ndarray:
    """The solid harmonics as rows, by Legendre's recurrence. A plane has those without z."""
    x, y, z = points.T
    rows, radii = [], x * x + y * y + z * z
    for m in range(_STRAY_DEGREE + 1):
        last, solid = 0 * z, (x + 1j * y) ** m
        for n in range(m, (_STRAY_DEGREE if dim == 3 else m) + 1):
            rows += [solid.real, solid.imag] if m else [solid.real]
            last, solid = solid, ((2 * n + 1) * z * solid - (n + m) * radii * last) / (n + 1 - m)
    return np.array(rows)
