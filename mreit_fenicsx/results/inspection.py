"""What a scan shows before any reconstruction."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..scan.injection import found_electrodes
from ..scan.scan import Scan
from ..summary import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Summarised):
    """What `inspect` found. Images have the shape (injections, x, y, z), and are NaN where there are no data.

    Attributes:
        scan: the scan that was inspected.
        noise: the standard deviation of Bz, in T.
        laplacian: the denoised ∇²Bz, in T/m².
        difference: Bz less the uniform body's field and a smooth stray field, in T.
        projected_current_density: the current that one injection's Bz determines without σ, in A/m², with a
            last axis of world x, y and z. It is 0 outside the body. In 2D it is the whole current.
        gains: each Bz over the field that the stated current and electrodes give. It should be near 1.
        mismatches: the size of each `difference` beyond the noise, as a share of that field.
        faults: mistakes in the input for which `reconstruct` refuses it.
        warnings: what looks doubtful.
    """

    scan: Scan
    noise: np.ndarray
    laplacian: np.ndarray
    difference: np.ndarray
    projected_current_density: np.ndarray
    gains: tuple[float, ...]
    mismatches: tuple[float, ...]
    faults: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> list[tuple[str, str]]:
        rows = self.scan.summary()[:3]
        for j, injection in enumerate(self.scan.injections):
            figures = (
                f"{1e3 * injection.current:g} mA, noise {1e9 * np.nanmedian(self.noise[j]):.2g} nT, "
                f"gain {self.gains[j]:.3g} (Bz over the homogeneous model's), "
                f"mismatch {self.mismatches[j]:.0%}"
            )
            rows.append((f"injection {j + 1}", figures))
        with self.scan.magnet.shown():
            rows += found_electrodes(self.scan.injections)
        return (
            rows + [("warning", text) for text in self.warnings] + [("fault", text) for text in self.faults]
        )

    def plot(self) -> "Figure":
        """Draw the body and its electrodes, and each injection's Bz, noise, ∇²Bz and `difference`.

        Returns:
            A Matplotlib figure, as in inspection.png.
        """
        from ..pictures.figures.inspection_figure import draw_inspection

        return draw_inspection(self)

    def save(self, folder: str | Path) -> None:
        """Write inspection.png and the projected current densities. Under MPI, call it on one rank.

        Args:
            folder: where to write. It is made if it does not exist.
        """
        from ..writing.outputs import write_inspection

        write_inspection(self, Path(folder))
