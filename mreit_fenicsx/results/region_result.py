"""One conductivity for each labelled region."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..scan.scan import Scan
from ..summary import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STD_MEANING = (
    "The standard deviation is the effect of the noise in Bz, with an allowance for the mesh. It leaves out "
    "errors in the labels, the electrodes and the currents, in the background or voltage that fixes the "
    "scale, and any variation of σ within a region."
)


@dataclass(frozen=True, eq=False, repr=False)
class RegionResult(Summarised):
    """The `conductivity` and its `std` (S/m) for each of `labels`, which number the regions in `label_image`.

    `reference` is the label whose conductivity was given, if any; its `std` is 0. `misfit` is the root
    mean square of data − model over the noise.
    """

    scan: Scan
    label_image: np.ndarray
    labels: tuple[int, ...]
    conductivity: np.ndarray
    std: np.ndarray
    reference: int | None
    misfit: float
    converged: bool
    seconds: float
    warnings: tuple[str, ...]
    settings: dict[str, Any]

    def summary(self) -> list[tuple[str, str]]:
        rows = [
            (
                f"label {label}",
                f"{value:.4g} S/m " + ("(given)" if label == self.reference else f"± {std:.2g}"),
            )
            for label, value, std in zip(self.labels, self.conductivity, self.std, strict=True)
        ]
        rows += [("misfit", f"{self.misfit:.2f} × the noise of data and model"), ("note", STD_MEANING)]
        return rows + [("warning", text) for text in self.warnings]

    def plot(self) -> "Figure":
        from ..pictures.region_figure import draw_regions

        return draw_regions(self)

    def save(self, folder: str | Path) -> None:
        """Write regions.csv, regions.png and regions.json. Under MPI, call it on one rank."""
        from ..writing.outputs import write_regions

        write_regions(self, Path(folder))
