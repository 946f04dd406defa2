"""What people try before they have read the manual works, or says what to do instead."""

from dataclasses import replace

import numpy as np
import pytest

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx
from mreit_fenicsx.backend.parallel import on_root
from mreit_fenicsx.backend.same_input import fingerprint

SIMULATION = mreit.simulate("disc", pixels=24)
SCAN = SIMULATION.scan
FIRST = SCAN.injections[0]
BZ, MASK, PIXEL = FIRST.bz[..., 0], SCAN.mask[..., 0], SCAN.grid.spacing[:2]


def square(comm=MPI.COMM_WORLD, **options):
    return dolfinx.mesh.create_rectangle(comm, [[-0.062, -0.062], [0.062, 0.062]], [12, 12], **options)


@pytest.mark.mpi
def test_a_simulation_a_case_file_and_its_folder_stand_for_the_scan(shared_folder):
    case = on_root(MPI.COMM_WORLD, lambda: mreit.write_case(SIMULATION, shared_folder / "disc"))
    result = mreit.reconstruct(str(case), "fast", progress=False)
    assert (result.converged, result.scan.origin.path) == (True, case)
    for given in (SIMULATION, case.parent):
        assert mreit.inspect(given).gains == pytest.approx(result.inspection.gains, rel=1e-4)


@pytest.mark.parametrize(
    "mask",
    [MASK, MASK.astype(np.uint8), 255.0 * MASK, MASK.tolist(), np.ma.array(np.ones(MASK.shape), mask=~MASK)],
)
def test_plane_arrays_of_any_type_make_the_same_scan(mask):
    bz = np.where(MASK, BZ, np.nan)
    grid, labels = mreit.Grid.centred(BZ.shape, PIXEL[0]), SIMULATION.labels
    hidden = np.ma.array(np.where(MASK, BZ, 1.0), mask=~MASK)
    loose = mreit.Injection(FIRST.current, FIRST.source, FIRST.sink, hidden, noise=5e-10)
    strict = replace(loose, bz=bz[..., None], noise=np.full(grid.shape, 5e-10))
    given = mreit.Scan(grid, mask, loose, 0.04, 0.6, anatomy=1.0 * labels[..., 0], tissues=mreit.Tissue(2))
    anatomy, tissues = mreit.Volume(labels.astype(np.int32), grid), (mreit.Tissue(2),)
    expected = mreit.Scan(grid, SCAN.mask, (strict,), 0.04, 0.6, anatomy=anatomy, tissues=tissues)
    assert fingerprint(scan=given) == fingerprint(scan=expected)
    np.testing.assert_allclose(grid.centres(), SCAN.grid.centres(), atol=1e-15)


