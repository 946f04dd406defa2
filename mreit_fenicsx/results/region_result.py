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
        label_image: the label of each voxel of `scan.grid`.
        conductivity: in S/m. Tied labels repeat the value that they share, and an insulator has 0.
            With `scan.diffusion` it is the mean eigenvalue of the tensor.
        std: the effect of the noise alone, in S/m.
        reference: the label that fixes the scale, if one does.
        misfit: the root mean square of `residual`, per degree of freedom.
        uncertainty: one standard uncertainty in S/m, as `uncertainty_S_per_m`.
        budget: its parts in S/m by their source, whose squares add up. `data_budget` splits that of "data".
        limits: the ends of `interval`, from the profile of the misfit.
        correlation: that of the errors from the data and the geometry.
        geometry_errors: how far the geometry was taken to be off, as stated or assumed.
        offsets: what the data say of the registration and of the pads' places.
        smooth_noise: the part of the noise that neighbouring pixels share, if any was found.
        ripples: its most probable images (injections, x, y, z), in T.
        model_bz: the fitted Bz with its stray field and those ripples, in T.
        residual: data − `model_bz`, over the noise.
        bz_without_leads: in a volume, the data less the field of the leads, in T.
        fields: the current and the electric field in the fitted body.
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
        """The uncertainty, or for a result made without one, `std`. It is 0 for a value that was given."""
        return self.std if self.uncertainty is None else self.uncertainty

    @property
    def uncertainty_S_per_m(self) -> np.ndarray:
        """One standard uncertainty of each conductivity."""
        return self.error_bars

    @property
    def relative_uncertainty(self) -> np.ndarray:
        """That over the conductivity, which is the standard uncertainty of ln σ."""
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
    def advice(self) -> tuple[str | None, ...]:
        """For each label that was fitted, the largest source of its uncertainty and what would shrink it."""
        shares, texts = self.shares, list[str | None]()
        for q in range(len(self.labels)):
            source = max(shares, key=lambda name: shares[name][q], default="")
            known = source in REMEDIES and shares[source][q] > 0
            texts.append(
                f"{shares[source][q]:.0%} of the variance is from {source}; try {REMEDIES[source]}"
                if known
                else None
            )
        return tuple(texts)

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
