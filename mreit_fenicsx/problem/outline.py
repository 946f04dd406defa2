"""The boundary of a plane body. It is short, so every rank holds all of it."""

import numpy as np

from ..backend.parallel import gathered
from ..errors import InputError
from .meshed_body import Body
from .samples import depths_below


class Outline:
    """The boundary's edges, loop by loop, with the body on their left. Creating it is collective.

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
            np.concatenate(part) for part in zip(*gathered(space.comm, local), strict=True)
        )
        loops, points = _loops(nodes), points.ravel()
        areas = np.array([np.sum(points[loop].conj() * points[loop ^ 1]).imag for loop in loops])
        walk: list[np.ndarray] = []
        for number in np.argsort(-np.abs(areas)):  # The outer loop comes first, and runs anticlockwise.
            loop = loops[number] if (areas[number] > 0) == (not walk) else loops[number][::-1] ^ 1
            # A start that depends on neither the ranks nor the frame makes the stray fields' basis the same.
            source = sides_by_edge[loop // 2, 0] == 1
            start = np.argmax(source & ~np.roll(source, 1)) if source.any() else points[loop].argmax()
            walk.append(np.roll(loop, -start))
        self._holes, starts = len(walk) > 1, np.concatenate(walk)
        both = np.column_stack([starts, starts ^ 1])
        self.nodes, self.points, self.sides = nodes.ravel()[both], points[both], sides_by_edge[starts // 2].T

    def distance(self, points: np.ndarray, spacing: float) -> np.ndarray:
        """About how far the `points` (n, 2) are from the boundary, as `depths_below` gives it."""
        rim = (self.points @ np.array([np.linspace(0, 1, 5), np.linspace(1, 0, 5)])).ravel()
        return depths_below(np.column_stack([rim.real, rim.imag]), points, spacing)

    def has_arcs(self, j: int) -> bool:
        """Whether injection j's source and sink cut the whole boundary into two insulated arcs."""
        met = self.sides[j][self.sides[j] != 0]
        return not self._holes and np.count_nonzero(met != np.roll(met, 1)) == 2

    def arcs(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of those two: from source to sink, and from sink to source."""
        sides, places = self.sides[j], np.arange(self.sides.shape[1])
        electrodes = np.flatnonzero(sides)
        last = sides[electrodes[np.searchsorted(electrodes, places, side="right") - 1]]
        # A gap inside one electrode is no arc: the walk meets the same electrode again after it.
        following = sides[electrodes[np.searchsorted(electrodes, places) % len(electrodes)]]
        between = (sides == 0) & (last != following)
        return self.nodes[between & (last == 1)].ravel(), self.nodes[between & (last == -1)].ravel()


def _loops(edges: np.ndarray) -> list[np.ndarray]:
    """For each closed walk along the `edges`, the places in their flat array of the nodes that it leaves."""
    if len(np.unique(edges)) != len(edges):
        raise InputError(
            "The body's outline touches itself at a corner, and this method needs simple loops. "
            "Mend the mesh there, or use the method `fast`."
        )
    by_node = np.argsort(edges.ravel(), kind="stable").reshape(-1, 2)
    partner, unmet, loops = np.empty(edges.size, dtype=int), np.ones(len(edges), dtype=bool), []
    partner[by_node] = by_node[:, ::-1]
    while unmet.any():
        entries = [2 * int(unmet.argmax())]
        while (entry := partner[entries[-1] ^ 1]) != entries[0]:
            entries.append(entry)
        loops.append(np.array(entries))
        unmet[loops[-1] // 2] = False
    return loops