@pytest.mark.mpi
def test_a_scan_takes_a_dolfinx_mesh_whole_on_any_number_of_ranks():
    shared, alone = (replace(SCAN, mesh=square(comm)).mesh for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    corners = shared.points[shared.cells]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(0.124**2)
    assert (len(shared.points), len(shared.cells)) == (13**2, 2 * 12**2)
    np.testing.assert_allclose(corners.mean(axis=1), alone.points[alone.cells].mean(axis=1), atol=1e-15)


def test_the_steps_to_the_laplacian_take_a_plane_image():
    bz = np.where(MASK, BZ, np.nan)
    bz[12, 12] = np.nan
    block = bz[..., None]
    np.testing.assert_array_equal(mreit.estimate_noise(bz), mreit.estimate_noise(block)[..., 0])
    np.testing.assert_array_equal(mreit.laplacian(bz, PIXEL), mreit.laplacian(block, PIXEL)[..., 0])
    filled = mreit.inpaint(bz, MASK.astype(np.uint8), PIXEL)
    assert filled[12, 12] == pytest.approx((bz[11, 12] + bz[13, 12] + bz[12, 11] + bz[12, 13]) / 4, abs=1e-18)
    np.testing.assert_array_equal(
        mreit.denoised_laplacians([bz], [5e-10], PIXEL),
        mreit.denoised_laplacians([block], [np.full(block.shape, 5e-10)], PIXEL)[..., 0],
    )


def test_points_may_be_arrays():
    assert mreit.RectangularPad(np.array([1.0, 2]), np.ones(2)) == mreit.RectangularPad((1, 2), (1, 1))
    assert mreit.Reference(1, position=np.zeros(2)) == mreit.Reference(1, position=(0, 0))


def test_a_speck_in_the_mask_and_zeros_in_a_void_are_mended():
    mask, patch = MASK.copy(), np.zeros(MASK.shape, bool)
    mask[0, 0], patch[10:13, 10:12] = True, True
    with pytest.warns(mreit.InputWarning, match="injection 1: Bz is exactly 0 in patches of 6 voxels"):
        scan = mreit.inspect(replace(with_first(bz=np.where(patch, 0, BZ)), mask=mask)).scan
    np.testing.assert_array_equal(scan.mask, SCAN.mask)
    np.testing.assert_array_equal(scan.injections[0].bz[..., 0], np.where(patch, np.nan, BZ))
    assert "taken as voids" in scan.warnings[-1]


def with_first(**changes):
    return replace(SCAN, injections=[replace(FIRST, **changes)])


@pytest.mark.parametrize(
    ("attempt", "advice"),
    [
        (lambda: mreit.reconstruct(BZ), r"an array. Give a Scan: `read_case`"),
        (lambda: mreit.reconstruct("missing.toml"), "missing.toml"),
        (lambda: mreit.reconstruct(mreit.discretise(SIMULATION)), "call `fast`"),
        (lambda: mreit.fit_regions(None), "Give a Scan"),
        (lambda: mreit.plan([SCAN]), "a list. Give a Scan"),
        (lambda: mreit.discretise("case.toml"), "`read_case`"),
        (lambda: mreit.read_image("truth.nii", "case.toml"), "`read_case`"),
        (lambda: mreit.harmonic_bz(SCAN), "call `reconstruct"),
        (lambda: mreit.rbz(SCAN), "call `reconstruct"),
        (lambda: mreit.fast("case.toml"), "call `reconstruct"),
        (lambda: mreit.fit(SIMULATION), "call `reconstruct"),
        (lambda: mreit.Problem(square()), r"Give `Body\(mesh, drives\)`"),
        (lambda: mreit.Problem(mreit.discretise(SCAN).body, samples=[BZ]), "Samples.at_nodes"),
        (lambda: mreit.ShuntModel(square()), r"Give `Body\(mesh, drives\)`"),
        (lambda: mreit.Body("disc.msh", []), "Give a DOLFINx mesh"),
        (lambda: mreit.Body(square(), [([0], [1])]), "as `Drive"),
        (lambda: mreit.write_case(SCAN, "case"), "what `simulate` returned"),
        (lambda: mreit.compare(SIMULATION.truth), "Give that of `reconstruct`"),
        (lambda: mreit.laplacian(BZ, 1e-3), r"Give \(dx, dy\)"),
        (lambda: mreit.denoised_laplacians(BZ, 5e-10, PIXEL), "as lists"),
        (lambda: mreit.Grid.centred(24, 1e-3), "two or three numbers"),
        (lambda: replace(SCAN, grid=np.eye(4)), "Grid.centred"),
        (lambda: replace(SCAN, mask="mask.nii.gz"), "Give a NumPy array"),
        (lambda: replace(SCAN, mask=np.where(MASK, 1, np.nan)), "NaN. Give True or 1 inside"),
        (lambda: replace(SCAN, mask=SIMULATION.labels), "`labels > 0`"),
        (lambda: replace(SCAN, injections=[BZ]), r"Injection\(current, source, sink, bz\)"),
        (lambda: replace(SCAN, reference=0.6), r"Reference\(conductivity"),
        (lambda: replace(SCAN, tissues={2: 0.3}), r"\[Tissue\("),
        (lambda: replace(SCAN, background=None), "`reference`, `background` and `voltage`"),
        (lambda: replace(SCAN, mesh="disc.msh"), "name a mesh's file in a case file"),
        (lambda: replace(SCAN, mesh=square(), thickness=None), "give a thickness"),
        (lambda: replace(SCAN, mesh=square(cell_type=dolfinx.mesh.CellType.quadrilateral)), "triangles"),
        (lambda: with_first(source=(-0.06, 0)), r"Electrode\(\(x, y\), width\)"),
        (lambda: with_first(bz=1j * BZ), "bz_from_images"),
        (lambda: mreit.reconstruct(with_first(noise=0.5), "fast"), "Give it in tesla"),
        (lambda: replace(SCAN, grid=mreit.Grid.centred(BZ.shape, 1e3 * PIXEL)), "spacing in metres"),
        (lambda: mreit.reconstruct(with_first(bz=1e9 * BZ), "fast"), "all units are SI"),
        (lambda: with_first(noise=-1e-9), "noise is negative"),
    ],
)
def test_the_error_says_what_to_do(attempt, advice):
    with pytest.raises(mreit.InputError, match=advice):
        attempt()
