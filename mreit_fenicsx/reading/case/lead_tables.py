"""The path of a lead, from a table of x, y and z."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from .point_tables import Row, after_header, in_metres, length_cell, numbers, read_rows


def read_lead(path: Path) -> np.ndarray:
    """The points (n, 3) in the file's order, in metres. They are in mm unless the file says otherwise."""
    rows = read_rows(path, "a lead file")
    rows, columns, units = after_header(rows) or _without_header(rows)
    points = in_metres(
        [[length_cell(row, *axis) for axis in zip(columns, units, strict=True)] for row in rows]
    )
    if len(points) < 2:
        raise InputError("it holds fewer than two points. Give x, y and z in mm, one point to a row.")
    return points


def _without_header(rows: list[Row]) -> tuple[list[Row], list[int], list[str]]:
    start = next((count for count, (_, cells) in enumerate(rows) if len(numbers(cells)) >= 2), None)
    if start is None:
        raise InputError("it holds no rows of numbers. Give x, y and z in mm, one point to a row.")
    columns = numbers(rows[start][1])
    for number, cells in rows[start:]:
        if len(numbers(cells)) != 3:
            raise InputError(
                f"line {number} holds {len(numbers(cells))} numbers, not x, y and z. "
                "Name the columns x_mm, y_mm and z_mm in a header."
            )
    return rows[start:], columns, [""] * 3
