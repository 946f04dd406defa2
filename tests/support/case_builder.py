"""A small elliptic body whose Bz is a known function of position, saved in many ways."""

import h5py
import nibabel as nib
import numpy as np
import tomli_w

GAMMA = 2.6752218744e8
SHAPE = (24, 18)
VOXEL = (2.0, 2.5, 4.0)
NO_BZ = {"bz": None, "bz_unit": None}


def affine(slices=1, angle=0.0):
    """In mm, centred on the origin and turned about z."""
    c, s = np.cos(angle), np.sin(angle)
    result = np.eye(4)
    result[:3, :3] = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) * VOXEL
    result[:3, 3] = -result[:3, :3] @ (np.array([*SHAPE, slices]) - 1) / 2
    return result


def positions(shape, to_world):
    return np.moveaxis(nib.affines.apply_affine(to_world, np.moveaxis(np.indices(shape), 0, -1)), -1, 0)


def body(x, y, z):
    return (x / 18) ** 2 + (y / 15) ** 2 < 1


def field(x, y, z):
    """Tesla, at positions in mm. No mirror or swap of the axes leaves it unchanged."""
    return 1e-9 * (7 * x + 3 * y + 0.1 * x * y + 2 * z + 0.123)


def images(slices=1, angle=0.0):
    """The mask and Bz, which is zero outside it."""
    xyz = positions((*SHAPE, slices), affine(slices, angle))
    return body(*xyz), field(*xyz) * body(*xyz)


def mr_image(sign, time=0.06, noise=1e-3):
    """A complex image with a steep phase of its own. The air around the body holds only noise."""
    (mask, bz), (x, y, _) = images(), positions((*SHAPE, 1), affine())
    real, imag = np.random.default_rng([sign + 1, int(1e3 * time)]).normal(0, noise, (2, *mask.shape))
    return mask * np.exp(1j * (0.37 * x + 0.21 * y + sign * GAMMA * time * bz)) + real + 1j * imag


def save(path, array, to_world=None, unit="mm", kind=nib.Nifti1Image, dtype=None):
    array = array.astype(np.uint8) if array.dtype == bool else array
    image = kind(array, affine(np.atleast_3d(array).shape[2]) if to_world is None else to_world, dtype=dtype)
    image.header.set_xyzt_units(unit)
    nib.save(image, path)
    return path


def save_mat73(path, **arrays):
    """As MATLAB's save -v7.3 does: HDF5 behind a text header, axes reversed, complex as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = np.ascontiguousarray(array.T)
            if np.iscomplexobj(array):
                stored = stored.view([("real", float), ("imag", float)])
            file[name] = stored.astype(np.uint8) if array.dtype == bool else stored
            file[name].attrs["MATLAB_class"] = np.bytes_("logical" if array.dtype == bool else "double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_case(folder, injection=(), slices=1, **top):
    """A case file with keys added, changed or (with None) removed, and clean images where there are none."""
    for name, array in zip(("mask.nii", "bz.nii"), images(slices), strict=True):
        if not (folder / name).exists():
            save(folder / name, array)
    table = {
        "current_mA": 10,
        "bz": "bz.nii",
        "bz_unit": "T",
        "source": {"position_mm": [-18, 0], "width_mm": 8},
        "sink": {"position_mm": [18, 0], "width_mm": 8},
    } | dict(injection)
    case = {"mask": "mask.nii", "background_conductivity_S_per_m": 0.5, "thickness_mm": 30} | top
    path = folder / "case.toml"
    path.write_text(f"{tomli_w.dumps(_given(case))}\n[[injection]]\n{_inline(_given(table))}", "utf-8")
    return path


def assert_is_the_body(scan, tolerance=1e-13, offset=0.0):
    """The scan holds the body and its field at the right places in the world."""
    xyz = positions(scan.grid.shape, np.diag([1e3, 1e3, 1e3, 1]) @ scan.grid.affine) - offset
    np.testing.assert_array_equal(scan.mask, body(*xyz))
    expected = np.where(body(*xyz), field(*xyz), np.nan)
    np.testing.assert_allclose(scan.injections[0].bz, expected, rtol=0, atol=tolerance)


def _given(table):
    return {key: value for key, value in table.items() if value is not None}


def _inline(table):
    return tomli_w.dumps({"injection": table}).partition("\n")[2]
