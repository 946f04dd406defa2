"""The derivative of Bz in the places of the surfaces between tissues. All is collective.

Let a surface move by δ into the tissue that conducts less. The tangential field and the normal current are
continuous there, so the layer that changes sides acts like an impressed current: δ (1 − σ_low / σ_high) times
the tangential current of the high side, and as many times the normal current of the low side.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...backend.parallel import total
from ...backend.space import Space
from ..current_model import CurrentModel
from .change import Change
from .knots import hat_functions, hats

_ROUND_OFF = 1e-6  # of the areas about a node, whose vectors cancel unless it lies on a surface


class _Sides(NamedTuple):
    """Tissues at the nodes of their surfaces, with their outward vector `areas` (n, dim) there.

    `shares` (n, cells) is each cell's part of the tissue's volume about the node.
    """

    nodes: np.ndarray
    tissues: np.ndarray
    areas: np.ndarray
    shares: sparse.csr_array


class Surfaces:
    """Those between the `count` tissues that `regions` gives to the cells of a model, and the skin.

    Each pair of tissues has its own smooth displacement along the normal, in metres. That has a root mean
    square of 1 if its `size` coefficients are standard normal. The `box` (2, dim) holds the body,
    and `diameter` is its own.
    """

    def __init__(
        self, model: CurrentModel, regions: np.ndarray, count: int, box: np.ndarray, diameter: float
    ) -> None:
        self._model, self._regions, self._space = model, regions, model.stiffness.nodes
        space, sides = self._space, _sides(self._space, regions, count)
        at_nodes = sparse.csr_array(
            (np.ones(len(sides.nodes)), sides.nodes, np.arange(len(sides.nodes) + 1)),
            (len(sides.nodes), space.size),
        )
        first, second = sparse.triu(at_nodes @ at_nodes.T, 1).coords
        nodes, self._pairs = sides.nodes[first], sides.tissues[[first, second]]
        # Where several tissues meet, these are the least areas that add up to each one's own.
        areas = (sides.areas[first] - sides.areas[second]) / np.bincount(sides.nodes)[nodes, None]
        self._areas = np.linalg.norm(areas, axis=1)
        self._normals = areas.T / np.maximum(self._areas, 1e-300)
        shares = sides.shares[np.append(first, second)].tocsc().tocoo()  # Cells in order are quick to reach.
        rows, cells = (index.astype(np.intp) for index in shares.coords)
        (self._side, self._slots), self._cells = np.divmod(rows, max(len(nodes), 1)), cells
        self._shares = shares.data

        self._points, self._box = space.points[nodes, : space.dim], box
        lower, higher = self._pairs
        self._pair, self._count = higher * (higher - 1) // 2 + lower, count * (count + 1) // 2
        one = hat_functions(self._points, box, diameter)
        self.size = self._count * one.shape[1]
        self._fields = self._by_pair(one, one.shape[1], self.size)

    def linearise(self, m: np.ndarray) -> None:
        """Take the derivatives from now on at the tissues' ln σ, for which the model was last solved."""
        model, space = self._model, self._space
        sigma = np.append(np.exp(m), 0)[self._pairs]
        contrasts = self._areas * (sigma[0] - sigma[1]) / sigma.max(axis=0)
        weights, normals = self._shares * contrasts[self._slots], self._normals.take(self._slots, axis=1)
        high = sigma.argmax(axis=0)[self._slots] == self._side
        self._moments, self._power_slopes = [], []
        for j, potential in enumerate(model.potentials):
            current = (model.moments(j) / space.volumes).take(self._cells, axis=1)
            across = normals * np.einsum("de,de->e", normals, current)
            self._moments.append(weights * np.where(high, current - across, across))
            self._power_slopes.append(space.gradient(potential) / model.power(j))

    def change(self, coefficients: np.ndarray) -> Change:
        """What the displacement with these coefficients does."""
        shifts, count = (self._fields @ coefficients)[self._slots], len(self._regions)
        bz, powers = [], []
        for j, (own, slopes) in enumerate(zip(self._moments, self._power_slopes, strict=True)):
            moments = np.array([np.bincount(self._cells, part * shifts, count) for part in own])
            bz.append(self._model.impressed(j, moments))
            powers.append(np.vdot(moments, slopes))
        return Change(np.array(bz), total(self._space.comm, powers))

    def slopes(self, load: Change) -> np.ndarray:
        """This rank's part of the derivative, in each node's shift, of a change's product with the `load`."""
        sums = np.zeros(len(self._cells))
        for j, (own, slopes) in enumerate(zip(self._moments, self._power_slopes, strict=True)):
            weights = self._model.impressed_transposed(j, load.bz[j]) + load.powers[j] * slopes
            sums += np.einsum("de,de->e", own, weights.take(self._cells, axis=1))
        return np.bincount(self._slots, sums, len(self._areas))

    def in_coefficients(self, slopes: np.ndarray) -> np.ndarray:
        """The derivatives in the coefficients, from `slopes` or rows of them."""
        return total(self._space.comm, slopes @ self._fields)

    def in_ripples(self, slopes: np.ndarray, spacing: float) -> np.ndarray:
        """Likewise for displacements on a fine lattice. Each pair takes its weights from another place."""
        one = hats(self._points, self._box, spacing)
        return total(self._space.comm, slopes @ self._by_pair(one, one.shape[1] // self._count, one.shape[1]))

    def _by_pair(self, one: sparse.csr_array, step: int, size: int) -> sparse.csr_array:
        knots = (one.indices + np.repeat(self._pair * step, np.diff(one.indptr))) % size
        return sparse.csr_array((one.data, knots, one.indptr), (one.shape[0], size))


def _sides(space: Space, regions: np.ndarray, count: int) -> _Sides:
    """The integral of ∇v over a tissue is that of v n over its surface. The air, last, has what is left."""

    def at_nodes(cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        sums = np.bincount(space.cell_nodes[cells].T.ravel(), values.ravel(), space.size)
        return space.with_ghosts(space.accumulate(sums))

    parts, air, bulk = [], np.zeros((space.size, space.dim)), np.zeros(space.size)
    for tissue in range(count + 1):
        cells = np.flatnonzero(regions == tissue)
        volumes = np.tile(space.volumes[cells], (space.corners, 1))
        about = at_nodes(cells, volumes)
        areas = np.column_stack([at_nodes(cells, volumes * own[:, cells]) for own in space.shape_gradients])
        air, bulk = air - areas, bulk + about
        areas = air if tissue == count else areas
        nodes = np.flatnonzero(np.linalg.norm(areas, axis=1) > _ROUND_OFF * bulk ** (1 - 1 / space.dim))
        places = space.cell_nodes[cells].T.ravel(), np.tile(cells, space.corners)
        shares = sparse.csr_array((volumes.ravel() / about[places[0]], places), (space.size, len(regions)))
        parts.append((nodes, np.full(len(nodes), tissue), areas[nodes], shares[nodes]))
    *arrays, shares = zip(*parts, strict=True)
    nodes, tissues, areas = map(np.concatenate, arrays)
    return _Sides(nodes, tissues, areas, sparse.vstack(shares, format="csr"))
