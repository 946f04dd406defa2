"""Finding the two electrodes of an injection from Bz along the body's rim.

Current crosses the rim only at an electrode, so by Ampère's law Bz steps there, whatever σ is inside.
Stray fields are smooth on that scale. Only the step's shape is used, so a wrong unit or current does no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..messages import millimetres
from ..mri.mask import depths_in_slice
from ..scan.electrode import Electrode
from ..scan.grid import Grid
from .rim import Rim

_DEPTH = 3.0  # pixels of rim that are looked at; more average the noise, but there σ inside shapes Bz
# Half the length of rim that is fitted, in widths. A long window shows the level on both sides of a step, and
# so finds it. A short one has a smoother background, and so places it.
_WIDE, _NARROW = 1.5, 1.1
_LEAST_WIDTH = 6.0  # pixels; a narrower electrode is fitted over as much rim as this one
_FEWEST_VOXELS = 14  # twice the unknowns in one slice's window: six for the background, and the step
_SLICES = 6  # that are used over an electrode's height; more cost time, and show the same step
_CLEAR = 0.5  # the least share of what is not smooth that a step must explain: more than it leaves
# The share left unexplained, above which other sizes are tried. A pad's is higher, since its step also
# depends on its lead.
_POOR_STRIP, _POOR_PAD = 0.07, 0.2
# The largest third step beside the two, and the largest ratio between those. One current makes two equal
# steps, so more than this is another injection's field or an artefact.
_RIVAL, _UNEQUAL = 0.5, 3.0


class Size(NamedTuple):
    """An electrode's width, and its height if it is a pad and no strip."""

    width: float
    height: float | None = None

    def scaled(self, factor: float) -> "Size":
        return Size(factor * self.width, self.height and factor * self.height)


@dataclass(frozen=True, eq=False)
class Detection:
    """A step of Bz at `position` (x, y, z) on the rim, whose outward `normal` is there.

    `step` is positive where current enters. `clarity` is the share of Bz's detail there that it explains.
    `uncertainty` is that of the position. Its z is `level` with the electrode only if the slices show that.
    """

    size: Size
    position: np.ndarray
    normal: np.ndarray
    step: float
    clarity: float
    uncertainty: float = np.inf
    level: bool = False

    def distance(self, position: Sequence[float] | np.ndarray) -> float:
        """The distance to a point, along the axes that both know."""
        axes = 3 if self.level and len(position) == 3 else 2
        return float(np.linalg.norm(self.position[:axes] - position[:axes]))

    def __str__(self) -> str:
        return millimetres(self.position[: 3 if self.level else 2].round(4))


def find_electrodes(
    bz: np.ndarray, mask: np.ndarray, grid: Grid, source: Size, sink: Size
) -> tuple[Detection, Detection] | None:
    """The source and the sink, or None unless Bz shows one step up and one down, and no other.

    The source is where current enters, unless the two sizes clearly say that Bz has the opposite sign.
    They have half or twice these sizes if that explains Bz much better.
    """
    if not (search := _search(bz, mask, grid, [source, sink])):
        return None
    pair = search.pair(source, sink)
    if source != sink and _unexplained(other := search.pair(sink, source)) < _unexplained(pair) / 2:
        pair = other and (other[1], other[0])
    if _unexplained(pair) > (poor := _POOR_PAD if source.height else _POOR_STRIP):
        # A step that is too narrow would settle on one edge of the electrode, and seem sure of it.
        others = (search.pair(source.scaled(factor), sink.scaled(factor)) for factor in (0.5, 2.0))
        if _unexplained(other := min(others, key=_unexplained)) < min(_unexplained(pair) / 2, poor):
            return other
    return pair


def _unexplained(pair: tuple[Detection, Detection] | None) -> float:
    return 1 - (pair[0].clarity + pair[1].clarity) / 2 if pair else 1 - _CLEAR


def find_near(bz: np.ndarray, mask: np.ndarray, grid: Grid, electrodes: list[Electrode]) -> list[Detection]:
    """The steps that lie close to these electrodes. This is much quicker than a search of the rim."""
    search = _search(bz, mask, grid, [Size(one.width, one.height) for one in electrodes])
    return [seen for one in electrodes if search and (seen := search.near(one)).clarity >= _CLEAR]


def _search(bz: np.ndarray, mask: np.ndarray, grid: Grid, sizes: list[Size]) -> "_Search | None":
    slices = np.flatnonzero((mask & np.isfinite(bz)).sum(axis=(0, 1)) >= _FEWEST_VOXELS)
    return _Search(bz, mask, grid, slices, sizes) if len(slices) else None


class _Window(NamedTuple):
    """Some voxels of the rim, an orthonormal basis of what is smooth there, and the rest of Bz."""

    voxels: np.ndarray
    smooth: np.ndarray
    detail: np.ndarray


