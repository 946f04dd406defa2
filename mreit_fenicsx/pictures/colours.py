"""Colour scales and their bars."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from .page import PLAIN, SMALL

CONDUCTIVITY = "Conductivity σ (S/m)"
_INJECTIONS = ("#e66100", "#d01c8b", "#0072b2", "#009e73", "#7f3b08", "#5e3c99")


def injection_colour(j: int) -> str:
    return _INJECTIONS[j % len(_INJECTIONS)]


@dataclass(frozen=True)
class Scale:
    """`label` names the quantity and its unit. `beyond` is whether values pass `low` and `high`."""

    label: str
    cmap: str
    low: float
    high: float
    beyond: tuple[bool, bool] = (False, False)

    @classmethod
    def of(
        cls,
        label: str,
        values: np.ndarray,
        cmap: str = "viridis",
        *,
        zero: Literal["free", "bottom", "centre"] = "free",
        outliers: float = 0.0,
    ) -> "Scale":
        """The scale of the finite `values`, less the share of `outliers` at each end."""
        values = values[np.isfinite(values)]
        if not values.size:
            return cls(label, cmap, 0.0, 1.0)
        low, high = np.quantile(values, [outliers, 1 - outliers]).tolist()
        if zero == "centre":
            high = max(-low, high)
        low = {"free": low, "bottom": 0.0, "centre": -high}[zero]
        # Round-off in a constant image must not look like contrast.
        if high - low <= 1e-3 * abs(high):
            half = 0.05 * abs(high) or 1.0
            low, high = low - half * (zero != "bottom"), high + half
        return cls(label, cmap, low, high, (bool(values.min() < low), bool(values.max() > high)))

    @classmethod
    def signed(cls, label: str, values: np.ndarray, outliers: float = 0.002) -> "Scale":
        return cls.of(label, values, "RdBu_r", zero="centre", outliers=outliers)

    @property
    def style(self) -> dict[str, Any]:
        """Options for `imshow`. Colouring pixels before enlarging them is the faster order."""
        pixels = {"origin": "lower", "interpolation": "none", "interpolation_stage": "rgba"}
        return {"cmap": self.cmap, "vmin": self.low, "vmax": self.high, **pixels}

    def draw(self, axes: Axes, orientation: Literal["horizontal", "vertical"]) -> None:
        bar = axes.figure.colorbar(
            ScalarMappable(Normalize(self.low, self.high), self.cmap),
            cax=axes,
            orientation=orientation,
            extend=("neither", "min", "max", "both")[self.beyond[0] + 2 * self.beyond[1]],
            extendfrac=0.025,
            ticks=MaxNLocator(6, steps=[1, 2, 5, 10]),
            format=lambda value, _: f"{value:g}".replace("-", "−"),
        )
        bar.set_label(self.label, fontsize=SMALL, labelpad=2, **PLAIN)
        axes.spines["outline"].set_linewidth(0.5)
