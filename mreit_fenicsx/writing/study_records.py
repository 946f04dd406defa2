"""What a study keeps in each subject's folder, and how the subjects get their names."""

import hashlib
import itertools
import json
import os
import re
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from ..errors import InputError
from ..results.label_statistics import Row

RECORD = "study_record.json"
FORMAT_VERSION = 1
_LONGEST_NAME = 60  # characters, of up to four bytes each, in a file name's 255
_WRITING = 2.0  # seconds, within which a job that has made a record has filled it


@dataclass(frozen=True, kw_only=True)
class Record:
    """The `case`, by its path from this folder, its last result, and the failure of any later attempt.

    fingerprint: of all that went into the result. files: the digest of each of its main outputs.
    error, kind: the failure's message and class. attempt: tells one failure from the next.
    """

    format_version: int = FORMAT_VERSION
    case: str
    method: str | None = None
    fingerprint: str | None = None
    files: dict[str, str | None] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    misfit: float | None = None
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    kind: str | None = None
    attempt: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "Record | None":
        """The record in a subject's folder, or None if it is missing or damaged."""
        try:
            keys = json.loads((folder / RECORD).read_bytes())
            if keys["format_version"] <= FORMAT_VERSION:
                return cls(**keys)
        except (OSError, ValueError, TypeError, KeyError):
            return None
        raise InputError(f"{folder / RECORD} is from a later release. Upgrade mreit-fenicsx.")

    def save(self, folder: Path) -> None:
        replace_file(folder / RECORD, self.text.encode())

    @property
    def text(self) -> str:
        # JSON has no infinity, which is the uncertainty of a tissue that the data do not see.
        return re.sub(r"(?<=: )Infinity(?=,?\n)", "1e999", json.dumps(asdict(self), indent=2)) + "\n"

    def holds(self, fingerprint: str | None, folder: Path) -> bool:
        """Whether the result is that of this input, and is still in the `folder`."""
        same = fingerprint is not None and fingerprint == self.fingerprint
        return same and digests(folder, list(self.files)) == self.files


def digests(folder: Path, names: Sequence[str]) -> dict[str, str | None]:
    """The digests of the files, with None for one that is missing."""
    found: dict[str, str | None] = dict.fromkeys(names)
    for name in names:
        with suppress(OSError), open(folder / name, "rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def replace_file(path: Path, content: bytes) -> None:
    """Replace a file atomically: a reader finds the old or the new, whoever else writes it."""
    draft = path.with_name(f".mreit-draft-{uuid.uuid4().hex}")
    try:
        with open(draft, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def records_in(study: Path) -> dict[str, Record]:
    """A study's records by the subjects' names, in which numbers count by their size."""
    names = (path.parent.name for path in study.glob(f"*/{RECORD}"))
    records = {name: Record.of(study / name) for name in sorted(names, key=_naturally)}
    return {name: record for name, record in records.items() if record}


def enrol(study: Path, cases: Sequence[Path], reserved: Sequence[str]) -> dict[Path, Path]:
    """Each subject's folder, and its case. A case keeps the name that it has in the study.

    A new one is called after its file, or after its folder if that is case.toml, and after as many folders
    above as it takes to tell the cases apart. No subject gets a `reserved` name.
    """
    by_place = {_place(case): case for case in cases}
    known = {_case_of(study / name, record): name for name, record in records_in(study).items()}
    paths = [_words(case) for case in by_place.values()]
    depth = next(
        n for n in itertools.count(1) if len({_name(w, n) for w in paths}) == len(set(paths)) or n > 9
    )
    subjects: dict[Path, Path] = {}
    for (place, case), words in zip(by_place.items(), paths, strict=True):
        free = (name for name in _names(words, depth) if name.lower() not in reserved)
        name = known.get(place) or next(name for name in free if _take(study / name, place, set(by_place)))
        subjects[study / name] = case
    return subjects


def _take(folder: Path, case: Path, given: set[Path]) -> bool:
    """Make the folder that of the `case`, unless it belongs to another that still exists or is `given`."""
    if os.path.lexists(folder) and not folder.is_dir():
        return False
    folder.mkdir(parents=True, exist_ok=True)
    own = os.path.relpath(case, folder.resolve())
    with suppress(FileExistsError), open(folder / RECORD, "x") as file:
        file.write(Record(case=own).text)
        return True
    end = time.monotonic() + _WRITING
    while (record := Record.of(folder)) is None and time.monotonic() < end:
        time.sleep(0.05)
    if record and (other := _case_of(folder, record)) == case:
        return True
    if record and (other in given or os.path.exists(other)):
        return False
    replace(record or Record(case=own), case=own).save(folder)  # The data were moved.
    return True


def _place(case: Path) -> Path:
    """A link to one case file makes another case in each folder, since its images lie beside it."""
    return case.parent.resolve() / case.name


def _case_of(folder: Path, record: Record) -> Path:
    return Path(os.path.normpath(folder.resolve() / record.case))


def _words(case: Path) -> tuple[str, ...]:
    path = Path(os.path.abspath(case))
    return (*path.parent.parts[1:], *[path.stem] * (path.stem.lower() != "case"))


def _name(words: tuple[str, ...], depth: int) -> str:
    return "_".join(words[-depth:])[-_LONGEST_NAME:].lstrip(".") or "case"


def _names(words: tuple[str, ...], depth: int) -> Iterator[str]:
    yield from (_name(words, n) for n in range(depth, len(words) + 1))
    yield from (f"{_name(words, depth)}_{n}" for n in itertools.count(2))


def _naturally(name: str) -> tuple[list[str | int], str]:
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))], name
