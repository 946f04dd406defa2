"""The figure of the Shepp-Logan experiment."""

from math import ceil

import numpy as np
from matplotlib.figure import Figure

from ..colours import CONDUCTIVITY, Scale
from ..page import WIDTH, Page, label
from ..slices.maps import AXIS, TITLE

# Inches of a map and between two, so that two fill the page; and the ticks on the paper's square.
_SIDE, _GAP, _TICKS = 2.75, 0.25, (-1, -0.5, 0, 0.5, 1)


def draw_experiment(panels: dict[str, np.ndarray]) -> Figure:
    """Conductivities at the nodes (x, y) of [−1, 1]², titled by their keys, two to a row on one scale."""
    page, columns = Page(), min(len(panels), 2)
    values = np.concatenate([image.ravel() for image in panels.values()])
    scale = Scale.of(CONDUCTIVITY, values, outliers=0.001)
    left, rows = (WIDTH - columns * (_SIDE + _GAP)) / 2, ceil(len(panels) / 2)
    for n, (title, image) in enumerate(panels.items()):
        row, column = divmod(n, 2)
        axes = page.axes(
            left + column * (_SIDE + _GAP), page.top + TITLE + row * (_SIDE + AXIS), _SIDE, _SIDE
        )
        # Nodes are the centres of the pixels, so these reach half a cell past the square.
        x, y = 1 + 1 / (np.array(image.shape) - 1)
        axes.imshow(image.T, extent=(-x, x, -y, y), **scale.style)
        axes.set(xlim=(-1, 1), ylim=(-1, 1), xticks=_TICKS, yticks=_TICKS)
        lowest = n + 2 >= len(panels)
        axes.tick_params(labelbottom=lowest, labelleft=column == 0)
        label(axes, title, "x" * (row == rows - 1), "y" * (column == 0))
    height = rows * (_SIDE + AXIS) - AXIS
    top = page.top + TITLE + (height - _SIDE) / 2
    scale.draw(page.axes(left + columns * (_SIDE + _GAP) - 0.1, top, 0.12, _SIDE), "vertical")
    page.top += TITLE + height + AXIS
    return page.figure()
