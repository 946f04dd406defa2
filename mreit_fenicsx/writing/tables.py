"""CSV files, in which what a user wrote stays text when a spreadsheet opens them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence

# Where a spreadsheet would begin a formula, unless an apostrophe comes first. Some split cells at semicolons.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[=+\-@])")


def as_text(cell: str) -> str:
    """The cell, so that no part of it is a formula."""
    return _FORMULA.sub("'", cell)


def table_text(rows: Sequence[Mapping[str, object]]) -> str:
    """A table with the columns of all rows. Strings are text, floats have six digits, and None is empty."""
    file = io.StringIO()
    table = csv.DictWriter(file, dict.fromkeys(name for row in rows for name in row), lineterminator="\n")
    table.writeheader()
    table.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return file.getvalue()


def _cell(value: object) -> object:
    return as_text(value) if isinstance(value, str) else f"{value:.6g}" if isinstance(value, float) else value
