"""Three concentric spheres with a current from −x to +x, whose field follows from a Legendre series.

With straight leads the whole circuit is symmetric about the x axis, so Ampère's law gives B on any circle.
"""

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import eval_legendre

import mreit_fenicsx as mreit
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.scan.anatomy import BodyMesh

RADII, SIGMA = np.array([0.026, 0.033, 0.04]), np.array([0.3, 0.06, 0.5])
CURRENT, PAD = 5e-3, 0.006


def bz(points):
    r = np.linalg.norm(points, axis=-1)
    cosine, through, edge = points[..., 0] / r, 0.0, np.sqrt(1 - (PAD / RADII[-1]) ** 2)
    for n in range(1, 80, 2):

        def cap(x, n=n):
            return (eval_legendre(n - 1, x) - eval_legendre(n + 1, x)) / (2 * n + 1)

        # The potential and the radial current of the inner sphere's rⁿ, carried out to the surface.
        u, flux = 1.0, SIGMA[0] * n / RADII[0]
        radial = flux * (r / RADII[0]) ** (n - 1)
        for inner, outer, sigma in zip(RADII, RADII[1:], SIGMA[1:], strict=False):
            growing = ((n + 1) * u + flux * inner / sigma) / (2 * n + 1)
            here = np.append(np.maximum(r, inner), outer)
            a, b = growing * (here / inner) ** n, (u - growing) * (inner / here) ** (n + 1)
            fluxes = sigma * (n * a - (n + 1) * b) / here
            u, flux, radial = a[-1] + b[-1], fluxes[-1], np.where(r > inner, fluxes[:-1], radial)
        applied = (2 * n + 1) * cap(edge) * CURRENT / (2 * np.pi * RADII[-1] ** 2 * (1 - edge))
        through = through + 2 * np.pi * r**2 * applied * radial / flux * cap(cosine)
    return MU0 * through * points[..., 1] / (2 * np.pi * np.sum(points[..., 1:] ** 2, axis=-1))


def label(points):
    return (np.searchsorted(RADII, np.linalg.norm(points, axis=-1)) + 1) % 4


def labels(size):
    grid = mreit.Grid.centred((2 * round(0.042 / size),) * 3, (size,) * 3)
    return mreit.Volume(label(grid.centres()), grid)


def mesh(size):
    """Points on shells, three of which are the spheres."""
    shells = [np.zeros((1, 3))]
    for inner, outer in zip([0, *RADII], RADII, strict=False):
        for r in np.linspace(inner, outer, round((outer - inner) / size) + 1)[1:]:
            k = np.arange(count := round(14 * (r / size) ** 2)) + 0.5
            z, turn = 1 - 2 * k / count, np.exp(1j * (2.399963 * k + 1e3 * r))
            shells.append(
                r * np.column_stack([np.sqrt(1 - z**2) * turn.real, np.sqrt(1 - z**2) * turn.imag, z])
            )
    points = np.vstack(shells)
    cells = Delaunay(points).simplices
    radii = np.linalg.norm(points, axis=1)[cells].mean(axis=1)
    return BodyMesh(points, cells, {}, np.searchsorted(RADII, radii - 1e-6) + 1)


def scan(noise=2e-11, reach=0.024, **body):
    """Three tilted slices with gaps, with Bz within `reach` of the centre."""
    grid = mreit.Slices(3, 0.2, 0.008, 0.002, 0.001).grid(mreit.Grid.centred((44, 44, 1), (0.002,) * 3), 0.0)
    centres = grid.centres()
    inner = np.linalg.norm(centres, axis=-1) < reach
    field = np.full(grid.shape, np.nan)
    field[inner] = bz(centres[inner]) + np.random.default_rng(0).normal(0, noise, inner.sum())
    source, sink = (mreit.Electrode((side * RADII[-1], 0.0, 0.0), 2 * PAD, 1.7 * PAD) for side in (-1, 1))
    lead = np.array([(RADII[-1] + 0.001, 0, 0), (0.06, 0, 0), (0.2, 0, 0), (3, 0, 0), (3, 0, 3)])
    injection = mreit.Injection(
        CURRENT,
        source,
        sink,
        field,
        np.full(grid.shape, noise),
        source_lead=lead * (-1, 1, 1),
        sink_lead=lead,
    )
    reference = mreit.Reference(SIGMA[0], label=1)
    return mreit.Scan(
        grid, label(centres) > 0, (injection,), reference=reference, slice_thickness=0.002, **body
    )
