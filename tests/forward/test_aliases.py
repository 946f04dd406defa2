"""The field of currents that lie between the lattice's points, against that of a Gaussian cloud."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import erf, roots_legendre

from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.forward.magnetics.biot_savart import BiotSavart, Sources
from mreit_fenicsx.scan.grid import Grid

WIDTH, CENTRE = 3e-3, np.array([3e-4, -7e-4, 4e-4])


def cloud_bz(points):
    """That of 1 A m along x."""
    steps = points - CENTRE
    r = np.linalg.norm(steps, axis=-1) / WIDTH
    within = erf(r / np.sqrt(2)) - np.sqrt(2 / np.pi) * r * np.exp(-(r**2) / 2)
    return MU0 / (4 * np.pi) * within * steps[..., 1] / (r * WIDTH) ** 3


@pytest.mark.parametrize(("thickness", "tilt"), [(2e-3, 0), (3e-3, 0.6)])
def test_a_small_feature_is_blurred_by_the_voxel_and_no_more(thickness, tilt):
    """With the kernel's aliases, the field near it is 3% off."""
    affine, voxel = np.eye(4), np.array([2e-3, 2e-3, thickness])
    affine[:3, :3] = Rotation.from_rotvec([tilt, 0, 0]).as_matrix()
    grid = Grid((5, 5, 5), affine @ Grid.centred((5, 5, 5), (2e-3,) * 3).affine)
    points = 6.7e-4 * (np.argwhere(np.ones((41, 41, 41))) - 20)
    moments = np.exp(-np.sum(points**2, axis=1) / (2 * WIDTH**2))
    sources = Sources(CENTRE + points, np.arange(len(points)), moments, np.zeros((3, 3)), scattered=True)
    samples, none = grid.centres().reshape(-1, 3), np.zeros((0, 3, 3))
    law = BiotSavart(MPI.COMM_SELF, grid, grid, samples, voxel, sources, samples).fed_by([none])
    found = law(0, np.outer([1, 0], moments / moments.sum()), np.zeros(0))

    nodes, weights = (np.array(list(itertools.product(x, repeat=3))) for x in roots_legendre(3))
    expected = cloud_bz(samples[:, None] + nodes * voxel / 2 @ grid.axes.T) @ weights.prod(axis=1) / 8
    assert np.linalg.norm(found - expected) < 0.006 * np.linalg.norm(expected)
