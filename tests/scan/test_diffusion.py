"""Tensors are always usable, whatever the image holds."""

from dataclasses import replace

import numpy as np
import pytest
from picture_subjects import make_ball

from mreit_fenicsx import Diffusion, Grid, InputError
from mreit_fenicsx.problem.axial import AxialView

GRID = Grid.centred((12, 10, 8), (2e-3, 2e-3, 3e-3))
FIBRE = 1e-9 * np.array([[1.4, 0.35, -0.2], [0.35, 0.7, 0.1], [-0.2, 0.1, 0.5]])


def uniform(tensor=FIBRE, grid=GRID):
    return np.tile(tensor, (*grid.shape, 1, 1))


def test_noisy_tensors_are_repaired_and_counted_and_the_others_kept():
    rng = np.random.default_rng(0)
    noise = 2e-10 * rng.normal(size=(*GRID.shape, 3, 3))
    values = uniform() + noise + noise.mT
    spectrum = np.linalg.eigvalsh(values)
    empty = spectrum.sum(axis=-1) < 0.01 * np.trace(FIBRE)
    flawed = ~empty & (20 * spectrum[..., 0] < spectrum[..., 2])
    diffusion = Diffusion(values, GRID)
    assert diffusion.repairs(GRID.centres().reshape(-1, 3)) == (empty.size, flawed.sum(), empty.sum())
    assert flawed.mean() > 0.2
    found = diffusion.at(GRID.centres())
    np.testing.assert_allclose(found[~flawed & ~empty], values[~flawed & ~empty], atol=1e-20)
    np.testing.assert_allclose(np.linalg.eigvalsh(found)[flawed, 2], spectrum[flawed, 2])
    anywhere = np.linalg.eigvalsh(diffusion.at(0.02 * rng.normal(size=(5000, 3))))
    assert (anywhere[:, 0] > anywhere[:, 2] / 20.001).all()


def test_holes_take_their_neighbours_tensor_and_wide_ones_are_isotropic():
    values = uniform()
    values[2, 2, 2, 0, 1], values[3, 6, 4], values[7:] = np.nan, 1e4 * FIBRE, 0
    diffusion = Diffusion(values, GRID)
    found = 1e9 * diffusion.at(GRID.centres())
    assert np.allclose(found[:8], 1e9 * FIBRE)
    assert np.allclose(found[8:], 1e9 * np.trace(FIBRE) / 3 * np.eye(3))
    assert diffusion.repairs(GRID.centres().reshape(-1, 3)).filled == 2 + 5 * 10 * 8


def test_isotropic_tensors_have_no_rivals():
    assert Diffusion(uniform(1e-9 * np.eye(3)), GRID).rivals() == {}


@pytest.mark.parametrize(
    ("values", "cause"), [(uniform()[..., 0], "shape"), (np.triu(uniform()), "symmetric")]
)
def test_other_arrays_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Diffusion(values, GRID)


def test_tensors_turn_with_slices_that_are_levelled():
    scan = replace(make_ball(degrees=7), slice_thickness=None)
    normal, grid = scan.grid.axes[:, 2], scan.anatomy.grid
    diffusion = Diffusion(uniform(1e-9 * (np.eye(3) + np.outer(normal, normal)), grid), grid)
    level = AxialView(replace(scan, diffusion=diffusion)).scan
    assert np.allclose(1e9 * level.diffusion.at(level.points), np.diag([1, 1, 2]))
