"""The Biot-Savart law against closed forms, and against the identity that MREIT rests on."""

import numpy as np
import pytest
from scipy import ndimage

from mreit_fenicsx.constants import MU0
from mreit_fenicsx.errors import InputError
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.simulation import biot_savart, wire_bz
from mreit_fenicsx.simulation.finite_volumes import conduct
from mreit_fenicsx.simulation.slice_field import stream_bz


def test_a_long_wire_and_a_square_loop():
    beside = wire_bz([-50, 0, 0], [50, 0, 0], np.array([0, 0.1, 0]))
    assert beside / MU0 == pytest.approx(1 / (2 * np.pi * 0.1), rel=1e-5)
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]]) / 2
    centre = sum(wire_bz(corners[k - 1], corners[k], np.zeros(3)) for k in range(4))
    assert centre / MU0 == pytest.approx(2 * np.sqrt(2) / np.pi)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_row_of_voxels_is_a_finite_wire(angle):
    turn = np.eye(4)
    turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    grid = Grid((20, 41, 9), turn @ Grid.centred((20, 41, 9), (2e-3, 1e-3, 1.5e-3)).affine)
    density = np.zeros((*grid.shape, 3))
    density[3:15, 5, 2] = turn[:3, 0] / (1e-3 * 1.5e-3)
    ends = grid.to_world(np.array([[2.5, 5, 2], [14.5, 5, 2]]))
    expected = wire_bz(*ends, grid.centres()[:, 20:])
    assert biot_savart(density, grid)[:, 20:] == pytest.approx(expected, rel=2e-3, abs=0)


def test_the_axis_of_a_thick_solenoid():
    inner, outer, half = 0.01, 0.02, 0.01
    grid = Grid.centred((81, 81, 15), (5e-4, 5e-4, 4e-3))
    x, y, z = np.moveaxis(grid.centres(), -1, 0)
    r = np.hypot(x, y)
    winding = (inner < r) & (r < outer) & (abs(z) < half)
    density = np.stack([-y, x, 0 * z], axis=-1) * (winding / np.maximum(r, inner))[..., None]

    def end(s):
        return MU0 / 2 * s * np.log((outer + np.hypot(outer, s)) / (inner + np.hypot(inner, s)))

    expected = end(z[40, 40] + half) - end(z[40, 40] - half)
    assert biot_savart(density, grid)[40, 40] == pytest.approx(expected, rel=0.01, abs=0)


def identity_error(n, volume):
    """The relative error of ∇²Bz = μ0 (σ_x u_y − σ_y u_x), away from the surface of a unit cube."""
    grid = Grid.centred((n, n, n if volume else 1), (1 / n,) * 3)
    offset = grid.centres() - [0.05, -0.03, 0.02 * volume]
    bump = np.exp(-(offset**2).sum(axis=-1) / 0.04)
    sigma, gradient = 1 + bump, -50 * offset * bump[..., None]
    pair = [Electrode((side / 2, side / 8, 0.0), 0.5, 0.5) for side in (-1, 1)]
    density, _ = conduct(sigma, grid, *pair, None if volume else 1.0)
    bz = biot_savart(density, grid) if volume else stream_bz(density, sigma > 0, grid)
    expected = -MU0 * np.cross(gradient, density)[..., 2] / sigma
    core = (abs(grid.centres()) < 0.25).all(axis=-1)
    return np.linalg.norm((ndimage.laplace(bz) * n**2 - expected)[core]) / np.linalg.norm(expected[core])


@pytest.mark.parametrize("volume", [False, True], ids=["stream function", "Biot-Savart"])
def test_the_laplacian_of_bz_meets_the_identity_at_second_order(volume):
    sizes = [16, 24, 32]
    errors = [identity_error(n, volume) for n in sizes]
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(2, abs=0.2)
    assert errors[-1] < 0.03


@pytest.mark.parametrize(
    ("density", "message"), [(np.zeros((4, 4, 4)), "shape"), (np.full((4, 4, 4, 3), np.nan), "NaN")]
)
def test_a_bad_current_density_is_refused(density, message):
    with pytest.raises(InputError, match=f"current_density.*{message}"):
        biot_savart(density, Grid.centred((4, 4, 4), (1.0, 1.0, 1.0)))
