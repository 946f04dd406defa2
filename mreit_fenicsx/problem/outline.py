"""The boundary of a plane body. It is short, so every rank holds all of it."""

import numpy as np

from ..errors import InputError
from .meshed_body import Body
from .samples import depths_below


class Outline:
    """The boundary's edges, anticlockwise from the first injection's source. Creating it is collective.

    `nodes` (edges, 2) are global numbers, and `points` the same as complex numbers. `sides`
    (injections, edges) is 1 on a source, −1 on a sink and 0 where the body is insulated.
    """

    def __init__(self, body: Body) -> None:
        space = body.space
        facets = space.boundary_facets()
        ends = space.facet_nodes(facets)
        sides = [1 * np.isin(facets, drive.source) - np.isin(facets, drive.sink) for drive in body.drives]
        local = space.global_nodes[ends], space.points[ends] @ (1, 1j, 0), np.transpose(sides)
        nodes, points, sides_by_edge = (
            np.concatenate(part) for part in zip(*space.comm.allgather(local), strict=True)
        )
        edges, flipped = _walk(nodes)
        rows, columns = edges[:, None], np.where(flipped[:, None], [1, 0], [0, 1])
        if np.sum((points[rows, columns][:, 0].conj() * points[rows, columns][:, 1]).imag) < 0:
            rows, columns = rows[::-1], columns[::-1, ::-1]
        # A start that depends on neither the ranks nor the frame makes the stray fields' basis the same.
        source = sides_by_edge[rows[:, 0], 0] == 1
        start = np.argmax(source & ~np.roll(source, 1))
        rows, columns = np.roll(rows, -start, axis=0), np.roll(columns, -start, axis=0)
        self.nodes, self.points, self.sides = (
            nodes[rows, columns],
            points[rows, columns],
            sides_by_edge[rows[:, 0]].T,
        )

    def distance(self, points: np.ndarray, spacing: float) -> np.ndarray:
        """About how far the `points` (n, 2) are from the boundary, as `depths_below` gives it."""
        rim = (self.points @ np.array([np.linspace(0, 1, 5), np.linspace(1, 0, 5)])).ravel()
        return depths_below(np.column_stack([rim.real, rim.imag]), points, spacing)

    def arcs(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of injection j's two insulated arcs: from source to sink, and from sink to source."""
        sides = self.sides[j]
        # Each edge remembers the electrode that the walk passed last.
        electrodes = np.flatnonzero(sides)
        last = sides[electrodes[np.searchsorted(electrodes, np.arange(len(sides)), side="right") - 1]]
        if np.count_nonzero(last != np.roll(last, 1)) != 2:
            raise InputError(
                f"The electrodes of injection {j + 1} alternate around the body, "
                "which this method cannot model. Use the method `fast`."
            )
        # A gap inside one electrode is no arc: the walk meets the same electrode again after it.
        following = sides[electrodes[np.searchsorted(electrodes, np.arange(len(sides))) % len(electrodes)]]
        between = (sides == 0) & (last != following)
        return self.nodes[between & (last == 1)].ravel(), self.nodes[between & (last == -1)].ravel()


def _walk(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges in the order of a walk along them, and whether it passes each backwards."""
    by_node = np.argsort(edges.ravel(), kind="stable").reshape(-1, 2)
    partner = np.empty(edges.size, dtype=int)
    partner[by_node] = by_node[:, ::-1]
    entries = [0]
    while (entry := partner[entries[-1] ^ 1]) != 0:
        entries.append(entry)
    if len(entries) != len(edges) or len(np.unique(edges)) != len(edges):
        raise InputError(
            "The body has holes or several parts, and this method needs one closed outline. "
            "Fill the holes, or use the method `fast`."
        )
    return np.divmod(entries, 2)[0], np.array(entries) % 2 == 1
