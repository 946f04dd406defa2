"""Tables of x, y and z, as trackers and spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import read_text

MAX_BYTES = 2**23
METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
COLUMN = re.compile(r"(?:pos|position)?[\W_]*([xyz])(?:[\W_]+(?:in )?([^\W_]+))?\W*", re.IGNORECASE)
COMMENT = re.compile(r"\s*(%|#(?!N/?[AV]\b|[\w/]+[!?]|##+[,;\t]))")  # but not a spreadsheet's #DIV/0!

type Row = tuple[int, list[str]]


def read_rows(path: Path, kind: str) -> list[Row]:
    """The rows of a file of this `kind`, split at the delimiter that makes the best table of them."""
    text = read_text(path, kind, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    return max((_rows(text, delimiter) for delimiter in ";\t|, "), key=_tabular)


def as_numbers(cells: list[list[str]]) -> np.ndarray:
    """Cells that hold numbers, all with decimal points or all with decimal commas."""
    if {".", ","} <= set("".join(map("".join, cells))):
        raise InputError("its numbers have both points and commas. Save it with no thousands separator.")
    return np.array([[float(cell.replace(",", ".")) for cell in row] for row in cells])


def _rows(text: str, delimiter: str) -> list[Row]:
    """Each line's number and cells, unless it is blank. A comment counts only if it is the header."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {number} is not a row of a table ({error}).") from None
        cells = [cell.strip().strip("'") for cell in cells]
        if any(cells) and (header(cells) or not COMMENT.match(line)):
            rows.append((number, cells))
    return rows


def _tabular(rows: list[Row]) -> tuple[int, bool]:
    return _numeric_rows(rows), any(header(cells) for _, cells in rows)


def _numeric_rows(rows: list[Row]) -> int:
    return sum(len(numbers(cells)) >= 3 for _, cells in rows)


def numbers(cells: list[str]) -> list[int]:
    """The columns that hold one."""
    return [column for column, cell in enumerate(cells) if NUMBER.fullmatch(cell)]


def header(cells: list[str]) -> list[tuple[str, int, str]]:
    """The axis, column and unit of each coordinate that the cells name, if they name all three."""
    found = [(COLUMN.fullmatch(cell), column) for column, cell in enumerate(cells)]
    named = sorted((m[1].lower(), column, (m[2] or "mm").lower()) for m, column in found if m)
    return named if {axis for axis, *_ in named} == set("xyz") else []


def after_header(rows: list[Row]) -> tuple[list[Row], list[int], list[float]] | None:
    """The rows below a header, the columns of x, y and z, and their units in metres. None with no header."""
    for count, (number, cells) in enumerate(rows, 1):
        if not (named := header(cells)):
            continue
        below = dict(enumerate(rows[count][1])) if count < len(rows) else {}
        units = [below.get(column, "").strip("()[]") for _, column, _ in named]
        if set(units) <= set(METRES_PER_UNIT):  # a row of units under the names
            named, count = [(*name[:2], unit) for name, unit in zip(named, units, strict=True)], count + 1
        known = [(axis, column, unit) for axis, column, unit in named if unit in METRES_PER_UNIT]
        if [axis for axis, *_ in known] != list("xyz") or _numeric_rows(rows[:count]) > 1:
            raise InputError(
                f"line {number}: the header is ambiguous. Begin with x_mm, y_mm, z_mm, once each."
            )
        for line, row in rows[count:]:
            if any(row[len(cells) :]):
                raise InputError(
                    f"line {line} has more cells than the header. Decimal commas need semicolons."
                )
        return rows[count:], [column for _, column, _ in known], [METRES_PER_UNIT[unit] for *_, unit in known]
    return None


def number_cell(row: Row, column: int) -> str:
    """A cell that must hold a number."""
    number, cells = row
    cell = cells[column] if column < len(cells) else ""
    if not NUMBER.fullmatch(cell):
        raise InputError(f"line {number}: {cell[:40]!r} is not a plain number, such as -45.2. Correct it.")
    return cell
