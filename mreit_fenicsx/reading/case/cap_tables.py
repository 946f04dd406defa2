"""The named positions of a cap, from rows `Electrode,x,y,z,name` as SimNIBS writes them."""

import re
import unicodedata
from itertools import takewhile
from pathlib import Path

from ...errors import InputError
from ...messages import about
from ...scan.electrode import Point
from .point_tables import NUMBER, Row, after_header, header, in_metres, length_cell, numbers, read_rows

_ELECTRODES, _LANDMARKS, _COILS = ("electrode", "referenceelectrode"), ("fiducial", "generic"), ("coilpos",)
_NAME = re.compile(r"(?:electrode|channel)?[\W_]*(?:name|label)s?", re.IGNORECASE)
_FORM = "Give rows such as Electrode,-64.1,0.8,51.7,C3, in mm."


def read_positions(path: str | Path) -> dict[str, Point]:
    """Read the named positions of an electrode cap. A fiducial counts too, unless an electrode has its name.

    Args:
        path: a table with the rows `Electrode,x,y,z,name` in mm, or with the header x, y, z and name.

    Returns:
        Each position (x, y, z) in m, by its name.
    """
    with about(path):
        return cap_positions(Path(path))


def cap_positions(path: Path) -> dict[str, Point]:
    """The positions of `read_positions`. The caller adds the file's name to an error."""
    rows = [row for row in read_rows(path, "a table of positions") if _kind(row) not in _COILS]
    if table := after_header(rows):
        column = _name_column(rows)
        rows, columns, units = table
        # BIDS writes n/a for an electrode that was not digitised.
        rows = [row for row in rows if not all(_text(row, column) == "n/a" for column in columns)]
        layouts = [(columns, column)] * len(rows)
    else:
        rows, units = _without_header(rows), [""] * 3
        simnibs = any(map(_kind, rows))
        layouts = [_simnibs_layout(row) if simnibs else _plain_layout(row) for row in rows]
    if not rows:
        raise InputError(f"it holds no positions. {_FORM}")
    cells = [
        [length_cell(row, *axis) for axis in zip(columns, units, strict=True)]
        for row, (columns, _) in zip(rows, layouts, strict=True)
    ]
    landmarks: dict[str, Point] = {}
    electrodes: dict[str, Point] = {}
    for row, (_, column), place in zip(rows, layouts, in_metres(cells), strict=True):
        name, point = plain_name(_text(row, column)), tuple(place.tolist())
        if "\N{REPLACEMENT CHARACTER}" in name:
            raise InputError(f"line {row[0]}: the name has accents in an unknown encoding. Save it as UTF-8.")
        if name and (landmarks if _kind(row) in _LANDMARKS else electrodes).setdefault(name, point) != point:
            raise InputError(f"line {row[0]}: '{name[:40]}' has a second position. Keep one, or rename it.")
    if not (landmarks or electrodes):
        raise InputError(f"its positions have no names. {_FORM}")
    return landmarks | electrodes


def is_cap(path: Path) -> bool:
    """Whether a table is a cap's by SimNIBS's own word for it, and so no lead's."""
    return sum(_kind(row) in _ELECTRODES for row in read_rows(path, "a table")) > 1


def plain_name(name: str) -> str:
    """A name without the differences that an editor does not show."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def _kind(row: Row) -> str | None:
    """SimNIBS's word for what the row is, in whichever column."""
    words = (cell.lower().replace(" ", "") for cell in row[1])
    known = next((word for word in words if word in _ELECTRODES + _LANDMARKS + _COILS), None)
    return None if header(row[1]) else known


def _text(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def _name_column(rows: list[Row]) -> int:
    """The one that the header calls so, or else "electrode" or the like unless that holds the kinds."""
    line, cells = next(row for row in rows if header(row[1]))
    named = [column for column, cell in enumerate(cells) if _NAME.fullmatch(cell)]
    if not named and not any(map(_kind, rows)):
        named = [column for column, cell in enumerate(cells) if cell.lower() in ("electrode", "channel")]
    if len(named) != 1:
        raise InputError(f"line {line}: the header needs one column called name, beside x, y and z.")
    return named[0]


def _without_header(rows: list[Row]) -> list[Row]:
    """The rows that hold a position and are no title, without the columns that all leave empty."""
    if any(map(_kind, rows)):
        rows = [row for row in rows if _kind(row) or numbers(row[1])[:3] == [1, 2, 3]]
    else:
        rows = [row for row in rows if len(numbers(row[1])) >= 3]
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    return [(line, [cell for column, cell in enumerate(cells) if column in used]) for line, cells in rows]


def _plain_layout(row: Row) -> tuple[list[int], int]:
    """The columns of x, y and z, and that of the name, in a row that has no other numbers."""
    line, cells = row
    if len(numbers(cells)) != 3 or not _words(cells):
        raise InputError(f"line {line} is not a name with x, y and z. {_FORM}")
    return numbers(cells), _words(cells)[0]


def _simnibs_layout(row: Row) -> tuple[list[int], int]:
    """The columns of x, y, z and the name, in a row that begins with its kind, or an index and that."""
    line, cells = row
    first = min(_words(cells), default=0) + 1
    run = list(takewhile(NUMBER.fullmatch, cells[first:]))
    if len(run) > 3 and _text(row, first + len(run)) and all(cell.lstrip("+-").isdigit() for cell in run):
        raise InputError(f"line {line} has {len(run)} whole numbers. Decimal commas need semicolons.")
    # Three more numbers before the name are the direction of a pad's side.
    return [first, first + 1, first + 2], first + (6 if len(run) >= 6 and _text(row, first + 6) else 3)


def _words(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if cell and not NUMBER.fullmatch(cell)]
