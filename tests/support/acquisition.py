"""A disc with a dark spot, whose Bz has a kink, as a scanner would image it."""

import numpy as np

GAMMA, TIME = 2.6752218744e8, 0.03
X, Y = np.mgrid[-1:1:64j, -1:1:56j][..., None]
MASK = np.hypot(X, Y) < 0.85
BZ = 3e-7 * (X + 0.4 * X * Y + 0.5 * np.maximum(0.4 - np.hypot(X - 0.2, Y), 0))
SIGNAL = 50 * MASK * (1 - 0.5 * (np.hypot(X + 0.3, Y - 0.2) < 0.25)) * np.exp(1j * (2 * X + Y * Y))


def noise(rng, shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def image(rng, sign, bz=BZ, signal=SIGNAL):
    clean = signal * np.exp(1j * sign * GAMMA * TIME * bz)
    return clean + noise(rng, clean.shape)


def standard_error(bz, level, truth=BZ):
    """The error of `bz` in units of its stated noise, which is 1 if both are right."""
    assert np.isfinite(bz[MASK]).all()
    error = (bz - truth)[MASK]
    return np.std((error - np.median(error)) / level[MASK])
