"""The wires outside the body: their field, and how far it may be off. NumPy only."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...constants import MU0

_FAR = 10.0  # metres: where a lead that is not tracked is taken to end
_GAUSS = np.array(list(itertools.product((-1, 1), repeat=3))) / np.sqrt(12)


@dataclass(frozen=True, eq=False)
class LeadEnd:
    """An electrode: its `contacts` (n, 3) with the body, its outward `normal`, and its lead if `tracked`."""

    contacts: np.ndarray
    normal: np.ndarray
    tracked: np.ndarray | None

    @property
    def centre(self) -> np.ndarray:
        return self.contacts.mean(axis=0)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.contacts - self.centre, axis=1).max()) + 1e-3

    @property
    def path(self) -> np.ndarray:
        """The lead from the pad outwards. The best guess of one that is not tracked is straight."""
        if self.tracked is not None:
            return self.tracked
        top = ((self.contacts - self.centre) @ self.normal).max() + 1e-3
        return self.centre + np.array([[top], [_FAR]]) * self.normal


class Leads:
    """Those of one injection's `pads`, seen from voxels at `points` (n, 3), whose edges `box` holds.

    `currents` enter the body through each. Tracked leads go on straight to the mean of their far ends.
    """

    def __init__(
        self, pads: Sequence[LeadEnd], currents: np.ndarray, points: np.ndarray, box: np.ndarray
    ) -> None:
        self._pads, self._currents, self._points, self._box = pads, currents, points, box

    @cached_property
    def unit_fields(self) -> np.ndarray:
        """Bz (pads, points) of one ampere that runs along each lead towards its pad."""
        paths = [pad.path for pad in self._pads]
        if all(pad.tracked is not None for pad in self._pads):
            junction = np.mean([path[-1] for path in paths], axis=0)
            paths = [np.vstack([path, junction]) for path in paths]
        return np.array([self._mean_field(path[::-1]) for path in paths])

    def field(self) -> np.ndarray:
        return self._currents @ self.unit_fields

    def errors(self, uncertainty: float) -> np.ndarray:
        """Columns that span how Bz may differ from `field`, each as large as one standard deviation."""
        columns = [
            abs(current)
            * (
                _detours(pad, self._points)
                if pad.tracked is None
                else _displacements(pad, uncertainty, self._points)
            )
            for pad, current in zip(self._pads, self._currents, strict=True)
        ]
        return np.hstack(columns)

    def _mean_field(self, path: np.ndarray) -> np.ndarray:
        field = np.zeros(len(self._points))
        for start, end in itertools.pairwise(path):
            values, distances = _wire(start, end, self._points), _distance(start, end, self._points)
            near = distances < 10 * np.abs(self._box).max()
            values[near] = _wire(start, end, self._points[near, None] + _GAUSS @ self._box.T).mean(axis=1)
            field += values
        return field


def _wire(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bz of one ampere along a segment: its lever about z, times the difference of the ends' cosines."""
    step, offsets = end - start, points - start
    length, along, across = _cylindrical(step, offsets)
    cosines = along / np.sqrt(along**2 + across + 1e-20) - (along - length) / np.sqrt(
        (along - length) ** 2 + across + 1e-20
    )
    # A wire is a tenth of a millimetre thick, so that the field is finite on it.
    return MU0 / (4 * np.pi) * (offsets @ (-step[1], step[0], 0)) / length * cosines / (across + 1e-8)


def _distance(start: np.ndarray, end: np.ndarray, points: np.ndarray) -> np.ndarray:
    length, along, across = _cylindrical(end - start, points - start)
    return np.sqrt(across + (along - along.clip(0, length)) ** 2)


def _cylindrical(step: np.ndarray, offsets: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """A step's length, how far the offsets go along it, and their squared distances from its line."""
    length = float(np.linalg.norm(step)) + 1e-20
    along = offsets @ (step / length)
    return length, along, (np.einsum("...d,...d->...", offsets, offsets) - along**2).clip(0)


def _displacements(pad: LeadEnd, uncertainty: float, points: np.ndarray) -> np.ndarray:
    """The field of shifting a tracked lead along each axis: as a whole, and about knots along it."""
    path = np.vstack([pad.centre, pad.path])
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(pad.path, axis=0), axis=1)))
    # Detail far along the lead does not show in the body, so the knots spread out.
    stations = np.log1p(lengths / 0.02) / np.log(1.6)
    knots = np.arange(np.ceil(stations[-1]) + 1)
    shapes = np.column_stack([np.ones(len(stations)), np.maximum(1 - np.abs(stations[:, None] - knots), 0)])
    shapes = uncertainty * np.vstack([np.zeros(shapes.shape[1]), shapes])
    columns, axes = np.zeros((3, shapes.shape[1], len(points))), np.ascontiguousarray(points.T)
    for k, (start, end) in enumerate(itertools.pairwise(path)):
        # Moving a piece of wire sweeps out a loop, which is a magnetic dipole of the area swept.
        distance = _distance(start, end, path[:1])[0] + 0.01
        count = int(np.clip(np.ceil(3 * np.linalg.norm(end - start) / distance), 1, 8))
        cross = np.cross((end - start) / count, np.eye(3)).T
        for t in (np.arange(count) + 0.5) / count:
            r = axes - (start + t * (end - start))[:, None]
            inverse = 1 / (np.einsum("dn,dn->n", r, r) + uncertainty**2)
            r *= 3 * inverse * r[2]
            r[2] -= 1
            swept = cross @ r * (inverse * np.sqrt(inverse))
            shape = (1 - t) * shapes[k] + t * shapes[k + 1]
            for knot in np.flatnonzero(shape):
                columns[:, knot] += shape[knot] * swept
    return MU0 / (4 * np.pi) * columns.reshape(3 * shapes.shape[1], len(points)).T


def _detours(pad: LeadEnd, points: np.ndarray) -> np.ndarray:
    """The fields of bits of wire on half shells above a pad, which any path from it is made of."""
    across = np.linalg.svd(pad.normal[None])[2][1:]
    places, lengths = [], []
    for height, count in ((0.4, 18), (1.2, 12), (3.0, 8), (8.0, 6)):
        k = np.arange(count) + 0.5
        spiral = np.sqrt(k / count) * np.exp(2.399963j * k) * (1.3 + 1.5 * height) * pad.radius
        places.append(
            pad.path[0]
            + height * pad.radius * pad.normal
            + np.column_stack([spiral.real, spiral.imag]) @ across
        )
        lengths.append(np.full(count, (1 + height) * pad.radius / np.sqrt(count)))
    fields, axes = np.empty((sum(map(len, places)), 2, len(points))), np.ascontiguousarray(points.T)
    for field, place, length in zip(fields, np.vstack(places), np.concatenate(lengths), strict=True):
        r = axes - place[:, None]
        squares = np.einsum("dn,dn->n", r, r) + 1e-6
        np.multiply(r[:2], MU0 / (4 * np.pi) * length / (squares * np.sqrt(squares)), out=field)
    return fields.reshape(2 * len(fields), len(points)).T
