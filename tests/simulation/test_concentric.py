"""The series for concentric spheres, which other tests take as the truth."""

import numpy as np
import pytest
from concentric import Spheres


@pytest.mark.parametrize("impedance", [0, 1])
def test_small_pads_on_a_uniform_ball_have_the_resistance_of_discs(impedance):
    """A disc of radius a adds 1/(4σa), or 8/(3π²σa) if its current is uniform, to that of the ball."""
    radius, sigma, a = 0.04, 0.5, 0.003
    ball = Spheres((radius, 0.02), (sigma, sigma), (((-1, 0, 0), (1, 0, 0)),), 2 * a, impedance)
    disc = 8 / (3 * np.pi**2) if impedance else 1 / 4
    # The ball's Green's function, less its pole, has ln(2R / distance) in it. This is that term's mean.
    logarithm = np.log(2 * radius / a) + (1 / 4 if impedance else 3 / 2 - 2 * np.log(2))
    expected = 2 / sigma * (disc / a + (logarithm - 1 + np.log(2)) / (4 * np.pi * radius))
    assert ball.resistances[0] - 2 * impedance / (np.pi * a**2) == pytest.approx(expected, rel=3e-3)
