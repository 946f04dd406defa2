"""What the pictures of a reconstruction must not show as a finding."""

from dataclasses import replace

import numpy as np

from ..results.result import Result
from .colours import Scale

_LIMIT = 0.5  # of the uncertainty of ln σ, at which its 95% interval spans a factor of 7
UNDETERMINED = f"not determined by the data: uncertainty above {_LIMIT:.0%}"


def undetermined(result: Result) -> np.ndarray:
    """The reconstructed voxels whose uncertainty is too large, or is not a number."""
    if result.uncertainty is None:
        return np.zeros(result.conductivity.shape, dtype=bool)
    return (result.conductivity > 0) & ~(result.uncertainty <= _LIMIT)


def conductivity_scale(result: Result) -> Scale:
    """Values that the data do not determine may be wild, so the others set the scale."""
    trusted = result.conductivity * ~undetermined(result)
    scale = Scale.of_conductivity(trusted if trusted.any() else result.conductivity, outliers=0.001)
    label = scale.label if result.scan.diffusion is None else "Mean conductivity σ (S/m)"
    return replace(scale, label=label + ", with a guide image" * result.guided)


def eta_scale(result: Result, eta: np.ndarray) -> Scale:
    trusted = np.nan_to_num(eta) * ~undetermined(result)
    scale = Scale.of_conductivity(trusted if trusted.any() else eta, outliers=0.001)
    return replace(scale, label="η (S·s/mm³)", cmap="cividis")


def uncertainty_percent(result: Result) -> tuple[np.ndarray, Scale]:
    """The image, with NaN where nothing was reconstructed, and its scale."""
    assert result.uncertainty is not None
    percent = np.where(result.conductivity > 0, 100 * np.fmin(result.uncertainty, 10), np.nan)
    scale = Scale.of("Standard uncertainty of σ (%)", percent, "YlOrBr", zero="bottom", outliers=0.005)
    return percent, replace(scale, high=100, beyond=(False, True)) if scale.high > 100 else scale
