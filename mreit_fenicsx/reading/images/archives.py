"""The files in a folder, or in a zip archive that stands for one."""

import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ..paths import reading

MAX_BYTES = 2**30  # of one unpacked file; the largest image that is read takes less

type File = Path | zipfile.Path


def archive_of(path: Path) -> Path | None:
    """The zip archive that `path` is, or leads into."""
    return next((p for p in (path, *path.parents) if p.suffix.lower() == ".zip" and os.path.isfile(p)), None)


@contextmanager
def files_below(path: Path, *, deep: bool = True) -> Iterator[dict[Path, File]]:
    """The files that are not hidden, by their paths from `path`. Only if `deep`, those in its folders too."""
    files: dict[Path, File]
    if (archive := archive_of(path)) is None:
        try:
            files = {
                p.relative_to(path): p for p in (path.rglob("*") if deep else path.iterdir()) if p.is_file()
            }
        except OSError as error:
            raise InputError(f"the folder cannot be read ({error.strerror}).") from error
        yield _visible(files)
        return
    with reading(archive, "a zip archive"):
        opened = zipfile.ZipFile(archive)
    with opened:
        root, inside, files = zipfile.Path(opened), path.relative_to(archive), {}
        for member in opened.infolist():
            name = Path(member.filename.replace("\\", "/").lstrip("/"))
            if member.is_dir() or not (name.is_relative_to(inside) if deep else name.parent == inside):
                continue
            if member.flag_bits & 1:
                raise InputError("the archive is encrypted. Unpack it with its password.")
            if member.file_size > MAX_BYTES:
                raise InputError(f"{name.name} in it is over the size limit of 1 GiB. Unpack the images.")
            files[name.relative_to(inside)] = root / member.filename
        yield _visible(files)


def _visible(files: dict[Path, File]) -> dict[Path, File]:
    return {name: files[name] for name in sorted(files) if not any(part[0] == "." for part in name.parts)}
