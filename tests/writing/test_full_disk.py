import resource

import pytest
from scans import simulated

import mreit_fenicsx as mreit
from mreit_fenicsx.writing.nifti_images import write_image
from mreit_fenicsx.writing.staging import staged
from mreit_fenicsx.writing.vti import write_vti


@pytest.fixture(scope="module")
def result():
    return mreit.reconstruct(simulated(pixels=32).scan, "fast", progress=False)


@pytest.mark.parametrize("name", ["a.nii", "a.vti"])
def test_a_file_that_finds_no_room_gives_one_message_and_no_output(result, tmp_path, capfd, name):
    def write():
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            with staged(tmp_path / "out") as stage:
                if name.endswith("vti"):
                    write_vti(result, stage / name)
                else:
                    write_image(stage / name, result.conductivity, result.scan)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    with pytest.raises(mreit.InputError, match="cannot be written there"):
        write()
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr().err == ""
