"""One conductivity for each labelled region."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reduced.region_model import RegionModel
from ..scan.grid import Grid
from ..scan.scan import Scan
from ..scan.tissues import called, tissue_of
from ..summary import Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from nibabel import Nifti1Image

    from ..pictures.explorer import Explorer

_COVERAGE = 1.96  # standard deviations to either side, which hold 95% of a normal distribution
STD_MEANING = "The standard deviation is the effect of the noise in Bz alone, with an allowance for the mesh."
UNCERTAINTY_MEANING = (
    "± is one standard uncertainty from noise, leads, stray fields, discretisation and the labels' "
    "resolution. It leaves out mistakes in the labels, the electrodes and the currents, the error of "
    "what fixes the scale, and any variation of σ within a tissue."
)


@dataclass(frozen=True, eq=False)
class BodyFields:
    """The `conductivity` (S/m), `current_density` (A/m²) and `electric_field` (V/m) in a whole body.

    They are images on `grid`, with 0 outside the body, or with no grid a value for each cell of the scan's
    mesh. The vectors have a first axis of injections and a last one of world components.
    """

    grid: Grid | None
    conductivity: np.ndarray
    current_density: np.ndarray
    electric_field: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class RegionResult(Summarised):
    """The `conductivity` (S/m) for each of `labels`, which number the regions in `label_image`.

    Tied labels repeat the value that they share, and an insulator has 0.
    uncertainty: one standard uncertainty of each, in S/m; `budget` has its parts, and `std` is that of noise.
    With `scan.diffusion`, a conductivity is the mean eigenvalue of the tensor.
    correlation: of the errors that the data leave. reference: the label that fixes the scale, if one does.
    misfit: the root mean square of `residual`, which is data − `model_bz` over the noise, for each injection.
    bz_without_leads: in a volume, the data less the field of the leads. fields: those in the fitted body.
    model: the reduced model that was fitted, which gives Bz near the answer.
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
    _: KW_ONLY
    ranks: int = 1
    uncertainty: np.ndarray | None = None
    budget: dict[str, np.ndarray] = field(default_factory=dict)
    correlation: np.ndarray | None = None
    model_bz: np.ndarray | None = None
    residual: np.ndarray | None = None
    bz_without_leads: np.ndarray | None = None
    fields: BodyFields | None = None
    model: RegionModel | None = None

    @property
    def error_bars(self) -> np.ndarray:
        """The uncertainty, or for a result made without one, `std`. It is 0 for a value that was given."""
        return self.std if self.uncertainty is None else self.uncertainty

    @property
    def interval(self) -> np.ndarray:
        """The lower and upper ends (labels, 2) of 95% intervals, which are symmetric in ln σ."""
        spread = self.error_bars / np.where(self.conductivity > 0, self.conductivity, 1)
        with np.errstate(over="ignore"):
            return self.conductivity[:, None] * np.exp(np.outer(spread, [-_COVERAGE, _COVERAGE]))

    @property
    def names(self) -> tuple[str | None, ...]:
        """Those that the scan's tissues give to `labels`."""
        return tuple(tissue_of(label, self.scan.tissues).name for label in self.labels)

    @property
    def image(self) -> np.ndarray:
        """The conductivities on `scan.grid`, with NaN outside the labels."""
        sigma = np.full(self.scan.grid.shape, np.nan)
        for label, value in zip(self.labels, self.conductivity, strict=True):
            sigma[self.label_image == label] = value
        return sigma

    def summary(self) -> list[tuple[str, str]]:
        rows = [
            (
                f"label {called(label, self.scan.tissues)}",
                f"{value:.4g} S/m " + (f"± {bar:.2g}" if bar else "(given)"),
            )
            for label, value, bar in zip(self.labels, self.conductivity, self.error_bars, strict=True)
        ]
        if (diffusion := self.scan.diffusion) is not None:
            rows.append(
                ("tensors", f"the values are mean eigenvalues; {diffusion.describe(self.scan.points)}")
            )
        rows += [
            ("misfit", f"{self.misfit:.2f} × the noise of data and model"),
            ("note", UNCERTAINTY_MEANING),
        ]
        return rows + [("warning", text) for text in self.warnings]

    def explore(self) -> "Explorer":
        """In Jupyter, a view that scrolls through slices and fields. Its `save` writes it as HTML."""
        from ..pictures.explorer import explore_regions

        return explore_regions(self)

    def plot(self, slice: int | None = None) -> "Figure":
        """A figure, of the slice with this index along the third axis if one is given."""
        from ..pictures.figures.region_figure import draw_regions

        return draw_regions(self, self.scan.slice_index(slice))

    def to_nibabel(self, image: np.ndarray | None = None) -> "Nifti1Image":
        """The conductivity (S/m), or another `image` on `scan.grid`, in the shape and affine of Bz's file."""
        from ..writing.nifti_images import nifti_of

        return nifti_of(np.nan_to_num(self.image) if image is None else image, self.scan)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit regions`, all or none. Under MPI, call it on one rank."""
        from ..writing.region_outputs import write_regions

        write_regions(self, Path(folder))
