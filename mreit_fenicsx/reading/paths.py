"""Finding the user's files, and saying why one cannot be read."""

import errno
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, TooLargeError
from ..messages import suggestion

_SYSTEM_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.ESTALE, errno.EMFILE, errno.EROFS)


def resolve(folder: Path, name: str) -> Path:
    """The file that a case file in `folder` calls `name`, even if it was written on another system."""
    if any(character < " " for character in name):
        raise InputError(f"TOML read a backslash in {name!r} as an escape. Write paths with forward slashes.")
    path = folder
    for part in Path(os.path.expanduser(name.replace("\\", "/"))).parts:
        # macOS stores an accent as a character of its own, and editors usually do not.
        spellings = (part, unicodedata.normalize("NFC", part), unicodedata.normalize("NFD", part))
        path /= next((spelling for spelling in spellings if os.path.exists(path / spelling)), part)
    return path


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn any failure to read `path` as `kind` into an InputError. The caller adds the file's name."""
    if os.path.isdir(path):
        raise InputError(f"this is a folder. Name {kind} in it.")
    if not os.path.isfile(path):
        raise InputError(f"there is no such file in {path.absolute().parent}. {_neighbour(path)}")
    with failures(kind):
        yield


@contextmanager
def failures(kind: str) -> Iterator[None]:
    """Turn the errors of reading a file that is known to be there into InputErrors."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except PermissionError as error:
        raise InputError("permission to read it is denied. Check the file's owner and mode.") from error
    except Exception as error:  # the format libraries raise a dozen unrelated types for damaged files
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise TooLargeError(
                f"there is not enough memory to read it ({detail}). Ask for more, or raise `ulimit -v`."
            ) from error
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
            raise InputError(
                f"the system failed while it was read ({error.strerror}). "
                "Check its file system, and the room in the temporary folder, TMPDIR."
            ) from error
        raise InputError(
            f"the file is truncated, damaged or not {kind} ({detail}). Copy or export it again."
        ) from error


def _neighbour(path: Path) -> str:
    try:
        hint = suggestion(path.name, sorted(os.listdir(path.parent)))
    except (OSError, ValueError):
        hint = ""
    return hint if hint.endswith("?") else "Check the path."
