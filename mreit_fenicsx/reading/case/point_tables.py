"""Tables of x, y and z, as trackers and spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import read_text

MAX_BYTES = 2**23  # room for over 100,000 points; a larger file is something else
METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)(mm|cm|m)?", re.IGNORECASE)
BEFORE_UNIT = re.compile(r"(?<=[\d.])[^\S\t\n]+(?=(?:mm|cm|m)\b)", re.IGNORECASE)
COLUMN = re.compile(r"(?:pos|position)?[\W_]*([xyz])(?:[\W_]+(?:in )?([^\W_]+))?\W*", re.IGNORECASE)
COMMENT = re.compile(r"\s*(%|```|#(?!N/?[AV]\b|[\w/]+[!?]|##+[,;\t]))")  # but not a spreadsheet's #DIV/0!

type Row = tuple[int, list[str]]
type Length = tuple[str, str]  # a number as written, and its unit if one is stated


def read_rows(path: Path, kind: str) -> list[Row]:
    """The rows of a file of this `kind`, split at the delimiter that makes the best table of them."""
    text = read_text(path, kind, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
    text = BEFORE_UNIT.sub("", text)
    return max((_rows(text, delimiter) for delimiter in ";\t|, "), key=_tabular)


def in_metres(cells: list[list[Length]]) -> np.ndarray:
    """Lengths that all have decimal points or all decimal commas. With no unit they are in mm."""
    if {".", ","} <= {mark for row in cells for number, _ in row for mark in number}:
        raise InputError("its numbers have both points and commas. Save it with no thousands separator.")
    if any(
        "" in units and units - {"", "mm"}
        for units in ({unit for _, unit in axis} for axis in zip(*cells, strict=True))
    ):
        raise InputError("only some of its numbers have a unit. Give each one, or name it in the header.")
    return np.array(
        [[float(x.replace(",", ".")) * METRES_PER_UNIT[unit or "mm"] for x, unit in row] for row in cells]
    )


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


def _tabular(rows: list[Row]) -> tuple[int, int]:
    return _numeric_rows(rows), max((len(_coordinates(cells)) for _, cells in rows), default=0)


def _numeric_rows(rows: list[Row]) -> int:
    return sum(len(numbers(cells)) >= 3 for _, cells in rows)


def numbers(cells: list[str]) -> list[int]:
    """The columns that hold a number."""
    return [column for column, cell in enumerate(cells) if NUMBER.fullmatch(cell)]


def header(cells: list[str]) -> list[tuple[str, int, str]]:
    """The axis, column and unit of each coordinate that the cells name, if they name all three."""
    named = _coordinates(cells)
    return named if {axis for axis, *_ in named} == set("xyz") else []


def _coordinates(cells: list[str]) -> list[tuple[str, int, str]]:
    found = [(COLUMN.fullmatch(cell), column) for column, cell in enumerate(cells)]
    return sorted((m[1].lower(), column, (m[2] or "").lower()) for m, column in found if m)


def after_header(rows: list[Row]) -> tuple[list[Row], list[int], list[str]] | None:
    """The rows below a header, the columns of x, y and z, and any units of theirs. None with no header."""
    for count, (number, cells) in enumerate(rows, 1):
        if not (named := header(cells)):
            continue
        below = dict(enumerate(rows[count][1])) if count < len(rows) else {}
        units = [below.get(column, "").strip("()[]") for _, column, _ in named]
        if set(units) <= set(METRES_PER_UNIT):  # a row of units under the names
            named, count = [(*name[:2], unit) for name, unit in zip(named, units, strict=True)], count + 1
        known = [(axis, column, unit) for axis, column, unit in named if unit in ("", *METRES_PER_UNIT)]
        if [axis for axis, *_ in known] != list("xyz") or _numeric_rows(rows[:count]) > 1:
            raise InputError(
                f"line {number}: the header is ambiguous. Begin with x_mm, y_mm, z_mm, once each."
            )
        for line, row in rows[count:]:
            if any(row[len(cells) :]):
                raise InputError(
                    f"line {line} has more cells than the header. Decimal commas need semicolons."
                )
        return rows[count:], [column for _, column, _ in known], [unit for *_, unit in known]
    for number, cells in rows:
        if len(missing := set("xyz") - {axis for axis, *_ in _coordinates(cells)}) == 1:
            axis = missing.pop()
            raise InputError(f"line {number}: the header has no column {axis}. Add one called {axis}_mm.")
    return None


def length_cell(row: Row, column: int, unit: str) -> Length:
    """A cell that must hold a number, in a unit of its own or else in its column's `unit`."""
    number, cells = row
    cell = cells[column] if column < len(cells) else ""
    if not (found := NUMBER.fullmatch(cell)):
        raise InputError(f"line {number}: {cell[:40]!r} is not a plain number, such as -45.2. Correct it.")
    if (own := (found[2] or unit).lower()) != (unit or own):
        raise InputError(f"line {number}: {cell} is not in {unit}, as the header says. Correct one.")
    return found[1], own
