"""The weak forms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.fenicsx import basix, fem, ufl

# Keeps 0/0 at 0 where there is neither current nor data.
_TINY = 1e-100


def conduction(sigma: Any, u: Any, v: Any) -> ufl.Form:
    """∫ σ∇u·∇v, the body's term of the complete electrode model. σ may be a tensor."""
    return ufl.inner(sigma * ufl.grad(u), ufl.grad(v)) * _dx(v.ufl_function_space())


def contact(admittance: fem.Function, drop: Any, test_drop: Any, cells: np.ndarray) -> ufl.Form:
    """Σ_l ∫ (u − U_l)(v − V_l) / z_l over electrode l, the contacts' term, for the drops u − U and v − V.

    Each electrode's area is lumped at the nodes that it touches, so that neither a pad's edge nor a needle
    need follow the mesh. `admittance` is that area over z, for each node's volume. It is 0 beyond `cells`.
    """
    V = admittance.function_space
    nodes = V.element.interpolation_points
    weights = np.full(len(nodes), basix.cell.volume(V.mesh.basix_cell()) / len(nodes))
    at_nodes = {"quadrature_rule": "custom", "quadrature_points": nodes, "quadrature_weights": weights}
    return admittance * drop * test_drop * ufl.dx(1, subdomain_data=[(1, cells)], metadata=at_nodes)


def stream(m: Any, tensor: Any, bz: Any, v: Any) -> ufl.Form:
    """The conjugate of `conduction` in a plane, for the current's stream function and σ = exp(m) · tensor."""
    return conduction(ufl.exp(-m) / ufl.det(tensor) * tensor, bz, v)


def cell_centred(sigma: fem.Function, u: Any, v: Any) -> ufl.Form:
    """`conduction` for a potential that is constant in each voxel: two half voxels in series at each face."""
    mesh = sigma.function_space.mesh
    distance = ufl.Jacobian(mesh)("+").T * ufl.FacetNormal(mesh)("+")
    return ufl.jump(u) * ufl.jump(v) / (ufl.avg(1 / sigma) * ufl.sqrt(distance**2)) * ufl.dS(degree=0)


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


def ampere(current: Any, v: Any) -> ufl.Form:
    """∫ (−Jy, Jx)·∇v: the load of ∫ ∇Bz·∇v / μ₀ in a plane body."""
    return ufl.inner(ufl.perp(current), ufl.grad(v)) * ufl.dx


def source(laplacian: fem.Function, v: Any) -> ufl.Form:
    """−∫ f v: the load of ∫ ∇w·∇v for ∇²w = f."""
    return -laplacian * v * ufl.dx


def paired(
    stiffness: Any, tikhonov: Any, compliance: Any, screening: Any, unit: Any, pairs: fem.FunctionSpace
) -> ufl.Form:
    """∫ ∇x·stiffness ∇v + tikhonov x v, plus a screened inverse Laplacian on x, by way of its potential p."""
    (x, p), (v, w) = ufl.TrialFunction(pairs), ufl.TestFunction(pairs)
    penalty = ufl.inner(stiffness * ufl.grad(x), ufl.grad(v)) + tikhonov * x * v
    return (
        penalty
        + unit
        * (p * v + x * w - unit * compliance * (ufl.inner(ufl.grad(p), ufl.grad(w)) + screening * p * w))
    ) * ufl.dx


def _dx(V: fem.FunctionSpace) -> ufl.Measure:
    """On voxels, the rule of their corners, which couples each node to six others. Else an exact one."""
    if V.mesh.topology.cell_name() == "hexahedron":
        return ufl.dx(scheme="GLL", degree=1)
    return ufl.dx(degree=2 * (V.ufl_element().degree - 1))
