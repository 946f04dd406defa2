"""What the uncertainty of a tissue is made of, and what the data say of the geometry."""

from dataclasses import dataclass

import numpy as np

DATA_SOURCES = ("white noise", "smooth noise", "leads", "priors")
REMEDIES = {
    "white noise": "more current or a longer scan",
    "smooth noise": "more slices or repeats, or a steadier scan",
    "leads": "better tracking of the leads",
    "priors": "a closer prior, or pads and slices that see this tissue",
    "discretisation": "a finer mesh",
    "outlines": "finer labels",
    "surfaces": "a more exact segmentation",
    "registration": "a more exact registration",
    "electrodes": "measuring the pads' places",
    "contacts": "stating the contact impedance",
}


@dataclass(frozen=True, eq=False)
class Offset:
    """How far the data put the body, or a pad, from where it was said to be.

    Args:
        name: "body shift", "body turn", or which pad it is.
        value: along x, y and z of the files' world frame. A turn is about those axes, through the centroid.
        uncertainty: the standard uncertainty of each.
        unit: "m" or "rad".
    """

    name: str
    value: np.ndarray
    uncertainty: np.ndarray
    unit: str

    @property
    def shown(self) -> tuple[np.ndarray, np.ndarray, str]:
        """The value and its uncertainty in "mm" or "deg", and which."""
        factor, unit = (1e3, "mm") if self.unit == "m" else (180 / np.pi, "deg")
        return factor * self.value, factor * self.uncertainty, unit

    def describe(self) -> str:
        *vectors, unit = self.shown
        digits = 1 - int(np.floor(np.log10(vectors[1].max())))
        value, uncertainty = (
            ", ".join(f"{x + 0.0:.{max(digits, 0)}f}" for x in v.round(digits)) for v in vectors
        )
        return f"({value}) ± ({uncertainty}) {unit}"
