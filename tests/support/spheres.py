"""Three concentric spheres with a current from −x to +x, whose field follows from a Legendre series.

With straight leads the whole circuit is symmetric about the x axis, so Ampère's law gives B on any circle.
"""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.spatial import Delaunay
from scipy.special import roots_legendre

import mreit_fenicsx as mreit
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.scan.body import BodyMesh

RADII, SIGMA = np.array([0.026, 0.033, 0.04]), np.array([0.3, 0.06, 0.5])
CURRENT, PAD = 5e-3, 0.006
EDGE = np.sqrt(1 - (PAD / RADII[-1]) ** 2)  # the cosine of a pad's half angle
# An `Electrode` is a rectangle. This square has the round pad's resistance: their capacities are equal.
SQUARE = 2 / np.pi * PAD / 0.3668


def harmonics(r, n):
    """The potential and the inward current density at radii `r`, if that at the surface is Pₙ."""
    u, flux = np.ones(len(n)), SIGMA[0] * n / RADII[0]
    layers = [(u, 0 * u)]
    # The parts of u are 1 where they are largest in their layer, so that nothing overflows.
    for inner, outer, sigma in zip(RADII, RADII[1:], SIGMA[1:], strict=False):
        growing = ((n + 1) * u + flux * inner / sigma) / (2 * n + 1)
        fading, fall = u - growing, (inner / outer) ** n
        layers = [(a * fall, b * fall) for a, b in layers] + [(growing, fading * fall)]
        fading = fading * fall**2 * inner / outer
        u, flux = growing + fading, sigma * (n * growing - (n + 1) * fading) / outer
    k = np.searchsorted(RADII[:-1], r)
    r, (a, b) = r[..., None], np.moveaxis(np.array(layers)[k], -2, 0)
    a, b = a * (r / RADII[k, None]) ** n, b * (np.append(0, RADII)[k, None] / r) ** (n + 1)
    return (a + b) / flux, SIGMA[k, None] * (n * a - (n + 1) * b) / r / flux


@cache
def inflow():
    """The odd Legendre coefficients of the current into the surface, and their degrees.

    A pad has one potential, so its current is that of least power. It is sought as an even polynomial in t,
    over t, where t² is the distance from the edge.
    """
    n, (t, weights) = np.arange(1, 2000, 2), roots_legendre(400)
    t, weights = t[200:], weights[200:]
    shapes = (weights * legvander(t, 4)[:, ::2].T) @ legvander(EDGE + (1 - EDGE) * t**2, n[-1])[:, n]
    shapes *= (2 * n + 1) * CURRENT / (2 * np.pi * RADII[-1] ** 2)
    power = shapes * harmonics(RADII[-1:], n)[0] / (2 * n + 1) @ shapes.T
    # Only the first shape has a net current.
    return shapes[0] - np.linalg.solve(power[1:, 1:], power[1:, 0]) @ shapes[1:], n


def bz(points):
    """The terms fall as (r / 40 mm)ⁿ, so it is not for points near the surface."""
    applied, n = (values[:60] for values in inflow())
    r = np.linalg.norm(points, axis=-1)
    legendre = legvander(points[..., 0] / r, n[-1] + 1)
    caps = (legendre[..., n - 1] - legendre[..., n + 1]) / (2 * n + 1)
    through = 2 * np.pi * r**2 * ((harmonics(r, n)[1] * caps) @ applied)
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


@cache
def slices(reach):
    """Three tilted slices with gaps, and the mean of Bz over their voxels within `reach` of the centre."""
    grid = mreit.Slices(3, 0.2, 0.008, 0.002, 0.001).grid(mreit.Grid.centred((44, 44, 1), (0.002,) * 3), 0.0)
    centres, gauss = grid.centres(), np.array(list(product((-1, 1), repeat=3))) * 0.002 / np.sqrt(12)
    inner = np.linalg.norm(centres, axis=-1) < reach
    field = np.full(grid.shape, np.nan)
    field[inner] = bz(centres[inner, None] + gauss @ grid.axes.T).mean(axis=1)
    return grid, field


def scan(noise=2e-11, reach=0.024, *, round_pads=False, **body):
    grid, field = slices(reach)
    field = field + np.random.default_rng(0).normal(0, noise, grid.shape)
    source, sink = (mreit.Electrode((side * RADII[-1], 0.0, 0.0), SQUARE, SQUARE) for side in (-1, 1))
    if round_pads:  # as the series has them, which shows in Bz near the skin
        source, sink = (
            mreit.RoundPad(pad.position, 2 * RADII[-1] * np.sqrt(2 - 2 * EDGE)) for pad in (source, sink)
        )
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
    body = {f"{name}_uncertainty": 0.0 for name in ("label", "registration", "electrode")} | body
    return mreit.Scan(
        grid, label(grid.centres()) > 0, (injection,), reference=reference, slice_thickness=0.002, **body
    )
