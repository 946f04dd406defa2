"""What a scan is foreseen to tell."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..scan.body import Volume
from ..scan.electrode import Pad
from ..summary import Summarised
from .region_result import RegionResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# At this angle, σ's slope along the currents has four times the noise of that across them: 1 / sin 15°.
WEAK_CROSSING = 15.0
NO_CLAIM = "It is the model's, and depends on the resolution at the pads' edges. It says nothing of safety."


@dataclass(frozen=True, eq=False, kw_only=True)
class Montage:
    """One way to place the pads and the slices.

    Attributes:
        pairs: the source and the sink of each injection, with their candidates' names.
        shift: of the stack of slices along its normal, in m.
        slices: the voxels in which Bz is then measured.
        relative_uncertainty: of each label, from the noise and the stray fields alone.
        score: the root mean square of that over the labels that were wanted.
    """

    pairs: tuple[tuple[Pad, Pad], ...]
    shift: float
    slices: Volume
    relative_uncertainty: np.ndarray
    score: float

    def describe(self) -> str:
        """The montage's pads and slices, in a few words.

        :meta private:
        """
        pairs = ", ".join(f"{source.name} to {sink.name}" for source, sink in self.pairs)
        return pairs + f", slices moved by {1e3 * self.shift:.3g} mm" * bool(self.shift)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Summarised):
    """The foreseen outcome of a scan.

    Attributes:
        regions: the expected values, with the uncertainties and intervals that `fit_regions` would state.
        bz: the expected Bz (injections, x, y, z) in T, without the field of the leads.
        noise: the median standard deviation of its white noise, in T.
        voltages: those that the injections would need, in V.
        crossing: the largest angle between two injections' currents in each voxel, in degrees.
        montages: the best of the candidates' montages, from the best on.
    """

    regions: RegionResult
    bz: np.ndarray
    noise: float
    voltages: tuple[float, ...]
    crossing: np.ndarray
    montages: tuple[Montage, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looks doubtful, such as tissues that the scan would barely determine."""
        return self.regions.warnings

    @property
    def peak_current_density(self) -> float:
        """The largest current density in the body, in A/m². It is no statement about safety."""
        assert self.regions.fields is not None
        return float(max(np.linalg.norm(each, axis=-1).max() for each in self.regions.fields.current_density))

    @property
    def weakly_crossed(self) -> float:
        """The part of the measured voxels in which the currents are too nearly parallel for an image."""
        return float(np.mean(self.crossing[np.isfinite(self.bz).all(axis=0)] < WEAK_CROSSING))

    def relative_uncertainty(self, gain: float | np.ndarray = 1.0) -> np.ndarray:
        """Foresee the uncertainties with more current, or with a longer scan.

        The fit would weigh its data anew, and do a little better.

        Args:
            gain: a factor on the current, or the square root of one on the scan's length. It may be an array.
                Infinity gives the floor that geometry, leads and priors set.

        Returns:
            The standard uncertainty of ln σ, with the labels along a last axis.
        """
        shares = self.regions.shares
        noise = shares["white noise"] + shares["smooth noise"]
        return self.regions.relative_uncertainty * np.sqrt(
            (1 - noise).clip(0) + noise / np.square(gain)[..., None]
        )

    def summary(self) -> list[tuple[str, str]]:
        rows = [row for row in self.regions.summary() if row[0].startswith(("label", "geometry", "smooth"))]
        rows += [
            ("white noise", f"{1e9 * self.noise:.2g} nT"),
            ("voltages", ", ".join(f"{voltage:.3g} V" for voltage in self.voltages)),
            ("peak current", f"{self.peak_current_density:.2g} A/m². {NO_CLAIM}"),
            (
                "for an image",
                f"the currents cross at under {WEAK_CROSSING:g}° in {self.weakly_crossed:.0%} of the voxels",
            ),
        ]
        rows += [
            ("best montage", f"{best.describe()}: {best.score:.1%} from noise") for best in self.montages[:1]
        ]
        return rows + [("warning", text) for text in self.warnings]

    def plot(self) -> "Figure":
        """Draw the uncertainties against the current, the expected Bz, and the angle between the currents.

        Returns:
            A Matplotlib figure, as in plan.png.
        """
        from ..pictures.figures.plan_figure import draw_plan

        return draw_plan(self)

    def save(self, folder: str | Path) -> None:
        """Write the outputs of `mreit plan`, all or none. Under MPI, call it on one rank.

        Args:
            folder: where to write. It is made if it does not exist.
        """
        from ..writing.plan_outputs import write_plan

        write_plan(self, Path(folder))
