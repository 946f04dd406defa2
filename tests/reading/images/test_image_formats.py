import gzip
import io
import struct
import zipfile

import h5py
import nibabel as nib
import numpy as np
import pytest
import scipy.io
from case_builder import VOXEL, affine, save, save_mat73

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.reading.images.formats import load_image, read_volume
from mreit_fenicsx.scan.layout import Layout

ARRAY = np.random.default_rng(0).normal(size=(24, 18, 3))
WRITERS = {
    "a.nii": save,
    "a.nii.gz": save,
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez_compressed(path, a=array),
    "v5.mat": lambda path, array: scipy.io.savemat(path, {"a": array}),
    "v7.mat": lambda path, array: scipy.io.savemat(path, {"a": array}, do_compression=True),
    "v73.mat": lambda path, array: save_mat73(path, a=array),
}


@pytest.mark.parametrize("name", WRITERS)
def test_real_and_complex_arrays_keep_their_axes(tmp_path, name):
    WRITERS[name](tmp_path / name, ARRAY)
    values, grid = read_volume(tmp_path / name, voxel_mm=VOXEL)
    np.testing.assert_array_equal(values, ARRAY)
    np.testing.assert_allclose(1e3 * grid.affine[:3], affine(3)[:3], atol=1e-9)

    WRITERS[name](tmp_path / name, ARRAY + 1j * ARRAY**2)
    image = load_image(tmp_path / name, bare=lambda shape: Layout(shape, np.eye(4)))
    np.testing.assert_array_equal(image.values[..., 0], ARRAY + 1j * ARRAY**2)


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.999])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named(tmp_path, name, kept):
    WRITERS[name](path := tmp_path / name, ARRAY)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=f"{name}: .*truncated"):
        read_volume(path, voxel_mm=VOXEL)


def test_a_flipped_bit_fails_the_checksum(tmp_path):
    packed = bytearray(gzip.compress(save(tmp_path / "a.nii", ARRAY).read_bytes(), compresslevel=0))
    packed[2000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        read_volume(tmp_path / "a.nii.gz")


def test_a_download_unpacked_under_its_old_name(tmp_path):
    save(tmp_path / "a.nii", ARRAY).rename(tmp_path / "A.NII.GZ")
    np.testing.assert_array_equal(read_volume(tmp_path / "A.NII.GZ")[0], ARRAY)


def test_the_size_limit_needs_only_the_header(tmp_path):
    huge = (30000, 30000, 3000)
    header = nib.Nifti1Header()
    header.set_data_shape(huge)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(4))
    npy = io.BytesIO()
    np.lib.format.write_array_header_1_0(npy, {"descr": "<f8", "fortran_order": False, "shape": huge})
    (tmp_path / "a.npy").write_bytes(npy.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", npy.getvalue())
    scipy.io.savemat(v5 := tmp_path / "v5.mat", {"a": ARRAY})
    v5.write_bytes(v5.read_bytes().replace(struct.pack("3i", *ARRAY.shape), struct.pack("3i", *huge)))
    save_mat73(tmp_path / "v73.mat")
    with h5py.File(tmp_path / "v73.mat", "r+") as file:
        file.create_dataset("a", huge, float, chunks=(8, 8, 8))

    for name in ("a.nii", "a.npy", "a.npz", "v5.mat", "v73.mat"):
        with pytest.raises(InputError, match=f"{name}: .*size limit"):
            read_volume(tmp_path / name, voxel_mm=VOXEL)


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("a.npy", np.array([[{}, {}]] * 2), "type object, not numbers"),
        ("a.npz", np.array([[{}, {}]] * 2), "type object, not numbers"),
        ("v5.mat", {"field": "text"}, "no image: a is a MATLAB struct"),
        ("a.npy", np.ones(9), "two or three axes"),
        ("a.npy", np.ones((4, 4, 1, 2)), "holds 2 volumes"),
        ("a.npy", 1j * ARRAY, "it is complex"),
    ],
)
def test_arrays_that_are_no_image(tmp_path, name, array, message):
    WRITERS[name](tmp_path / name, array)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / name, voxel_mm=VOXEL)


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.npz", np.savez), ("a.mat", save_mat73), ("a.mat", lambda path, **a: scipy.io.savemat(path, a))],
)
def test_a_variable_is_never_guessed(tmp_path, name, write):
    write(path := tmp_path / name, Bz1=ARRAY, mask=ARRAY > 0)
    np.testing.assert_array_equal(read_volume(path, variable="mask", voxel_mm=VOXEL)[0], ARRAY > 0)
    with pytest.raises(InputError, match=r"several arrays \(Bz1, mask\)"):
        read_volume(path, voxel_mm=VOXEL)
    with pytest.raises(InputError, match="Did you mean 'Bz1'"):
        read_volume(path, variable="bz1", voxel_mm=VOXEL)
