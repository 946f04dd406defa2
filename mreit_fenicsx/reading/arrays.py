"""Arrays with no geometry: MATLAB's .mat, and NumPy's .npy and .npz."""

import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from ..messages import suggestion

MAX_VALUES = 512 * 512 * 256
MATLAB_NUMBERS = {"double", "single", "logical", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


def check_header(shape: tuple[int, ...], dtype: np.dtype | None = None) -> None:
    """Refuse an array from what its header says, before any memory is spent on it."""
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise InputError(
            f"its header gives the shape {shape}, over the size limit of {MAX_VALUES:,} values "
            "(512×512×256). Crop or downsample the image."
        )
    if dtype is not None and dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {dtype}, not numbers. Save a plain numeric array.")


def read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as stream:
        return _read_npy_stream(stream)


def read_npz(path: Path, variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        with archive.open(members[_choose(variable, members)]) as stream:
            return _read_npy_stream(stream)


def read_mat(path: Path, variable: str | None) -> np.ndarray:
    from scipy.io import loadmat, matlab, whosmat

    with path.open("rb") as stream:
        if matlab.matfile_version(stream)[0] == 2:
            return _read_hdf5_mat(path, variable)
        headers = {name: (shape, kind) for name, shape, kind in whosmat(stream)}
        name = _choose(variable, headers)
        shape, kind = headers[name]
        _check_matlab_class(name, kind)
        check_header(shape)
        array = loadmat(stream, variable_names=[name])[name]
    # A sparse logical array calls itself just "logical".
    _check_matlab_class(name, kind if isinstance(array, np.ndarray) else "sparse")
    return array


def _read_hdf5_mat(path: Path, variable: str | None) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        name = _choose(variable, [name for name in file if not name.startswith("#")])
        data = file[name]
        kind = (
            data.attrs.get("MATLAB_class", "double") if isinstance(data, h5py.Dataset) else "struct or sparse"
        )
        _check_matlab_class(name, kind.decode() if isinstance(kind, bytes) else kind)
        is_complex = data.dtype.names == ("real", "imag")
        check_header(data.shape[::-1], data.dtype["real"] if is_complex else data.dtype)
        array = data[...].T  # MATLAB is column-major, so HDF5 sees its axes reversed
    return array["real"] + 1j * array["imag"] if is_complex else array


def _read_npy_stream(stream: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    check_header(shape, dtype)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _check_matlab_class(name: str, kind: str) -> None:
    if kind not in MATLAB_NUMBERS:
        raise InputError(f"'{name}' is a MATLAB {kind}. Save the image as a full numeric array of its own.")


def _choose(variable: str | None, names: Collection[str]) -> str:
    if not names:
        raise InputError("the file holds no arrays, and may be truncated. Export it again.")
    if variable is None and len(names) > 1:
        raise InputError(
            f"it holds several arrays ({', '.join(names)}). "
            'Choose one with { file = "...", variable = "..." }.'
        )
    if variable is not None and variable not in names:
        raise InputError(f"it has no variable '{variable}'. {suggestion(variable, names)}")
    return variable or next(iter(names))
