"""The files that `mreit compare` writes. They appear together or not at all."""

from pathlib import Path

import numpy as np

from ..results.comparison import Comparison
from .optional_picture import optional_picture
from .report import write_report
from .staging import staged
from .tables import table_text


def write_comparison(comparison: Comparison, folder: Path) -> None:
    report = {
        "result": comparison.source,
        "error": comparison.error,
        "error_with_rim": comparison.error_with_rim,
        "voxels": np.count_nonzero(comparison.compared),
        "labels": comparison.rows,
        "warnings": comparison.warnings,
    }
    with staged(folder, replaces=["comparison.png"]) as stage:
        (stage / "comparison.csv").write_text(table_text(comparison.rows), encoding="utf-8")
        write_report(stage / "comparison.json", report)
        with optional_picture(stage / "comparison.png") as path:
            comparison.plot().savefig(path)
