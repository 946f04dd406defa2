"""An image of conductivity, summed up label by label."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..scan.body import Tissue
from ..scan.tissues import tissue_of

type Row = dict[str, int | float | str | None]

VALUE, SPREAD = "conductivity_S_per_m", "spread_S_per_m"


def label_rows(
    sigma: np.ndarray, labels: np.ndarray | None, tissues: Sequence[Tissue], truth: np.ndarray | None = None
) -> list[Row]:
    """For each label that has values: their mean, standard deviation and median, and their errors.

    With no `labels` the one row is the whole image's. Voxels count where `sigma` and any `truth` are above 0.
    """
    rows: list[Row] = []
    for label, voxels in _regions(labels, (sigma > 0) if truth is None else (sigma > 0) & (truth > 0)):
        values = sigma[voxels]
        row: Row = {
            "label": label,
            VALUE: float(values.mean()),
            SPREAD: float(values.std()),
            "median_S_per_m": float(np.median(values)),
            "voxels": values.size,
            "name": None if label is None else tissue_of(label, tissues).name,
        }
        if truth is not None:
            true = truth[voxels]
            row["truth_S_per_m"] = float(true.mean())
            row["relative_bias"] = float(values.mean() / true.mean() - 1)
            row["relative_error"] = relative_error(values, true)
        rows.append(row)
    return rows


def relative_error(values: np.ndarray, truth: np.ndarray) -> float:
    """The relative error in the L² norm."""
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def row_title(row: Row) -> str:
    """What to call the tissue of a row, such as '2 (skull)'."""
    if row["label"] is None:
        return "whole image"
    return f"{row['label']} ({row['name']})" if row.get("name") else str(row["label"])


def _regions(labels: np.ndarray | None, known: np.ndarray) -> Iterator[tuple[int | None, np.ndarray]]:
    if labels is None:
        yield None, known
        return
    for label in np.unique(labels[known & (labels != 0)]).tolist():
        yield int(label), known & (labels == label)
