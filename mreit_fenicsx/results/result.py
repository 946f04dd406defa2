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
    from matplotlib.figure import Figure
    from nibabel import Nifti1Image
    from pyvista import ImageData

    from ..pictures.explorer import Explorer

_SATURATED = 10.0  # A feature's Bz hardly grows with a greater factor on σ.


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """Images are on `scan.grid`, and 0 where nothing was reconstructed. Check `converged` and `warnings`.

    conductivity: in S/m. current_density: in A/m², with the shape (injections, x, y, z, world component).
    eta, tensor: with `scan.diffusion`, the tensor is η D, and `conductivity` is its mean eigenvalue.
    voltages: what each injection needs in this conductivity.
    history: the iterations; in a stack, those of one slice after the other.
    error_bound: of the forward solutions of `rbz` and `fast`, relative, in the H¹ seminorm.
    misfit, residual: for `fit`, data − model over the noise, as its root mean square and for each injection.
    penalties: for `fit`, λ (1/m) in each slice, and whether the smooth penalty was chosen.
    relative_uncertainty, uncertainty_S_per_m: for `fit`, one standard uncertainty of ln σ in each voxel,
        which is about the relative one of σ, and that times σ. `uncertainty` is the relative one.
    detection_limits: for `fit`, the widths (m) of round features, each with the factor by which its σ must
        differ from that about it to show, in a typical place. It is infinite if no factor would do.
    smooth_noise: for `fit`, that of the volume or of each slice of a stack, or None where the noise is white.
    ripples: the most probable smooth noise in each Bz, in T, if there is any. `residual` is without it.
    guided: whether the scan's guide was used. choice: why this method ran, if none was asked for.
    settings: the arguments with which `reconstruct` repeats the run. ranks: how many shared it.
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
        """In a stack, the most that a slice took."""
        return max(step.iteration for step in self.history)

    @property
    def relative_uncertainty(self) -> np.ndarray | None:
        """One standard uncertainty of ln σ in each voxel, if the method gives one."""
        return self.uncertainty

    @property
    def uncertainty_S_per_m(self) -> np.ndarray | None:
        """One standard uncertainty of σ in each voxel, as in conductivity_uncertainty.nii.gz."""
        if self.uncertainty is None:
            return None
        return self.conductivity * np.where(self.conductivity > 0, self.uncertainty, 0)

    @property
    def eta(self) -> np.ndarray | None:
        """η in S·s/m³, if the scan has diffusion tensors."""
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
        """In Jupyter, a view that scrolls through slices and fields. Its `save` writes it as HTML."""
        from ..pictures.explorer import explore_result

        return explore_result(self)

    def plot(self, slice: int | None = None) -> "Figure":
        """A figure, of the slice with this index along the third axis if one is given."""
        from ..pictures.figures.result_figure import draw_result

        return draw_result(self, self.scan.slice_index(slice))

    def to_nibabel(self, image: np.ndarray | None = None) -> "Nifti1Image":
        """The conductivity (S/m), or another `image` on `scan.grid`, in the shape and affine of Bz's file."""
        from ..writing.nifti_images import nifti_of

        return nifti_of(self.conductivity if image is None else image, self.scan)

    def to_pyvista(self) -> "ImageData":
        """The images as cell data, with lengths in mm."""
        from ..pictures.volumes.vtk_images import result_to_pyvista

        return result_to_pyvista(self)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit reconstruct`, all or none. Under MPI, call it on one rank."""
        from ..writing.outputs import write_result

        write_result(self, Path(folder))


def describe_limits(limits: dict[float, float]) -> str:
    """The features that could have been missed, for a report."""

    def contrast(factor: float) -> str:
        if factor < 2:
            return f"under {100 * (factor - 1):.2g}% contrast"
        return f"under a factor of {factor:.2g}" if factor < _SATURATED else "any contrast"

    return ", ".join(f"{1e3 * width:.3g} mm wide at {contrast(factor)}" for width, factor in limits.items())
