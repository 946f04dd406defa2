"""The weak forms."""

from collections.abc import Sequence
from typing import Any

from ..backend.fenicsx import fem, ufl

# Keeps 0/0 at 0 where there is neither current nor data.
_TINY = 1e-100


def _dx(V: fem.FunctionSpace) -> ufl.Measure:
    """On voxels, the rule of their corners, as in `VoxelSpace`."""
    return ufl.dx(scheme="GLL", degree=1) if V.mesh.topology.cell_name() == "hexahedron" else ufl.dx


def conduction(sigma: Any, V: fem.FunctionSpace) -> ufl.Form:
    """b(u, v; σ) = ∫ σ ∇u·∇v, where σ may be a tensor."""
    return ufl.inner(sigma * ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * _dx(V)


def poisson(anisotropy: Sequence[Any], V: fem.FunctionSpace) -> ufl.Form:
    """∫ Σ_d anisotropy_d ∂_d ln σ ∂_d v."""
    m, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    return sum(weight * m.dx(d) * v.dx(d) for d, weight in enumerate(anisotropy)) * _dx(V)


def poisson_load(field: tuple[Any, Any], V: fem.FunctionSpace) -> ufl.Form:
    """∫ 𝒱·∇v for an in-plane field that is constant on each cell."""
    v = ufl.TestFunction(V)
    return (field[0] * v.dx(0) + field[1] * v.dx(1)) * ufl.dx(degree=1)


def log_gradient(
    sigma: Any,
    gradients: Sequence[Any],
    data: Sequence[Any],
    weak_currents: Sequence[Any],
    stabilisation: Any,
) -> tuple[Any, Any]:
    """The paper's 𝒱 ≈ ∇ln σ, from σ (∂y u_j, −∂x u_j)·𝒱 = data_j = ∇²Bz_j / μ₀.

    The equations are scaled to unit rows, unless the current is weak, and solved by least squares
    damped by `stabilisation`. This is plain arithmetic, so it serves UFL expressions and arrays alike.
    """
    xx = yy = xy = x = y = 0.0
    floor = 1 / (stabilisation**2 + _TINY)  # a row of a weak current has the length `stabilisation`
    for gradient, value, weak in zip(gradients, data, weak_currents, strict=True):
        a, b = sigma * gradient[1], -sigma * gradient[0]
        weight = 1 / (a * a + b * b + (weak * weak * floor + _TINY))
        wa, wb = weight * a, weight * b
        xx, yy, xy, x, y = xx + wa * a, yy + wb * b, xy + wa * b, x + wa * value, y + wb * value
    # The damping reaches stabilisation² where the system is singular, and leaves the rest unbiased.
    damping = stabilisation**4 / (xx * yy - xy * xy + (stabilisation**2 + _TINY))
    xx, yy = xx + damping, yy + damping
    inverse = 1 / (xx * yy - xy * xy + _TINY)
    return (yy * x - xy * y) * inverse, (xx * y - xy * x) * inverse


def stream(m: fem.Function, tensor: Any, bz: Any, v: Any) -> ufl.Form:
    """∫ C ∇Bz·∇v / det C, for the conductivity C = exp(m) · tensor."""
    return ufl.exp(-m) / ufl.det(tensor) * ufl.inner(tensor * ufl.grad(bz), ufl.grad(v)) * ufl.dx(degree=1)


def ampere(current: Any, v: Any) -> ufl.Form:
    """∫ (−Jy, Jx)·∇v: the load of ∫ ∇Bz·∇v / μ₀ in a plane body."""
    return ufl.inner(ufl.perp(current), ufl.grad(v)) * ufl.dx


def source(laplacian: fem.Function, v: Any) -> ufl.Form:
    """−∫ f v: the load of ∫ ∇w·∇v for ∇²w = f."""
    return -laplacian * v * ufl.dx


def paired(
    stiffness: Any, pull: Any, compliance: Any, screening: Any, unit: Any, pairs: fem.FunctionSpace
) -> ufl.Form:
    """∫ ∇x·stiffness ∇v + pull x v, plus a screened inverse Laplacian on x, by way of its potential p."""
    (x, p), (v, w) = ufl.TrialFunction(pairs), ufl.TestFunction(pairs)
    penalty = ufl.inner(stiffness * ufl.grad(x), ufl.grad(v)) + pull * x * v
    return (
        penalty
        + unit
        * (p * v + x * w - unit * compliance * (ufl.inner(ufl.grad(p), ufl.grad(w)) + screening * p * w))
    ) * ufl.dx
