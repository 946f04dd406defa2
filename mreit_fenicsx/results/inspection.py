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
    """Images have the shape (injections, x, y, z), and are NaN where nothing was measured.

    noise: the standard deviation of Bz (T). laplacian: the denoised ∇²Bz (T/m²).
    gains: Bz over the field that the stated current and electrodes give. It should be near 1.
    difference: Bz less that field and a smooth stray field (T). mismatches: its relative size, less noise.
    projected_current_density: the current (A/m², with a last axis of world x, y, z; 0 outside) that
        one injection's Bz determines without σ. In 2D that is the whole current.
    faults: mistakes in the input for which `reconstruct` refuses it.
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
        from ..pictures.figures.inspection_figure import draw_inspection

        return draw_inspection(self)

    def save(self, folder: str | Path) -> None:
        """Write inspection.png and the projected current densities. Under MPI, call it on one rank."""
        from ..writing.outputs import write_inspection

        write_inspection(self, Path(folder))
