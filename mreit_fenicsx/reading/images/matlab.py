"""Numeric arrays in MATLAB's .mat files, also inside structs and cells, named as MATLAB would."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import InputError
from .arrays import check_header, choose

NUMBERS = {"double", "single", "logical", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
DEEPEST = 8  # levels of structs and cells; an HDF5 file may link in a circle

# A name, and either what loads its image or what it is instead of one.
type Entry = tuple[str, Callable[[], np.ndarray] | str]


def read_mat(path: Path, variable: str | None) -> np.ndarray:
    """The array that `variable` names, such as "scan.Bz", "scan(2).Bz" or "Bz{1}", or else the only image."""
    with _entries(path) as entries:
        return _load(variable, entries)


def mat_images(path: Path) -> list[str]:
    """The names of the file's images."""
    with _entries(path) as entries:
        return [name for name, entry in entries.items() if callable(entry)]


@contextmanager
def _entries(path: Path) -> Iterator[dict[str, Callable[[], np.ndarray] | str]]:
    from scipy.io import matlab

    with path.open("rb") as stream:
        version = matlab.matfile_version(stream)[0]
        if version < 2:
            yield dict(_classic_entries(stream, split=version == 1))
            return
    import h5py

    with h5py.File(path, "r") as file:
        names = [name for name in file if not name.startswith("#")]
        yield dict(entry for name in names for entry in _hdf5_entries(name, file[name]))


def _load(variable: str | None, entries: dict[str, Callable[[], np.ndarray] | str]) -> np.ndarray:
    images = {name: entry for name, entry in entries.items() if callable(entry)}
    if variable in entries and variable not in images:
        inside = [name for name in images if re.match(re.escape(variable) + r"[.({]", name)]
        remedy = f"Name one of {', '.join(inside[:12])}." if inside else "Name a full numeric array."
        raise InputError(f"'{variable}' is a MATLAB {entries[variable]}. {remedy}")
    if entries and not images:
        kinds = ", ".join(f"{name} is a MATLAB {kind}" for name, kind in list(entries.items())[:6])
        raise InputError(f"it holds no image: {kinds}. Save the image as a full numeric array.")
    return images[choose(variable, images)]()


def _numeric(name: str, shape: tuple[int, ...], load: Callable[[], np.ndarray]) -> Entry:
    return name, load if sum(length > 1 for length in shape) > 1 else "number or vector"


def _classic_entries(stream: IO[bytes], *, split: bool) -> Iterator[Entry]:
    from scipy.io import matlab, whosmat

    # SciPy cannot list a file that holds a string, a table or a date, so each variable is listed alone.
    for stored, source in matlab.varmats_from_mat(stream) if split else [("all", stream)]:
        try:
            variables = whosmat(source) if stored else []  # the workspace of those objects has no name
        except TypeError:  # they have no shape
            yield stored, "string, table or other object"
            continue
        for name, shape, kind in variables:
            load = partial(_classic_array, source, name, shape)
            if kind in NUMBERS:
                yield _numeric(name, shape, load)
            elif kind in ("struct", "cell"):
                yield from _members(name, load())
            else:
                yield name, kind


def _classic_array(source: IO[bytes], name: str, shape: tuple[int, ...]) -> np.ndarray:
    from scipy.io import loadmat

    check_header(shape)
    with warnings.catch_warnings(action="ignore"):
        array = loadmat(source, variable_names=[name])[name]
    if not isinstance(array, np.ndarray):  # a sparse logical array calls itself just "logical"
        raise InputError(f"'{name}' is a MATLAB sparse matrix. Save it as a full array.")
    return array


def _members(name: str, value: Any, depth: int = 0) -> Iterator[Entry]:
    if type(value) is not np.ndarray or depth > DEEPEST or value.dtype.kind in "SU":
        yield name, "text, sparse matrix or object"
    elif value.dtype.names:
        yield name, "struct"
        for number, element in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _members(_field(name, number, value.size, field), element[field], depth + 1)
    elif value.dtype == object:
        yield name, "cell array"
        for number, element in enumerate(value.ravel("F"), 1):
            yield from _members(f"{name}{{{number}}}", element, depth + 1)
    else:
        yield _numeric(name, value.shape, lambda: value)


def _field(struct: str, number: int, count: int, field: str) -> str:
    return f"{struct}({number}).{field}" if count > 1 else f"{struct}.{field}"


def _hdf5_entries(name: str, node: Any, depth: int = 0) -> Iterator[Entry]:
    import h5py

    is_group = isinstance(node, h5py.Group)
    kind = node.attrs.get("MATLAB_class", "struct" if is_group else "double")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if depth > DEEPEST or "MATLAB_empty" in node.attrs:
        yield name, "empty array"
    elif is_group:
        yield name, kind if kind == "struct" else "sparse matrix or object"
        for field, member in node.items() if kind == "struct" else ():
            # The field of a struct array is a list of references, which has no class of its own.
            listed = "MATLAB_class" not in member.attrs and getattr(member, "dtype", None) == h5py.ref_dtype
            elements = _referenced(member) if listed else [member]
            for number, element in enumerate(elements, 1):
                yield from _hdf5_entries(_field(name, number, len(elements), field), element, depth + 1)
    elif kind == "cell":
        yield name, "cell array"
        for number, element in enumerate(_referenced(node), 1):
            yield from _hdf5_entries(f"{name}{{{number}}}", element, depth + 1)
    else:
        yield _numeric(name, node.shape, partial(_hdf5_array, node)) if kind in NUMBERS else (name, kind)


def _referenced(references: Any) -> list[Any]:
    check_header(references.shape)
    return [references.file[reference] for reference in references[...].ravel()]


def _hdf5_array(data: Any) -> np.ndarray:
    is_complex = data.dtype.names == ("real", "imag")
    check_header(data.shape[::-1], data.dtype["real"] if is_complex else data.dtype)
    array = data[...].T  # MATLAB is column-major, so HDF5 sees its axes reversed
    return array["real"] + 1j * array["imag"] if is_complex else array