class _Search:
    def __init__(
        self, bz: np.ndarray, mask: np.ndarray, grid: Grid, slices: np.ndarray, sizes: list[Size]
    ) -> None:
        self._pixel, self._pitch, self._up = grid.spacing[:2].mean(), grid.spacing[2], grid.axes[:, 2]
        self._span = np.ptp(slices) * self._pitch
        height = min(size.height or np.inf for size in sizes)
        self._slices = _spread(slices.tolist(), _SLICES * max(self._span / height, 1) + 1)
        # Skin and fat may give no signal. A step still shows at a depth that is small beside its width.
        body, known = mask[..., self._slices], np.isfinite(bz[..., self._slices])
        blank = self._pixel * (np.quantile(depths_in_slice(body)[body & known], 0.01) - 1)
        depth = _DEPTH * self._pixel + blank * (blank < min(size.width for size in sizes) / 4)
        self._rim = Rim.of(bz, mask, grid, self._slices, depth)

    def pair(self, entering: Size, leaving: Size) -> tuple[Detection, Detection] | None:
        """The steps up and down. Each is placed with the other taken out, as they may be neighbours."""
        sizes = {1: entering, -1: leaving}
        trials = {size: self._trials(size) for size in {entering, leaving}}
        if not all(trials.values()):
            return None
        best = {sign: max(trials[size], key=lambda t: sign * t.score) for sign, size in sizes.items()}
        sign = max(best, key=lambda sign: sign * best[sign].score)
        first = self._placed(sizes[sign], *best[sign][:2], None)
        others = [self._retried(trial, first) for trial in trials[sizes[-sign]]]
        second = self._placed(sizes[-sign], *max(others, key=lambda t: -sign * t.score)[:2], first)
        first = self._placed(sizes[sign], *best[sign][:2], second)
        pair = (first, second) if sign > 0 else (second, first)
        steps = pair[0].step, -pair[1].step
        if min(steps) <= max(steps) / _UNEQUAL or min(first.clarity, second.clarity) < _CLEAR:
            return None
        rivals = [abs(t.score) for t in others if not any(self._overlaps(t.seen, seen) for seen in pair)]
        return pair if max(rivals, default=0) < _RIVAL * min(steps) else None

    def near(self, electrode: Electrode) -> Detection:
        size, axes = Size(electrode.width, electrode.height), len(electrode.position)
        distances = {
            k: np.linalg.norm(outline.points[:, :axes] - electrode.position, axis=1)
            for k, outline in self._rim.outlines.items()
        }
        k = min(distances, key=lambda k: distances[k].min())
        return self._placed(size, k, float(distances[k].argmin() * self._rim.outlines[k].step), None)

    def _trials(self, size: Size) -> list["_Trial"]:
        """Steps all round the rim: a strip's in the middle slice, and a pad's at every half of its height."""
        middle = [self._slices[len(self._slices) // 2]]
        trials = []
        for k in _spread(self._slices, 2 * self._span / size.height + 2) if size.height else middle:
            outline = self._rim.outlines[k]
            for station in np.arange(0, outline.length, max(size.width / 5, self._pixel)).tolist():
                place = outline.at(station)
                if window := self._window(size, *place, _WIDE, None):
                    trials.append(_Trial(k, station, self._fit(window, size, *place)[0]))
        return trials

    def _retried(self, trial: "_Trial", partner: Detection) -> "_Trial":
        seen = trial.seen
        if not self._overlaps(seen, partner):
            return trial
        place = seen.size, seen.position, seen.normal
        window = self._window(*place, _WIDE, partner)
        if not window or partner.distance(seen.position) < (seen.size.width + partner.size.width) / 2:
            return trial._replace(seen=Detection(*place, 0.0, 0.0))
        return trial._replace(seen=self._fit(window, *place)[0])

    def _placed(self, size: Size, k: int, station: float, partner: Detection | None) -> Detection:
        """The best step near a station. How much it depends on the window is part of its uncertainty."""
        from scipy.optimize import least_squares

        outline = self._rim.outlines[k]

        def place(pixels: np.ndarray) -> tuple[Size, np.ndarray, np.ndarray]:
            point, normal = outline.at(self._pixel * pixels[0])
            return size, point + self._pixel * pixels[1:].sum() * self._up, normal

        def rest(shift: np.ndarray, start: np.ndarray, window: _Window) -> np.ndarray:
            return self._fit(window, *place(start + shift))[1]

        # A pad starts off its slice, about which the misfit of a single one is symmetric.
        found, fits = np.array([station / self._pixel, 0.5][: 2 if size.height else 1]), []
        for widths in (_WIDE, _NARROW):
            if window := self._window(*place(found), widths, partner):
                fit = least_squares(rest, 0 * found, args=(found, window), xtol=1e-3, ftol=1e-5)
                found = found + fit.x
                fits.append((self._fit(window, *place(found))[0], fit))
        if not fits:
            return Detection(*place(found), 0.0, 0.0)
        (wide, _), (seen, fit) = fits[0], fits[-1]
        level = bool(size.height and self._span >= size.height)
        # The misfit is the model's more than the noise's, so it does not average out over the voxels.
        slope = np.linalg.norm(fit.jac, axis=0)[: 1 + level].min()
        parts = [np.linalg.norm(fit.fun) / (3 * slope + 1e-12), 0.25]
        parts.append(np.linalg.norm((seen.position - wide.position)[: 2 + level]) / (2 * self._pixel))
        uncertainty = float(self._pixel * np.linalg.norm(parts))
        return Detection(size, seen.position, seen.normal, wide.step, wide.clarity, uncertainty, level)

    def _window(
        self, size: Size, point: np.ndarray, normal: np.ndarray, widths: float, partner: Detection | None
    ) -> _Window | None:
        rim, reach = self._rim, widths * self._width(size)
        x, z = self._offsets(slice(None), point, normal)
        height = max(size.height or np.inf, self._pitch)
        # The far side of a thin body is near, but is another part of the rim.
        voxels = np.flatnonzero((np.abs(x) < reach) & (np.abs(z) < height) & (rim.normals @ normal > -0.7))
        x, z, depth, k = x[voxels] / reach, z[voxels] / reach, rim.depths[voxels] / reach, rim.slices[voxels]
        if min(np.sum(x < 0), np.sum(x > 0)) < _FEWEST_VOXELS / 2:
            return None
        columns = [k[:, None] == np.unique(k), x, x**2, depth, x * depth, x * z]
        if partner and self._overlaps(Detection(size, point, normal, 0.0, 0.0), partner):
            step = self._step(voxels, partner.size, partner.position, partner.normal)
            columns.append(step / (np.abs(step).max() or 1))
        basis = np.column_stack(columns)
        squares, mixes = np.linalg.eigh(basis.T @ basis)
        kept = squares > 1e-10 * squares[-1]
        smooth = basis @ (mixes[:, kept] / np.sqrt(squares[kept]))
        detail = rim.bz[voxels] - smooth @ (rim.bz[voxels] @ smooth)
        return _Window(voxels, smooth, detail) if detail.any() else None

    def _fit(
        self, window: _Window, size: Size, point: np.ndarray, normal: np.ndarray
    ) -> tuple[Detection, np.ndarray]:
        """The step at this place, and the share of the detail that it leaves."""
        shape = self._step(window.voxels, size, point, normal)
        shape -= window.smooth @ (shape @ window.smooth)
        step = float(window.detail @ shape / (shape @ shape + 1e-300))
        rest = (window.detail - step * shape) / np.linalg.norm(window.detail)
        return Detection(size, point, normal, step, float(1 - rest @ rest)), rest

    def _step(self, voxels: np.ndarray, size: Size, point: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Bz of a current into a half space: through a strip, or through a disc from a straight lead."""
        (x, z), depth = self._offsets(voxels, point, normal), self._rim.depths[voxels]
        r = np.hypot(x, z * size.width / size.height) if size.height else x
        # The lines of current are hyperbolas whose foci are the edges, and this is the sine of their angle.
        sine = np.clip(2 * r / sum(np.hypot(r + edge * size.width, depth) for edge in (-0.5, 0.5)), -1, 1)
        return (1 - np.sqrt(1 - sine**2)) * x / (x**2 + z**2 + 1e-18) if size.height else np.arcsin(sine)

    def _offsets(
        self, voxels: np.ndarray | slice, point: np.ndarray, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The offsets from `point` of the voxels' nearest rim points: clockwise, and across the slices."""
        chords = self._rim.projections[voxels] - point
        across = chords @ self._up
        within = np.sqrt(np.abs(np.vecdot(chords, chords) - across**2))
        return np.copysign(within, chords @ np.cross(normal, self._up)), across

    def _overlaps(self, seen: Detection, other: Detection) -> bool:
        """Whether the other's step reaches into the window about this one."""
        chord = seen.position - other.position
        distance = np.linalg.norm(chord - (chord @ self._up) * self._up)
        return (
            distance < _WIDE * self._width(seen.size) + other.size.width and seen.normal @ other.normal > -0.3
        )

    def _width(self, size: Size) -> float:
        return max(size.width, _LEAST_WIDTH * self._pixel)


class _Trial(NamedTuple):
    """A step at a `station` of slice `k`'s outline."""

    k: int
    station: float
    seen: Detection

    @property
    def score(self) -> float:
        return self.seen.step * self.seen.clarity


def _spread(slices: list[int], count: float) -> list[int]:
    """About `count` of the slices, with the first and the last."""
    return sorted({slices[n] for n in np.linspace(0, len(slices) - 1, int(count)).round().astype(int)})
