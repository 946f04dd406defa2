"""The tissues of several subjects, and of their group."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import MreitError
from ..messages import matched_digits, printable
from ..summary import Summarised
from .label_statistics import VALUE, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNFINISHED = "It is not finished yet."


@dataclass(frozen=True)
class Subject:
    """A subject's `rows`, one for each label, or else the `error` that says why it has none."""

    name: str
    rows: tuple[Row, ...] = ()
    misfit: float | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summarised):
    """All subjects in a study's folder, whichever job solved them.

    Attributes:
        method: "regions", or the method of the images.
        subjects: each with its `name`, its `rows` of labels, its `misfit` and `warnings`, or its `error`.
        failures: the error of each of this run's cases that has no result, by the subject's name.
    """

    method: str
    subjects: tuple[Subject, ...]
    failures: dict[str, MreitError]

    @property
    def rows(self) -> list[Row]:
        """The rows of study.csv, as dictionaries. A subject with no result has one, which holds its error."""
        columns = dict.fromkeys(name for subject in self.subjects for row in subject.rows for name in row)
        return [
            {"subject": printable(subject.name)}
            | {name: row.get(name) for name in columns or ("label", VALUE)}
            | {
                "misfit": subject.misfit,
                "warnings": " | ".join(map(printable, subject.warnings)),
                "error": printable(subject.error or ""),
            }
            for subject in self.subjects
            for row in subject.rows or [{}]
        ]

    @cached_property
    def tissues(self) -> dict[str, dict[str, Row]]:
        """Each tissue's row in each subject. They are matched by name, or else by label.

        Tied labels count once. A label with no name takes the one that other subjects give it.
        """
        rows = [(subject.name, row) for subject in self.subjects for row in subject.rows]
        names: dict[object, set[str]] = {}
        for _, row in rows:
            names.setdefault(row["label"], set()).update([str(row["name"])] * bool(row.get("name")))
        tissues: dict[str, dict[str, Row]] = {}
        for subject, row in sorted(rows, key=lambda pair: pair[1]["label"] or 0):
            usual = names[row["label"]]
            number = "whole image" if row["label"] is None else f"label {row['label']}"
            name = str(row.get("name") or (min(usual) if len(usual) == 1 else number))
            if tissues.get(name, {}).get(subject, row)[VALUE] != row[VALUE]:  # two tissues of one name
                name = f"{name}, {number}"
            tissues.setdefault(name, {}).setdefault(subject, row)
        return tissues

    @property
    def group(self) -> list[Row]:
        """The rows of group.csv: each tissue's mean, and its standard deviation between the subjects.

        Values that were given and not fitted are left out, unless the tissue has no others.
        """
        return [{"tissue": printable(name), **_pooled(rows.values())} for name, rows in self.tissues.items()]

    def summary(self) -> list[tuple[str, str]]:
        done = sum(subject.error is None for subject in self.subjects)
        lines = [("subjects", f"{done} of {len(self.subjects)} done, by {self.method}")]
        for row in self.group:
            mean, spread = matched_digits(float(row["mean_S_per_m"] or 0), float(row["spread_S_per_m"] or 0))
            spread = "" if row["spread_S_per_m"] is None else f", spread {spread}"
            count = f"{row['subjects']} subject{'s' * (row['subjects'] != 1)}"
            given = " (given)" if row["given"] else ""
            lines.append((str(row["tissue"]), f"{mean} S/m{spread} in {count}{given}"))
        lines += [("warning", text) for text in self.warnings]
        return lines + [
            ("no result", printable(f"{subject.name}: {subject.error}"))
            for subject in self.subjects
            if subject.error
        ]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all subjects, each after its subject's name."""
        return tuple(printable(f"{one.name}: {text}") for one in self.subjects for text in one.warnings)

    def plot(self) -> "Figure":
        """Draw each tissue's values with their intervals, and the group's mean and spread.

        Returns:
            A Matplotlib figure, as in study.png.
        """
        from ..pictures.figures.study_figure import draw_study

        return draw_study(self)


def is_given(row: Row) -> bool:
    """Whether `regions` was told the value."""
    return row.get("uncertainty_S_per_m") == 0


def _pooled(rows: Iterable[Row]) -> Row:
    rows = list(rows)
    fitted = [row for row in rows if not is_given(row)]
    values = [float(row[VALUE] or 0) for row in fitted or rows]
    return {
        "subjects": len(values),
        "mean_S_per_m": statistics.fmean(values),
        "spread_S_per_m": statistics.stdev(values) if len(values) > 1 else None,
        "given": not fitted,
    }
