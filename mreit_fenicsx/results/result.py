"""A reconstruction."""

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..history import Step
from ..mri.smooth_noise import SmoothNoise, describe_noises
from ..scan.diffusion import ETA_UNIT, mean_eigenvalue
from ..scan.injection import found_electrodes
from ..scan.scan import Scan
from ..summary import Summarised
from .inspection import Inspection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from nibabel import Nifti1Image
    from pyvista import ImageData

    from ..pictures.explorer import Explorer

_SATURATED = 10.0  # A feature's Bz hardly grows with a greater factor on σ.


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """A conductivity image. Check `converged` and `warnings` before trusting it.

    Images are indexed (x, y, z) on `scan.grid`, and are 0 where nothing was reconstructed.

    Attributes:
        scan: the scan that was reconstructed.
        method: "fit", "fast", "bz" or "rbz".
        conductivity: in S/m. With `scan.diffusion` it is the mean eigenvalue of `tensor`.
        current_density: in A/m², with shape (injections, x, y, z, 3). The last axis holds world x, y and z.
        voltages: what each injection needs in this conductivity, in V.
        converged: whether the iteration met its tolerance.
        history: one `Step` for each iteration. In a stack, those of one slice follow those of the other.
        seconds: how long the reconstruction took.
        warnings: what looks doubtful.
        settings: the arguments with which `reconstruct` repeats the run.
        inspection: the check of the data that came first.
        error_bound: for "rbz" and "fast", a bound on the relative error of the last potentials, in the H¹
            seminorm. It says nothing of the error of σ.
        misfit: for "fit", the root mean square of `residual`. Well above 1, the data are not explained.
        penalties: for "fit", λ in 1/m and whether the smooth penalty was chosen, for each slice of a stack.
        residual: for "fit", data − model over the noise of both, with shape (injections, x, y, z).
        uncertainty: the same as `relative_uncertainty`.
        guided: whether the scan's guide was used.
        choice: why this method ran, if none was asked for.
        ranks: how many MPI ranks shared the work.
        smooth_noise: for "fit", that of the volume or of each slice of a stack, or None where there is none.
        ripples: the most probable smooth noise in each Bz, in T, if there is any. `residual` is without it.
        detection_limits: for "fit", the factor by which a round feature's σ must differ from that about it
            to show in a typical place, by the feature's width in m. It is infinite if no factor would do.
    """

    scan: Scan
    method: str
    conductivity: np.ndarray
    current_density: np.ndarray
    voltages: tuple[float, ...]
    converged: bool
    history: tuple[Step, ...]
    seconds: float
    warnings: tuple[str, ...]
    settings: dict[str, Any]
    inspection: Inspection
    error_bound: float | None = None
    misfit: float | None = None
    penalties: tuple[tuple[float, bool], ...] = ()
    residual: np.ndarray | None = None
    _: KW_ONLY
    uncertainty: np.ndarray | None = None
    guided: bool = False
    choice: str | None = None
    ranks: int = 1
    smooth_noise: tuple[SmoothNoise | None, ...] = ()
    ripples: np.ndarray | None = None
    detection_limits: dict[float, float] = field(default_factory=dict)

    @property
    def iterations(self) -> int:
        """The number of iterations. In a stack, it is the most that a slice took."""
        return max(step.iteration for step in self.history)

    @property
    def relative_uncertainty(self) -> np.ndarray | None:
        """For "fit", one standard uncertainty of ln σ in each voxel, which is about the relative one of σ."""
        return self.uncertainty

    @property
    def uncertainty_S_per_m(self) -> np.ndarray | None:
        """For "fit", one standard uncertainty of σ in each voxel, in S/m."""
        if self.uncertainty is None:
            return None
        return self.conductivity * np.where(self.conductivity > 0, self.uncertainty, 0)

    @property
    def eta(self) -> np.ndarray | None:
        """The factor η of the conductivity η D, in S·s/m³, if the scan has diffusion tensors D."""
        return None if self.scan.diffusion is None else self.conductivity / mean_eigenvalue(self._diffusion)

    @property
    def tensor(self) -> np.ndarray:
        """The conductivity in S/m, with the shape (x, y, z, 3, 3) and in world axes."""
        return (self.conductivity / mean_eigenvalue(self._diffusion))[..., None, None] * self._diffusion

    @cached_property
    def _diffusion(self) -> np.ndarray:
        return np.eye(3) if self.scan.diffusion is None else self.scan.diffusion.at(self.scan.grid.centres())

    def summary(self) -> list[tuple[str, str]]:
        low, median, high = np.quantile(self.conductivity[self.conductivity > 0], [0, 0.5, 1])
        outcome = "converged" if self.converged else "NOT converged"
        rows = [
            ("method", f"{self.method}, {outcome} after {self.iterations} iterations, {self.seconds:.1f} s"),
            ("conductivity", f"{low:.3g} to {high:.3g} S/m, median {median:.3g}"),
            ("voltages", ", ".join(f"{voltage:.3g} V" for voltage in self.voltages)),
        ]
        if self.scan.diffusion is not None and self.eta is not None:
            low, median, high = np.quantile(self.eta[self.eta > 0] / ETA_UNIT, [0, 0.5, 1])
            rows[1:2] = [
                ("conductivity", f"{rows[1][1]} (the tensor's mean eigenvalue)"),
                ("η", f"{low:.3g} to {high:.3g} S·s/mm³, median {median:.3g}"),
                ("tensors", self.scan.diffusion.describe(self.scan.points)),
            ]
        if self.choice is not None:
            rows.insert(1, ("chosen", self.choice))
        if self.uncertainty is not None:
            low, median, high = np.quantile(self.uncertainty[self.conductivity > 0], [0.05, 0.5, 0.95])
            rows.append(
                ("uncertainty", f"{median:.0%} in the median voxel, and {low:.0%} to {high:.0%} in most")
            )
        if self.detection_limits:
            rows.append(("could be missed", describe_limits(self.detection_limits)))
        if any(self.smooth_noise):
            rows.append(("smooth noise", describe_noises(self.smooth_noise)))
        if self.guided:
            rows.append(("guide", "used: edges that σ shares with it are sharper"))
        if self.misfit is not None:
            rows.append(("misfit", f"{self.misfit:.2f} × the noise of data and model"))
        if self.error_bound is not None:
            rows.append(("forward error", f"at most {self.error_bound:.1e}"))
        with self.scan.magnet.shown():
            rows += found_electrodes(self.scan.injections)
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
        """Draw the figure of summary.png, or with any keyword one field alone, as for a paper.

        Args:
            slice: the index of a slice along the third axis. By default, a spread or the middle one.
            field: "conductivity" (S/m), which is the default, "uncertainty" (%), "current_density" (A/m²),
                "residual" (over the noise), "eta" (S·s/mm³), or any of `Scan.plot`.
            injection: the index of the injection whose field is drawn. The default is 0.
            limits: the two ends of the colour scale, in that field's unit. A conductivity's is logarithmic
                if they differ by over a factor of 10.
            cmap: the name of a Matplotlib colour map.
            ax: the Matplotlib axes to draw in. By default a new figure is made.
            colorbar: whether one field gets a colour bar.

        Returns:
            A Matplotlib figure.

        Example:
            >>> from matplotlib.figure import Figure
            >>> import mreit_fenicsx as mreit
            >>> result = mreit.reconstruct(mreit.simulate("disc", pixels=32), "fast", progress=False)
            >>> left, right = Figure((8, 3), layout="constrained").subplots(1, 2)
            >>> figure = result.plot(field="conductivity", limits=(0.2, 1.6), ax=left)
            >>> figure = result.plot(field="current_density", injection=1, ax=right)
            >>> left.get_title(), right.get_title()
            ('Conductivity', '|J|, injection 2')
        """
        from ..pictures.figures.field_figure import draw_field
        from ..pictures.figures.result_figure import draw_result

        k, options = self.scan.slice_index(slice), (field, injection, limits, cmap, ax)
        if colorbar and all(option is None for option in options):
            return draw_result(self, k)
        return draw_field(self, k, *options, colorbar)

    def to_nibabel(self, image: np.ndarray | None = None) -> "Nifti1Image":
        """Convert an image for NiBabel, with the axes and the affine of the file that Bz came from.

        Args:
            image: any array on `scan.grid`. By default it is the conductivity, in S/m.

        Returns:
            A NIfTI image.
        """
        from ..writing.nifti_images import nifti_of

        return nifti_of(self.conductivity if image is None else image, self.scan)

    def to_pyvista(self) -> "ImageData":
        """Convert the result for PyVista.

        Returns:
            The images as cell data, with lengths in mm.
        """
        from ..pictures.volumes.vtk_images import result_to_pyvista

        return result_to_pyvista(self)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit reconstruct`, all or none. Under MPI, call it on one rank.

        Args:
            folder: where to write. It is made if it does not exist.
        """
        from ..writing.outputs import write_result

        write_result(self, Path(folder))


def describe_limits(limits: dict[float, float]) -> str:
    """The features that could have been missed, for a report."""

    def contrast(factor: float) -> str:
        if round(factor, 2) < 2:
            return f"under {100 * (factor - 1):.2g}% contrast"
        return f"under a factor of {factor:.2g}" if factor < _SATURATED else "any contrast"

    return ", ".join(f"{1e3 * width:.3g} mm wide at {contrast(factor)}" for width, factor in limits.items())
