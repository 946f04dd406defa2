"""The tables and the picture of a study, which any of its jobs may write at any time."""

import csv
import io
from pathlib import Path

from ..results.label_statistics import Row
from ..results.region_result import RegionResult
from ..results.study import UNFINISHED, Study, Subject
from .optional_picture import optional_picture
from .study_records import Record, records_in, replace_file
from .tables import table_text

TABLE, GROUP, PICTURE = OUTPUTS = "study.csv", "group.csv", "study.png"


def write_study(folder: Path, method: str, *, picture: bool) -> Study:
    """Write what the subjects' records hold.

    Another job may have finished a subject meanwhile, and its newer table may now be overwritten. So this
    goes on until the records are those that it wrote.
    """
    written = None
    while (subjects := _subjects(folder, method)) != written:
        study, written = Study(method, subjects, {}), subjects
        replace_file(folder / TABLE, table_text(study.rows).encode())
        replace_file(folder / GROUP, table_text(study.group).encode())
        if picture:
            with optional_picture(folder / PICTURE) as path:
                study.plot().savefig(png := io.BytesIO(), format="png")
                replace_file(path, png.getvalue())
        else:
            (folder / PICTURE).unlink(missing_ok=True)  # It would contradict the table.
    return study


def _subjects(folder: Path, method: str) -> tuple[Subject, ...]:
    return tuple(_subject(name, record, method) for name, record in records_in(folder).items())


def _subject(name: str, record: Record, method: str) -> Subject:
    if record.error or record.method is None:
        return Subject(name, error=record.error or UNFINISHED)
    if record.method != method:
        return Subject(name, error=f"It was solved by {record.method}. Run it again, or remove its folder.")
    return Subject(name, tuple(record.rows), record.misfit, tuple(record.warnings))


def region_rows(result: RegionResult, folder: Path) -> list[Row]:
    """The rows of the regions.csv that was saved in `folder`, whatever its columns."""
    with open(folder / "regions.csv", newline="", encoding="utf-8") as file:
        rows = [{name: _value(cell) for name, cell in row.items()} for row in csv.DictReader(file)]
    return [
        row | {"label": label, "name": name}
        for row, label, name in zip(rows, result.labels, result.names, strict=True)
    ]


def _value(cell: str) -> float | str | None:
    try:
        return None if cell in ("", "nan") else float(cell)
    except ValueError:
        return cell
