"""What the tissues' uncertainties are made of, as bars."""

import numpy as np
from matplotlib.patches import Patch

from ...results.budget import REMEDIES
from ...results.region_result import RegionResult
from ...scan.tissues import tissue_of
from ..page import LEFT, SMALL, Page, label
from ..slices.maps import AXIS, BESIDE, TITLE

MOST_NAMED = 24  # tissues, whose names fit beside a plot 3 inches high
_BAR = 0.2  # inches
# Blues for the data, greys for the solver, and warm colours for the geometry, in the order of REMEDIES.
_SOURCE_COLOURS = [
    "#08519c",
    "#6baed6",
    "#c6dbef",
    "#807dba",
    "#525252",
    "#bdbdbd",
    "#d94801",
    "#fdae6b",
    "#238b45",
    "#a1d99b",
]


def draw_budget(page: Page, result: RegionResult) -> None:
    """What each fitted tissue's variance is made of, and what the data say of the geometry."""
    largest = dict(zip(result.labels, result.largest_sources, strict=True))
    tissues = [labels for labels in tied_labels(result) if largest[labels[0]]]
    rows = [result.labels.index(labels[0]) for labels in tissues[:MOST_NAMED]]
    if rows:
        height, starts, keys = _BAR * len(rows), np.zeros(len(rows)), list[Patch]()
        axes = page.axes(LEFT, page.top + TITLE, BESIDE - 2 * LEFT, height)
        for source, colour in zip(REMEDIES, _SOURCE_COLOURS, strict=True):
            shares = 100 * result.shares.get(source, 0 * result.conductivity)[rows]
            axes.barh(range(len(rows)), shares, 0.7, starts, color=colour)
            starts, keys = (
                starts + shares,
                keys + [Patch(color=colour, label=source)] * bool(shares.max() >= 1),
            )
        for row, labels in enumerate(tissues[: len(rows)]):
            remedy = f"try {REMEDIES[str(largest[labels[0]])]}"
            axes.annotate(remedy, (1.03, row), xycoords=axes.get_yaxis_transform(), va="center", size=SMALL)
        axes.set_yticks(range(len(rows)), [row_name(labels) for labels in tissues[: len(rows)]])
        axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5))
        label(axes, "What the uncertainties are made of", "part of the variance (%)", "label")
        page.top += TITLE + height + AXIS
        page.key(keys)
    if result.geometry_errors is not None:
        found = "".join(
            f" {offset.name.capitalize()}: {offset.describe()}."
            for offset in result.offsets[:2]
            if offset.name.startswith("body")
        )
        page.write(f"The geometry {result.geometry_errors.describe(result.scan)}.{found}")


def tied_labels(result: RegionResult) -> list[list[int]]:
    """The labels of each tissue. Those that are tied have one value, and so one row."""
    tied: dict[tuple[int, ...], list[int]] = {}
    for region in result.labels:
        tied.setdefault(tissue_of(region, result.scan.tissues).labels, []).append(region)
    return list(tied.values())


def row_name(labels: list[int]) -> str:
    """The labels of a row as text. There is room for two beside the axis."""
    return ", ".join(map(str, labels)) if len(labels) <= 2 else f"{labels[0]}, …"
