import numpy as np
import pytest
from bodies import COMM
from hypothesis import given, settings
from hypothesis import strategies as st
from scans import simulated
from scipy import ndimage

from mreit_fenicsx.mri.detail import cell_areas
from mreit_fenicsx.mri.measured import Measured
from mreit_fenicsx.problem.bisection import bisected
from mreit_fenicsx.problem.imaged import ImagedBody


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_triangles_tile_any_mask_with_no_hanging_node(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(9, 40, 2)
    blur = ndimage.gaussian_filter(rng.normal(size=shape), 3)
    mask, areas = blur > np.quantile(blur, 0.2), np.where(rng.random(shape) < 0.02, 0.1, rng.uniform(0.2, 20))
    triangles = bisected(mask, areas)
    a, b = (triangles[:, k] - triangles[:, 2] for k in (0, 1))
    sizes = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 8
    pixels = tuple((triangles.sum(axis=1) // 6).T)
    assert sizes.sum() == mask.sum()
    assert mask[pixels].all()
    assert (sizes <= areas[pixels].clip(0.25)).all()
    # A hanging node would leave edges inside that only one triangle has.
    edges, counts = np.unique(
        np.sort(np.stack([triangles, np.roll(triangles, 1, 1)], axis=2) @ (1, 1j), axis=-1).reshape(-1, 2),
        axis=0,
        return_counts=True,
    )
    outline = sum(np.diff(np.pad(mask, 1), axis=axis).sum() for axis in (0, 1))
    assert np.abs(np.diff(edges[counts == 1])).sum() / 2 == pytest.approx(outline)


@pytest.mark.mpi
def test_a_graded_mesh_is_fine_at_the_edges_and_averages_exactly_over_each_pixel():
    simulation = simulated(pixels=128)
    measured = Measured.of(simulation.scan)
    areas, mask = cell_areas(measured), simulation.scan.mask
    strong = ndimage.morphological_gradient(np.log(np.where(mask, simulation.truth, 0.6)), (3, 3, 1)) > 0.6
    assert np.mean(areas[strong] <= 0.5) > 0.95
    imaged = ImagedBody(measured, COMM, lean=True)
    assert imaged.body.space.index_map.size_global < mask.sum()  # The full mesh has two nodes to a pixel.
    np.testing.assert_allclose(imaged.transfer.coverage, mask, atol=1e-9)
    ramp = imaged.transfer.from_nodes(imaged.body.space.points @ (1, 2, 0))
    np.testing.assert_allclose(ramp[mask], simulation.scan.grid.centres()[mask] @ (1, 2, 0), atol=1e-12)
