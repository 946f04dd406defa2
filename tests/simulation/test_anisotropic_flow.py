"""The simulator's finite volumes with a full tensor."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ellipk

from mreit_fenicsx import Electrode, Grid, InputError, read_case, simulate, write_case
from mreit_fenicsx.simulation import PHANTOMS
from mreit_fenicsx.simulation.finite_volumes import conduct, flow
from mreit_fenicsx.simulation.montage import WiredMontage


def test_a_stretched_disc_has_the_resistance_of_the_conformal_map():
    """With C = S², the body S·disc is an isotropic disc whose conductivity is det S."""
    stretch, radius, half, thickness = np.array([[1.2, 0.35], [0.35, 0.7]]), 0.05, 0.4, 0.02
    # The cross ratio of the electrodes' ends gives the modulus of the equivalent rectangle.
    exact = ellipk(np.cos(half) ** 2) / ellipk(np.sin(half) ** 2) / (np.linalg.det(stretch) * thickness)
    ends = radius * np.array([[np.cos(half), sign * np.sin(half)] for sign in (1, -1)]) @ stretch
    pair = [Electrode(tuple(s * ends.mean(axis=0)), np.linalg.norm(ends[0] - ends[1])) for s in (1, -1)]
    tensor = np.eye(3)
    tensor[:2, :2] = stretch @ stretch
    errors = []
    for n in (48, 192):
        grid = Grid.centred((n, n, 1), (0.13 / n, 0.13 / n, thickness))
        body = np.linalg.norm(grid.centres()[..., :2] @ np.linalg.inv(stretch), axis=-1) < radius
        errors.append(conduct(body[..., None, None] * tensor, grid, *pair, thickness)[1] / exact - 1)
    # The stepped outline makes the error of first order, and extrapolation removes that.
    assert errors[0] / errors[1] == pytest.approx(4, abs=1)
    assert abs(4 * errors[1] - errors[0]) / 3 < 0.005


def test_a_bar_cut_along_its_equipotentials_carries_a_uniform_current():
    resistivity = np.array([[2.0, 1.0, 0.0], [1.0, 2.0, 0.8], [0.0, 0.8, 1.5]])
    grid, length = Grid.centred((72, 16, 12), (1e-3, 1e-3, 1e-3)), 0.06
    normal = resistivity[0] / np.linalg.norm(resistivity[0])
    body = abs(grid.centres() @ normal) < normal[0] * length / 2
    far = (10 + normal[0] * length / 2 - 4e-4) * normal[:2]
    pair = [Electrode(tuple(side * far), 20.0) for side in (-1, 1)]
    density, voltage = conduct(body[..., None, None] * np.linalg.inv(resistivity), grid, *pair)
    area = 16e-3 * 12e-3
    assert voltage == pytest.approx(resistivity[0, 0] * length / area, rel=0.01)
    assert np.allclose(density[26:46, 2:-2, 2:-2] * area, [1, 0, 0], atol=0.02)


def test_random_tensors_conserve_the_current_and_are_reciprocal():
    grid, rng = Grid.centred((10, 8, 5), (2e-3, 3e-3, 4e-3)), np.random.default_rng(0)
    roots = rng.normal(size=(*grid.shape, 3, 3))
    tensors = roots @ roots.mT + 0.3 * np.eye(3)
    pads = [Electrode((side * 0.01, side * 0.003, 0.0), 0.007, 0.01) for side in (-1, 1)]
    there, back = (flow(tensors, grid, WiredMontage.of(*pair)) for pair in (pads, pads[::-1]))
    assert np.allclose(there.density[2:-2, ..., 0].sum(axis=(1, 2)) * grid.spacing[1:].prod(), 1)
    assert [contact.inflow.sum() for contact in there.contacts] == pytest.approx([1, -1])
    assert np.allclose(there.density, -back.density, atol=1e-3)


def test_an_isotropic_tensor_changes_nothing():
    plain = PHANTOMS["disc"]
    one, other = (
        simulate(phantom, pixels=24, refinement=2)
        for phantom in (plain, replace(plain, diffusion=lambda x, y, z: 2e-9 * np.eye(3)))
    )
    assert other.voltages == pytest.approx(one.voltages)
    assert np.allclose(other.scan.injections[0].bz, one.scan.injections[0].bz, 0, 1e-14, equal_nan=True)


def test_tensors_that_are_not_positive_are_refused():
    with pytest.raises(InputError, match="positive definite"):
        simulate(replace(PHANTOMS["disc"], diffusion=lambda x, y, z: np.diag([1, -1, 1])), pixels=16)


@pytest.mark.parametrize("name", ["fibres", "fibre-tank"])
def test_a_fibre_phantom_is_written_with_its_tensors(name, tmp_path):
    simulation = simulate(name, pixels=24, refinement=1)
    scan = read_case(write_case(simulation, tmp_path))
    tensors = scan.diffusion.at(scan.points)
    assert np.allclose(tensors, simulation.scan.diffusion.values[scan.mask], rtol=0, atol=1e-14)
    eta = 3 * simulation.truth[scan.mask] / np.trace(tensors, axis1=1, axis2=2)
    assert set(np.round(eta / 1e9, 4)) == {0.5, 1.0}
    assert np.linalg.cond(tensors).max() == pytest.approx(5, rel=1e-4)
