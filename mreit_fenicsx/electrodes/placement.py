"""Positions for the electrodes that have none stated: from an angle, from Bz, or from their leads."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres, warn
from ..scan.body import Volume
from ..scan.electrode import Electrode
from ..scan.grid import Grid
from .finding import Detection, Size, find_electrodes
from .rim import Contour
from .tracking import REACH

# Of an electrode's width, if that is over a pixel: so far off, it still covers 90% of its place.
_DOUBTFUL = 0.1
_FAINT = 0.8  # the share of Bz's detail about an electrode that a sound detection explains


@dataclass(frozen=True, eq=False, kw_only=True)
class StatedPad:
    """What is stated of an electrode. `angle` is about the body's centre, and `z` is that of a pad."""

    size: Size
    position: tuple[float, ...] | None = None
    angle: float | None = None
    z: float | None = None
    lead: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Placer:
    """Places one injection's electrodes from its `bz` in `mask`. `body` is None in a 2D scan."""

    bz: np.ndarray
    mask: np.ndarray
    grid: Grid
    body: Volume | None

    def electrodes(self, source: StatedPad, sink: StatedPad) -> list[Electrode]:
        """The source and the sink. If nothing else tells, the source is where Bz shows current enter."""
        ends = {"source": source, "sink": sink}
        placed: dict[str, Electrode] = {}
        for name, end in ends.items():
            with about(name):
                if end.position is not None or end.angle is not None:
                    placed[name] = self.stated(end)
        if len(placed) < 2:
            hints = [
                placed[name].position if name in placed else self._lead_start(ends[name]) for name in ends
            ]
            for (name, end), seen in zip(ends.items(), self._detections(source, sink, hints), strict=True):
                with about(name):
                    placed[name] = placed.get(name) or self._found(end, seen)
        return [placed[name] for name in ends]

    def stated(self, end: StatedPad) -> Electrode:
        """An electrode with a position or an angle."""
        if end.angle is None:
            assert end.position is not None
            return Electrode(end.position, *end.size)
        if self.body is None and self.grid.steep:
            raise InputError("angle_deg is about z, which lies almost in this slice. State position_mm.")
        if self.body is not None and end.size.height is not None and end.z is None:
            raise InputError("angle_deg does not tell the z of a pad. Add z_mm.")
        if (point := self._outline(end.z).towards(end.angle)) is None:
            raise InputError("the body has no outline at that angle from its centre. State position_mm.")
        return self._electrode(point, end, None)

    def _detections(
        self, source: StatedPad, sink: StatedPad, hints: list[tuple[float, ...] | None]
    ) -> list[Detection | None]:
        """The steps in Bz, ordered to fit any known place, so that a wrong sign is still caught."""
        # In a 2D scan every electrode is as tall as the body.
        sizes = [end.size if self.body else Size(end.size.width) for end in (source, sink)]
        if not (pair := find_electrodes(self.bz, self.mask, self.grid, *sizes)):
            return [None, None]

        def gap(order: tuple[Detection, Detection]) -> float:
            return sum(seen.distance(hint) for seen, hint in zip(order, hints, strict=True) if hint)

        return list(min(pair, (pair[1], pair[0]), key=gap))

    def _found(self, end: StatedPad, seen: Detection | None) -> Electrode:
        start = self._lead_start(end)
        if start and seen and self._doubtful(seen):
            seen = None
        if seen is None and start is None:
            raise InputError(
                "Bz does not show where it is. That needs data up to the body's outline on both sides of "
                "each electrode, little noise, about the right width_mm, and one injection in the image. "
                "State position_mm or angle_deg; `mreit inspect` draws the images on a grid."
            )
        z = end.z if end.z is not None or start is None or (seen and seen.level) else start[2]
        if seen is None:
            point = self._outline(z).nearest(np.array(start))
            warn(
                f"Bz does not show it clearly, so it was centred where its lead begins, "
                f"at {millimetres(point.round(4))}. If the lead joins it off its centre, state position_mm."
            )
            return self._electrode(point, end, end.size.width / 4)
        point = seen.position
        if self.body is not None and end.size.height is not None:
            if z is None and not seen.level:
                raise InputError(
                    f"Bz shows it near {seen}, but the slices span less than its height, "
                    "and so do not show its z. Add z_mm, or state position_mm."
                )
            point = point if z is None else self._outline(z).nearest(point)
        electrode = self._electrode(point, end, seen.uncertainty)
        if seen.size.width != end.size.width:
            warn(f"its step in Bz is nearer {1e3 * seen.size.width:.3g} mm wide. Check width_mm.")
        if self._doubtful(seen):
            warn(
                f"its position, {millimetres(electrode.position)}, is uncertain by "
                f"{1e3 * seen.uncertainty:.2g} mm, since Bz shows it poorly. "
                "Check width_mm, and state position_mm if you know it better."
            )
        return electrode

    def _doubtful(self, seen: Detection) -> bool:
        tolerable = max(_DOUBTFUL * seen.size.width, self.grid.spacing[:2].max())
        return bool(seen.uncertainty > tolerable or seen.clarity < _FAINT)

    def _lead_start(self, end: StatedPad) -> tuple[float, ...] | None:
        """The end of the lead that is at the body, if one is."""
        if end.lead is None or self.body is None:
            return None
        ends, offsets = end.lead[[0, -1]], REACH * (np.indices((21, 21, 21)).reshape(3, -1).T / 10 - 1)
        inside = self.body.at(ends[:, None] + offsets) != 0
        gaps = np.where(inside, np.linalg.norm(offsets, axis=1), np.inf).min(axis=1)
        return tuple(ends[gaps.argmin()].tolist()) if inside.any() else None

    def _outline(self, z: float | None) -> Contour:
        """The body's outline at this height, or else in the middle slice with data."""
        if z is None or self.body is None:
            slices = np.flatnonzero((self.mask & np.isfinite(self.bz)).any(axis=(0, 1)))
            return Contour.of(self.mask, self.grid, int(slices[len(slices) // 2]))
        low, high = self.body.grid.corners.min(axis=0), self.body.grid.corners.max(axis=0)
        spacing = np.abs(self.body.grid.affine[:3, :3]).max(axis=1)
        affine = np.diag([*spacing, 1.0])
        affine[:3, 3] = *(low + spacing / 2)[:2], z
        nx, ny = (np.rint((high - low) / spacing)[:2].astype(int)).tolist()
        if not (section := self.body.on(plane := Grid((nx, ny, 1), affine)) != 0).any():
            raise InputError(f"z = {1e3 * z:g} mm misses the body. Correct z_mm, or state position_mm.")
        return Contour.of(section, plane, 0)

    def _electrode(self, point: np.ndarray, end: StatedPad, uncertainty: float | None) -> Electrode:
        """Rounded to about a tenth of a pixel, so that the position as it is printed repeats the run."""
        digits = 1 - int(np.floor(np.log10(1.001 * self.grid.spacing[:2].min())))
        axes = 3 if self.body is not None or self.grid.steep else 2
        return Electrode(
            tuple((point[:axes].round(digits) + 0.0).tolist()), *end.size, uncertainty=uncertainty
        )
