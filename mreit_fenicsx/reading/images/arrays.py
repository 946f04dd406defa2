"""Arrays with no geometry: NumPy's .npy and .npz, and what all formats share."""

import math
import textwrap
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...messages import suggestion

MAX_VALUES = 512 * 512 * 256  # 1 GB as complex doubles; a header that claims more is refused unread


def check_header(shape: tuple[int, ...], dtype: np.dtype | None = None) -> None:
    """Refuse an array from what its header says, before any memory is spent on it."""
    if math.prod(map(int, shape)) > MAX_VALUES:
        raise InputError(
            f"its header gives the shape {shape}, "
            f"over the size limit of {MAX_VALUES:,} values (512×512×256). Crop or downsample the image."
        )
    if dtype is not None and dtype.kind not in "biufc":
        raise InputError(f"it holds values of type {dtype}, not numbers. Save a plain numeric array.")


def read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as stream:
        return _read_npy_stream(stream)


def read_npz(path: Path, variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        members = {name.removesuffix(".npy"): name for name in archive.namelist()}
        with archive.open(members[choose(variable, members)]) as stream:
            return _read_npy_stream(stream)


def npz_arrays(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _read_npy_stream(stream: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    check_header(shape, dtype)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def choose(variable: str | None, names: Collection[str]) -> str:
    """The name of the array to read, which is never guessed."""
    if not names:
        raise InputError("the file holds no arrays, and may be truncated. Export it again.")
    if variable is None and len(names) > 1:
        listing = textwrap.shorten(", ".join(names), 300, placeholder=" …")
        raise InputError(
            f'it holds several arrays ({listing}). Choose one with {{ file = "...", variable = "..." }}.'
        )
    if variable is not None and variable not in names:
        raise InputError(f"it has no variable '{variable}'. {suggestion(variable, names)}")
    return variable or next(iter(names))
