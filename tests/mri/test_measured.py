import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mreit_fenicsx.mri.laplacian import laplacian
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.scan.injection import Injection
from mreit_fenicsx.scan.scan import Scan

GRID = Grid.centred((40, 40, 7), (1e-3, 1e-3, 2e-3))
X, Y, Z = 1e3 * np.moveaxis(GRID.centres(), -1, 0)
MASK = np.hypot(X, Y) < 19
# Harmonic but for a ball, where the Laplacian has one sign and so shifts the slice's mean.
BZ = 1e-9 * (X + 0.1 * (Z**2 - Y**2) + 0.01 * np.maximum(25 - (X - 4) ** 2 - Y**2 - Z**2, 0) ** 2)


def measured(bz, **keys):
    injection = Injection(0.01, Electrode((-0.019, 0), 0.004), Electrode((0.019, 0), 0.004), bz)
    return Measured.of(Scan(GRID, MASK, (injection,), background=1.0, **keys))


@settings(max_examples=10)
@given(st.lists(st.floats(-1e-7, 1e-7), min_size=7, max_size=7))
def test_slice_offsets_leave_the_laplacian_and_stay_in_bz(offsets):
    found = measured(BZ + offsets)
    expected = laplacian(np.where(np.isnan(found.bz[0]), np.nan, BZ), GRID.spacing)
    np.testing.assert_allclose(found.laplacians(0)[0], expected, atol=1e-3 * np.nanmax(abs(expected)))
    np.testing.assert_array_equal(found.filled[0, 20, 20], BZ[20, 20] + offsets)


def test_slices_with_gaps_and_bz_in_a_part_of_the_body():
    brain, ventricle = np.hypot(X, Y) < 13, np.hypot(X + 5, Y) < 2
    noise = 1e-10 * np.random.default_rng(0).normal(size=X.shape)
    found = measured(np.where(brain & ~ventricle, 1e-9 * X + noise, np.nan), slice_thickness=1e-3)
    assert len(found.spacing) == 2
    assert found.laplacian_slices.all()
    np.testing.assert_array_equal(np.isfinite(found.filled[0]), brain)
    assert np.nanmedian(found.noise) == pytest.approx(1e-10, rel=0.1)
