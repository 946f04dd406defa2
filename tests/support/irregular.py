"""Irregular meshes of the unit square and cube, and a body on them whose Bz has a closed form."""

import numpy as np
from bodies import COMM, function, side

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import dolfinx


def scatter(x, seed):
    """Uniform in [0, 1), and a function of the position alone, so the same on any number of ranks."""
    mixed = np.rint(1e6 * x).astype(np.uint64).T @ np.array([1, 2**21, 2**42], np.uint64) + np.uint64(seed)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(factor)
    return mixed / 2.0**64


def irregular_body(dim, cells, comm=COMM, length=1.0, half_width=1.0):
    """Cells that grow threefold along x, with shaken nodes. The currents of 1 run along x and along y."""
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(comm, *[cells] * dim)
    drives = [mreit.Drive(*(side(mesh, a, end, 0.5, half_width) for end in (0, 1)), 1.0) for a in (0, 1)]
    x = mesh.geometry.x
    shifts = np.transpose([scatter(x.T, 1000 * axis) - 0.5 for axis in range(3)])
    x += 0.4 / cells * shifts * (np.abs(x - 0.5) < 0.499)
    x[:, 0] = (x[:, 0] + x[:, 0] ** 2) / 2
    x *= length
    return mreit.Body(mesh, drives)


def profile(t, height):
    return 1 + height * np.cos(2 * np.pi * t)


def product(x):
    """σ = a(x) b(y). Between whole sides, the currents are b(y) along x and a(x) along y."""
    return profile(x[0], 0.3) * profile(x[1], -0.4)


def product_bz(body, noise=0.0, stray=lambda x: 0, length=1.0, heights=(0.3, -0.4)):
    """Its Bz / μ₀, which in a volume is right up to a harmonic field."""

    def field(x, j):
        t, height = x[1 - j], heights[1 - j]
        errors = noise * np.sqrt(12) * (scatter(x, 7000 + 1000 * j) - 0.5)
        return (-1) ** j * (t + height * np.sin(2 * np.pi * t) / (2 * np.pi)) + stray(x) + errors

    return [function(body.V, lambda x, j=j: field(x / length, j)) for j in (0, 1)]
