"""Colour scales and their bars."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize

from .page import PLAIN, SMALL, round_ticks

CONDUCTIVITY = "Conductivity σ (S/m)"
_WIDE = 10  # a ratio of conductivities, from which a linear scale would show all low ones alike
_BRIGHTEST = 0.8  # the fractional anisotropy of dense white matter
_INJECTIONS = ("#e66100", "#d01c8b", "#0072b2", "#009e73", "#7f3b08", "#5e3c99")


def injection_colour(j: int) -> str:
    return _INJECTIONS[j % len(_INJECTIONS)]


def number(value: float) -> str:
    """A tick's text."""
    return f"{value + 0.0:g}".replace("-", "−")


@dataclass(frozen=True)
class Scale:
    """A colour scale. `label` names quantity and unit, and `beyond` is whether values pass its ends."""

    label: str
    cmap: str
    low: float
    high: float
    beyond: tuple[bool, bool] = (False, False)
    logarithmic: bool = False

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

    @classmethod
    def of_conductivity(cls, sigma: np.ndarray, outliers: float = 0.0) -> "Scale":
        """The scale of the positive values, which is logarithmic if their range is wide."""
        scale = cls.of(CONDUCTIVITY, sigma[sigma > 0], outliers=outliers)
        return replace(scale, logarithmic=_is_wide(scale.low, scale.high))

    @classmethod
    def of_current(cls, density: np.ndarray) -> "Scale":
        """The scale of a current density, which is singular at the electrodes' edges."""
        return cls.of("Current density |J| (A/m²)", density, "magma", zero="bottom", outliers=0.02)

    @property
    def norm(self) -> Normalize:
        return (LogNorm if self.logarithmic else Normalize)(self.low, self.high)

    @property
    def ticks(self) -> list[float]:
        if not self.logarithmic:
            return round_ticks(self.low, self.high, 6, steps=(1, 2, 5, 10))
        first, last = np.log10([self.low, self.high])
        steps = (1, 2, 5) if last - first < 2 else (1, 3) if last - first < 3.5 else (1,)
        ticks = (float(f"{step}e{n}") for n in range(int(first) - 1, int(last) + 1) for step in steps)
        return [tick for tick in ticks if self.low <= tick <= self.high]

    @property
    def style(self) -> dict[str, Any]:
        """Options for `imshow`. Colouring pixels before enlarging them is the faster order."""
        pixels = {"origin": "lower", "interpolation": "none", "interpolation_stage": "rgba"}
        return {"cmap": self.cmap, "norm": self.norm, **pixels}

    def between(self, low: float, high: float, values: np.ndarray, *, ratios: bool) -> "Scale":
        """The scale with a user's limits. They alone decide its form, so equal limits give equal colours."""
        beyond = bool((values < low).any()), bool((values > high).any())
        return replace(self, low=low, high=high, beyond=beyond, logarithmic=ratios and _is_wide(low, high))

    def bar(self, colours: ScalarMappable, **place: Any) -> Colorbar:
        """A colour bar with round ticks, in the axes `cax` or beside the axes `ax`."""
        bar = (place.get("cax") or place["ax"]).figure.colorbar(
            colours,
            extend=("neither", "min", "max", "both")[self.beyond[0] + 2 * self.beyond[1]],
            extendfrac=0.025,
            ticks=self.ticks,
            format=lambda value, _: number(value),
            **place,
        )
        bar.minorticks_off()
        return bar

    def draw(self, axes: Axes, orientation: Literal["horizontal", "vertical"]) -> None:
        bar = self.bar(ScalarMappable(self.norm, self.cmap), cax=axes, orientation=orientation)
        bar.set_label(self.label, fontsize=SMALL, labelpad=2, **PLAIN)
        axes.spines["outline"].set_linewidth(0.5)


def _is_wide(low: float, high: float) -> bool:
    return 0 < _WIDE * low < high


class Directions:
    """Tensors in the colours of diffusion imaging. Like a `Scale`, it has a style and draws its key."""

    label = "Main direction, times anisotropy"
    style: ClassVar[dict[str, Any]] = {"origin": "lower", "interpolation": "none"}

    @staticmethod
    def colours(tensors: np.ndarray) -> np.ndarray:
        """The main eigenvector's |x|, |y| and |z| times the fractional anisotropy, or NaN for no tensor."""
        known, colours = tensors.any(axis=(-2, -1)), np.full(tensors.shape[:-1], np.nan)
        values, vectors = np.linalg.eigh(tensors[known])
        anisotropy = np.sqrt(4.5 * values.var(axis=1) / (values**2).sum(axis=1))
        colours[known] = np.minimum(abs(vectors[..., 2]) * anisotropy[:, None] / _BRIGHTEST, 1)
        return colours

    def draw(self, axes: Axes, orientation: Literal["horizontal", "vertical"]) -> None:
        axes.imshow(np.eye(3)[None], aspect="auto", interpolation="none")
        axes.set(xticks=range(3), xticklabels=list("xyz"), yticks=[])
        axes.set_xlabel(self.label, fontsize=SMALL, labelpad=2, **PLAIN)
