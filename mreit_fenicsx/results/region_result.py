"""One conductivity for each labelled region."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..messages import with_uncertainty
from ..mri.smooth_noise import SmoothNoise
from ..reduced.region_model import RegionModel
from ..scan.body import BodyMesh
from ..scan.grid import Grid
from ..scan.scan import Scan
from ..scan.tissues import called, tissue_of
from ..summary import Summarised
from .budget import REMEDIES, Offset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from nibabel import Nifti1Image

    from ..pictures.explorer import Explorer

COVERAGE = 1.96  # standard deviations to either side, which hold 95% of a normal distribution
STD_MEANING = "The standard deviation is the effect of the noise in Bz alone."
UNCERTAINTY_MEANING = (
    "± is one standard uncertainty from noise, leads, stray fields, the discretisation, and the errors of "
    "the geometry that are stated or assumed. It leaves out wrong labels and currents, the error of "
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
    """One conductivity for each tissue, with its uncertainty. Arrays have a row for each of `labels`.

    Attributes:
        scan: the scan that was fitted.
        label_image: the label of each voxel of `scan.grid`.
        labels: the numbers of the tissues.
        conductivity: in S/m. Tied labels repeat the value that they share, and an insulator has 0.
            With `scan.diffusion` it is the mean eigenvalue of the tensor.
        std: the effect of the noise alone, in S/m. Quote `uncertainty_S_per_m` instead.
        reference: the label that fixes the scale, if one does.
        misfit: the root mean square of `residual`, per degree of freedom.
        converged: whether the search met its tolerance.
        seconds: how long the fit took.
        warnings: what looks doubtful.
        settings: the arguments with which `fit_regions` repeats the run.
        ranks: how many MPI ranks shared it.
        uncertainty: one standard uncertainty in S/m, as `uncertainty_S_per_m`.
        budget: the parts of that in S/m, by their source. Their squares add up to its square.
        data_budget: the parts of the source "data", likewise.
        limits: the ends of `interval`, from the profile of the misfit.
        correlation: that of the errors from the data and the geometry, with shape (labels, labels).
        geometry_errors: how far the geometry was taken to be off, as stated or assumed.
        offsets: how far the data put the body and each pad from their stated places. Each has a `name`, a
            `value` and an `uncertainty` along x, y and z, and their `unit`, "m" or "rad".
        smooth_noise: the part of the noise that neighbouring pixels share, if any was found.
        ripples: its most probable images (injections, x, y, z), in T.
        model_bz: the fitted Bz with its stray field and those ripples, in T, with the same shape.
        residual: data − `model_bz`, over the noise.
        bz_without_leads: in a volume, the data less the field of the leads, in T.
        fields: the `conductivity` (S/m), `current_density` (A/m²) and `electric_field` (V/m) in the whole
            body, on their own `grid` or in the cells of the scan's mesh.
        mesh: the tetrahedra that were made from the labels, if any were.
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
    data_budget: dict[str, np.ndarray] = field(default_factory=dict)
    limits: np.ndarray | None = None
    geometry_errors: GeometryErrors | None = None
    offsets: tuple[Offset, ...] = ()
    smooth_noise: SmoothNoise | None = None
    ripples: np.ndarray | None = None
    mesh: BodyMesh | None = None

    @property
    def error_bars(self) -> np.ndarray:
        """The uncertainty in S/m, or `std` for a result that has none. It is 0 for a value that was given."""
        return self.std if self.uncertainty is None else self.uncertainty

    @property
    def uncertainty_S_per_m(self) -> np.ndarray:
        """One standard uncertainty of each conductivity, in S/m."""
        return self.error_bars

    @property
    def relative_uncertainty(self) -> np.ndarray:
        """The uncertainty over the conductivity, which is the standard uncertainty of ln σ."""
        return self.error_bars / np.where(self.conductivity > 0, self.conductivity, 1)

    @property
    def interval(self) -> np.ndarray:
        """The lower and upper ends (labels, 2) of 95% intervals, in S/m."""
        if self.limits is not None:
            return self.limits
        with np.errstate(over="ignore"):
            return self.conductivity[:, None] * np.exp(
                np.outer(self.relative_uncertainty, [-COVERAGE, COVERAGE])
            )

    @property
    def shares(self) -> dict[str, np.ndarray]:
        """Each source's part of each label's variance. They add up to 1, or to 0 for a given value."""
        parts = self.data_budget | {
            s: x for s, x in self.budget.items() if s != "data" or not self.data_budget
        }
        return {
            source: (part / np.where(self.error_bars > 0, self.error_bars, 1)) ** 2
            for source, part in parts.items()
        }

    @property
    def largest_sources(self) -> tuple[str | None, ...]:
        """For each label, the key of `shares` that has most of its variance. It is None for a given value."""
        shares = self.shares
        largest = (max(shares, key=lambda name: shares[name][q], default="") for q in range(len(self.labels)))
        return tuple(
            source if source in REMEDIES and shares[source][q] > 0 else None
            for q, source in enumerate(largest)
        )

    @property
    def advice(self) -> tuple[str | None, ...]:
        """For each label that was fitted, the largest source of its uncertainty and what would shrink it."""
        shares = self.shares
        return tuple(
            source and f"{shares[source][q]:.0%} of the variance is from {source}; try {REMEDIES[source]}"
            for q, source in enumerate(self.largest_sources)
        )

    @property
    def names(self) -> tuple[str | None, ...]:
        """The name that the scan's tissues give to each of `labels`, or None."""
        return tuple(tissue_of(label, self.scan.tissues).name for label in self.labels)

    @property
    def image(self) -> np.ndarray:
        """The conductivities in S/m on `scan.grid`, with NaN outside the labels."""
        sigma = np.full(self.scan.grid.shape, np.nan)
        for label, value in zip(self.labels, self.conductivity, strict=True):
            sigma[self.label_image == label] = value
        return sigma

    def summary(self) -> list[tuple[str, str]]:
        rows = [
            (
                f"label {called(label, self.scan.tissues)}",
                f"{with_uncertainty(value, bar)} S/m"
                + (f" ({advice})" if advice else " (given)" * (not bar)),
            )
            for label, value, bar, advice in zip(
                self.labels, self.conductivity, self.error_bars, self.advice, strict=True
            )
        ]
        if (diffusion := self.scan.diffusion) is not None:
            rows.append(
                ("tensors", f"the values are mean eigenvalues; {diffusion.describe(self.scan.points)}")
            )
        if self.geometry_errors is not None:
            rows.append(("geometry", self.geometry_errors.describe(self.scan)))
        rows += [(offset.name, offset.describe()) for offset in self.offsets]
        if self.smooth_noise is not None:
            rows.append(("smooth noise", self.smooth_noise.describe()))
        rows += [
            ("misfit", f"{self.misfit:.2f} × the noise of data and model"),
            ("note", UNCERTAINTY_MEANING),
        ]
        return rows + [("warning", text) for text in self.warnings]

    def explore(self) -> "Explorer":
        """Scroll through the slices and fields, in Jupyter or in a browser.

        Returns:
            A view that shows itself in a notebook. Its `save(path)` writes it as one HTML file.
        """
        from ..pictures.explorer import explore

        return explore(self)

    def plot(
        self,
        slice: int | None = None,
        *,
        field: str | None = None,
        injection: int | None = None,
        limits: tuple[float, float] | None = None,
        cmap: str | None = None,
        ax: "Axes | None" = None,
        colorbar: bool = True,
    ) -> "Figure":
        """Draw the figure of regions.png, or with any keyword one field alone, as for a paper.

        Args:
            slice: the index of a slice along the third axis. By default, those that show the regions.
            field: "conductivity" (S/m), which is the default, "residual" (over the noise), or any of
                `Scan.plot`.
            injection: the index of the injection whose field is drawn. The default is 0.
            limits: the two ends of the colour scale, in that field's unit. A conductivity's is logarithmic
                if they differ by over a factor of 10.
            cmap: the name of a Matplotlib colour map.
            ax: the Matplotlib axes to draw in. By default a new figure is made.
            colorbar: whether one field gets a colour bar.

        Returns:
            A Matplotlib figure.
        """
        from ..pictures.figures.field_figure import draw_field
        from ..pictures.figures.region_figure import draw_regions

        k, options = self.scan.slice_index(slice), (field, injection, limits, cmap, ax)
        if colorbar and all(option is None for option in options):
            return draw_regions(self, k)
        return draw_field(self, k, *options, colorbar)

    def to_nibabel(self, image: np.ndarray | None = None) -> "Nifti1Image":
        """Convert an image for NiBabel, with the axes and the affine of the file that Bz came from.

        Args:
            image: any array on `scan.grid`. By default it is the conductivity, in S/m.

        Returns:
            A NIfTI image.
        """
        from ..writing.nifti_images import nifti_of

        return nifti_of(np.nan_to_num(self.image) if image is None else image, self.scan)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit regions`, all or none. Under MPI, call it on one rank.

        Args:
            folder: where to write. It is made if it does not exist.
        """
        from ..writing.region_outputs import write_regions

        write_regions(self, Path(folder))
