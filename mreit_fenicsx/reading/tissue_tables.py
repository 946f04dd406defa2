"""A conductivity for each label, from a table with the columns of regions.csv."""

import csv
import re
from pathlib import Path

from ..errors import InputError
from ..messages import about
from .text import read_text

MAX_BYTES = 2**20  # room for thousands of labels; a larger file is something else
ENDINGS = (".csv", ".tsv", ".txt")
_COLUMNS = ("label", "conductivity_S_per_m")
_NUMBER = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?)(?: ?S/m)?", re.IGNORECASE)


def read_conductivities(path: Path) -> dict[int, float]:
    """A table's conductivities in S/m, by label. Other columns and any title are ignored."""
    with about(path):
        values: dict[int, float] = {}
        for line, label, value in _cells(read_text(path, "a table of conductivities", MAX_BYTES)):
            if not re.fullmatch(r"\d{1,9}([.,]0*)?", label):
                raise InputError(f"line {line}: the label {label[:40]!r} is not a whole number. Correct it.")
            if not (found := _NUMBER.fullmatch(value)):
                raise InputError(f"line {line}: {value[:40]!r} is no conductivity, such as 0.27. Correct it.")
            number, sigma = (float(cell.replace(",", ".")) for cell in (label, found[1]))
            if values.setdefault(int(number), sigma) != sigma:
                raise InputError(f"line {line}: label {label} has a second value. Keep one.")
        if not values:
            raise InputError("it has no rows below its header. Give one for each label.")
    return values


def _cells(text: str) -> list[tuple[int, str, str]]:
    """The line, label and conductivity of each row, split at the delimiter that shows the header."""
    wanted = [_plain(name) for name in _COLUMNS]
    for delimiter in ",;\t| ":
        reader = csv.reader(text.split("\n"), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip().strip("'") for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num} is not a row of a table ({error}).") from None
        for count, (_, names) in enumerate(rows, 1):
            header = [_plain(name) for name in names]
            if all(header.count(name) == 1 for name in wanted):
                return _below(rows[count:], len(header), *map(header.index, wanted))
    raise InputError(f"it has no header with the columns {' and '.join(_COLUMNS)}, once each. Add one.")


def _below(rows: list[tuple[int, list[str]]], width: int, i: int, j: int) -> list[tuple[int, str, str]]:
    rows = [(line, cells + [""] * width) for line, cells in rows if any(cells) and cells[0][:1] != "#"]
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(f"line {line} has more cells than the header. Decimal commas need semicolons.")
    return [(line, cells[i], cells[j]) for line, cells in rows]


def _plain(name: str) -> str:
    """A column's name in a form that 'conductivity_S_per_m' and 'Conductivity (S/m)' share."""
    return re.sub(r"[\W_]", "", name.lower().replace("/", "per"))
