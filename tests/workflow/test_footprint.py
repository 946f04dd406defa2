import gc
import re
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from bodies import COMM
from scans import error, simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import MPI
from mreit_fenicsx.backend.memory import group_limits, memory_per_rank
from mreit_fenicsx.backend.space import Space
from mreit_fenicsx.workflow import footprint, parts
from mreit_fenicsx.workflow.binning import binned
from mreit_fenicsx.writing.nifti_images import write_image

pytestmark = pytest.mark.filterwarnings("ignore::mreit_fenicsx.InputWarning")


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step\n", {"job/step/memory.max": "max\n", "job/memory.max": "4000\n"}),
        ("0::/outside/the/container\n", {"memory.max": "4000\n"}),
        ("5:cpu:/a\n4:hugetlb,memory:/a\n", {"memory/a/memory.limit_in_bytes": "4000\n"}),
    ],
)
def test_the_limits_of_containers_and_jobs_are_found(tmp_path, membership, files):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert group_limits(tmp_path, tmp_path / "cgroup") == [4000]
    assert group_limits(tmp_path, tmp_path / "absent") == []


@pytest.mark.mpi
def test_the_ranks_of_one_machine_share_its_memory():
    assert COMM.size * memory_per_rank(COMM) == pytest.approx(memory_per_rank(MPI.COMM_SELF))


@pytest.mark.mpi
def test_what_cannot_fit_is_refused_before_meshing_and_the_remedy_works(monkeypatch):
    scan = simulated("tank", 32, slices=14, noise=1e-10).scan
    monkeypatch.setattr(footprint, "_LIBRARIES", 1e6)
    monkeypatch.setattr(footprint, "memory_per_rank", lambda comm: 1e7)
    with monkeypatch.context() as patch:
        patch.delattr(parts.Subproblem, "checked")
        with pytest.raises(mreit.InputError, match=r"would need about .* GB") as refusal:
            mreit.reconstruct(scan, "fast")
    factor = int(re.search(r"--coarsen (\d+)", str(refusal.value))[1])
    result = mreit.reconstruct(scan, "fast", coarsening=factor, progress=False)
    assert result.converged
    assert result.settings["coarsening"] == factor == 2


def test_binning_keeps_a_linear_field_in_place_and_averages_the_noise():
    scan = simulated("tank", 32, slices=14, noise=1e-10).scan
    ramp = replace(scan.injections[0], bz=scan.grid.centres() @ (1, 2, 3), noise=np.ones(scan.grid.shape))
    coarse = binned(replace(scan, injections=(ramp,)), 3)
    known = np.isfinite(coarse.injections[0].bz)
    assert known.sum() > 100
    np.testing.assert_allclose(
        coarse.injections[0].bz[known], coarse.grid.centres()[known] @ (1, 2, 3), atol=1e-12
    )
    np.testing.assert_allclose(
        coarse.injections[0].noise[known] ** -2, coarse.voxel.prod() / scan.voxel.prod()
    )


@pytest.mark.parametrize(
    "options", [{"phantom": "disc", "pixels": 96}, {"phantom": "tank", "pixels": 48, "slices": 30}]
)
def test_a_coarsened_result_is_saved_on_the_grid_of_the_input(tmp_path, options):
    case = mreit.write_case(mreit.simulate(noise=1e-10, **options), tmp_path)
    result = mreit.reconstruct(mreit.read_case(case), "fast", coarsening=2, progress=False)
    write_image(tmp_path / "found.nii.gz", result.conductivity, result.scan)
    found, truth = (nib.load(tmp_path / f"{name}.nii.gz").get_fdata() for name in ("found", "truth"))
    middle = np.abs(np.arange(truth.shape[2]) - truth.shape[2] / 2) <= max(truth.shape[2] / 4, 0.5)
    assert error(found, truth, middle) < 0.5 * error(0.6, truth, middle)


@pytest.mark.parametrize("factor", [0, 1.5, 40])
def test_an_impossible_coarsening_is_named(factor):
    with pytest.raises(mreit.InputError, match="coarsening"):
        mreit.reconstruct(simulated().scan, "fast", coarsening=factor)


@pytest.mark.parametrize("method", ["fast", "fit"])
def test_a_slice_frees_its_mesh_without_the_garbage_collector(method):
    """The commands seldom run that, so a stack would keep every slice's."""
    scan = simulated(pixels=32, pad="round", contact_impedance=0.01).scan
    gc.collect()
    before = sum(isinstance(each, Space) for each in gc.get_objects())
    gc.disable()
    try:
        mreit.reconstruct(scan, method, progress=False)
        assert sum(isinstance(each, Space) for each in gc.get_objects()) == before
    finally:
        gc.enable()
