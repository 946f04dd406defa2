"""An axis of conductivity, for values with error bars."""

import numpy as np
from matplotlib.axes import Axes

from ..colours import Scale, number
from ..page import round_ticks


def conductivity_axis(
    axes: Axes, values: np.ndarray, lows: np.ndarray, highs: np.ndarray, ticks: int
) -> None:
    """Fit the x axis to the bars, but for those far longer than the values. A wide range is logarithmic."""
    low, high = max(lows.min(), 0.0), min(highs.max(), 2 * values.max())
    margin = 0.08 * (high - low) or 0.1 * high or 0.1
    low, high = low - margin, high + margin
    marks = round_ticks(max(low, 0), high, ticks, steps=(1, 2, 5, 10))
    if Scale.of_conductivity(values).logarithmic:
        low, high = values[values > 0].min() / 2, 2 * values.max()
        axes.set_xscale("log")
        axes.minorticks_off()
        marks = Scale("", "", low, high, logarithmic=True).ticks
        marks = marks[:: 1 + (len(marks) - 1) // (ticks + 1)]
    axes.set_xticks(marks, [number(mark) for mark in marks])
    axes.set_xlim(low, high)
