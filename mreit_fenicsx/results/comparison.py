"""A conductivity, measured against the truth and summed up by label."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from ..messages import matched_digits, printable
from ..scan.body import Tissue
from ..scan.grid import Grid
from ..scan.magnet import Magnet
from ..summary import Summarised
from .label_statistics import SPREAD, VALUE, Row, label_rows, relative_error, row_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RIM = 2  # pixels: the reach of the differences of Bz, which at the outline have one side only


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Summarised):
    """What `compare` found. Voxels count where both the conductivity and any truth are above 0.

    Attributes:
        grid: the result's voxels.
        conductivity: the result's, in S/m on `grid`, with NaN where it has no value.
        truth: likewise, if one was given.
        labels: whole numbers on `grid`, if any are known.
        warnings: why the figures may mislead.
        source: the result's method, or its file.
        magnet: the rotation between the frame of `grid` and that of the files.
        tissues: the names and ties of the labels.
    """

    grid: Grid
    conductivity: np.ndarray
    truth: np.ndarray | None
    labels: np.ndarray | None
    warnings: tuple[str, ...]
    source: str
    magnet: Magnet
    tissues: tuple[Tissue, ...]

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of comparison.csv, as dictionaries: one for each label, or else for the whole image."""
        return label_rows(self.conductivity, self.labels, self.tissues, self.truth)

    @property
    def error(self) -> float | None:
        """‖σ − truth‖ / ‖truth‖ in L², less a rim of two pixels in each slice. It is None with no truth."""
        if self.truth is None:
            return None
        core = ndimage.binary_erosion(self.truth > 0, np.ones((2 * RIM + 1, 2 * RIM + 1, 1)))
        return self._error(self.compared & core)

    @property
    def error_with_rim(self) -> float | None:
        """The relative L² error over all voxels that count."""
        return self._error(self.compared)

    @property
    def compared(self) -> np.ndarray:
        """The voxels that count, as booleans on `grid`."""
        return (self.conductivity > 0) & (True if self.truth is None else self.truth > 0)

    def _error(self, voxels: np.ndarray) -> float | None:
        if self.truth is None or not voxels.any():
            return None
        return relative_error(self.conductivity[voxels], self.truth[voxels])

    def describe_error(self) -> str:
        """Both errors, in a few words.

        :meta private:
        """
        whole = f"{self.error_with_rim:.1%} over all {np.count_nonzero(self.compared):,} voxels"
        return whole if self.error is None else f"{self.error:.1%} less a rim of {RIM} pixels, and {whole}"

    def summary(self) -> list[tuple[str, str]]:
        rows = [("result", printable(self.source))]
        if self.truth is not None:
            rows.append(("error", self.describe_error()))
        for row in self.rows:
            mean, spread = matched_digits(float(row[VALUE] or 0), float(row[SPREAD] or 0))
            text = f"{mean} S/m, spread {spread} in {row['voxels']:,} voxels"
            if self.truth is not None:
                text += f"; {row['relative_bias']:+.1%} from the true {row['truth_S_per_m']:.4g}"
                text += f", error {row['relative_error']:.1%}"
            rows.append(("label " * (row["label"] is not None) + printable(row_title(row)), text))
        return rows + [("warning", text) for text in self.warnings]

    def plot(self) -> "Figure":
        """Draw the result, the truth and their difference, and each label's mean and spread.

        Returns:
            A Matplotlib figure.
        """
        from ..pictures.figures.comparison_figure import draw_comparison

        return draw_comparison(self)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit compare`, all or none. Under MPI, call it on one rank.

        Args:
            folder: where to write. It is made if it does not exist.
        """
        from ..writing.comparison_outputs import write_comparison

        write_comparison(self, Path(folder))
