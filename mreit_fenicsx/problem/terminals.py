"""Which part of a discretised surface lies under an electrode. All is collective."""

from dataclasses import dataclass, replace

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import anywhere, extremes
from ..backend.unknowns import Unknowns
from ..errors import InputError
from ..scan.electrode import Electrode


@dataclass(frozen=True, eq=False)
class Terminals:
    """A drive on the nodes. The unit-voltage potential is `lift` plus a function that is 0 where `fixed`."""

    lift: np.ndarray
    fixed: np.ndarray
    current: float | None

    @classmethod
    def between(
        cls, nodes: Unknowns, source: np.ndarray, sink: np.ndarray, current: float | None, number: int
    ) -> "Terminals":
        """Those of injection `number`, from this rank's nodes on its `source` and `sink`."""
        source, sink = nodes.flag(source), nodes.flag(sink)
        for name, flags in (("source", source), ("sink", sink)):
            if not anywhere(nodes.comm, flags):
                raise InputError(
                    f"The {name} of injection {number} covers no facet of the mesh. "
                    "Check its tag or position, or refine the mesh."
                )
        if anywhere(nodes.comm, source & sink):
            raise InputError(f"The source and sink of injection {number} touch; leave a gap between them.")
        return cls(source.astype(float), source | sink, current)

    def voltage(self, conductance: float) -> float:
        """The scale of the paper's first lemma."""
        return 1.0 if self.current is None else self.current / conductance


class Surface:
    """This rank's outer facets, by their `centres` (n, 3). `resolution` is the size of a voxel."""

    def __init__(self, comm: MPI.Comm, centres: np.ndarray, resolution: float, *, volume: bool) -> None:
        self._comm, self._centres, self._resolution, self._volume = comm, centres, resolution, volume
        self._on_lid = np.zeros(len(centres), dtype=bool)
        if volume:
            bottom, top = extremes(comm, centres[:, 2])
            self._on_lid = np.minimum(centres[:, 2] - bottom, top - centres[:, 2]) < 1e-9 * (top - bottom)

    def nearest(self, electrode: Electrode) -> np.ndarray:
        """The facets under it or, if it is smaller than they are, under a larger one."""
        for margin in self._resolution * np.arange(4) / 2:
            height = electrode.height and electrode.height + 2 * margin
            covered = self.under(replace(electrode, width=electrode.width + 2 * margin, height=height))
            if anywhere(self._comm, covered):
                break
        return covered

    def under(self, electrode: Electrode) -> np.ndarray:
        """A flag for each facet."""
        offsets = self._centres - (*electrode.position, 0.0)[:3]
        across, tie = np.hypot(offsets[:, 0], offsets[:, 1]), 1 + 1e-5
        covered = across <= tie * electrode.width / 2
        if electrode.height is None or not self._volume:
            return covered & ~self._on_lid
        covered &= np.abs(offsets[:, 2]) <= tie * electrode.height / 2
        # A pad on the wall ends at the body's top and bottom. It does not fold over them.
        distances = np.linalg.norm(offsets, axis=1)
        to_lid, to_wall = (extremes(self._comm, distances[side])[0] for side in (self._on_lid, ~self._on_lid))
        return covered & ~(self._on_lid & (to_wall < to_lid + self._resolution))
