"""A body in space, discretised at its own resolution. All is collective."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.linear import Options
from ..backend.parallel import sharing, total
from ..mri.deflection import deflected_currents
from ..mri.harmonics import solid_harmonics
from ..mri.measured import Measured
from ..problem.samples import depths_below
from ..problem.sampling import Sampling
from ..scan.grid import Grid
from .conduction.networks import Network
from .current import CurrentModel
from .equation import BzEquation, ExternalField
from .magnetics.biot_savart import BiotSavart, Sources, lattice_for
from .magnetics.leads import Leads, Pad

_STRAY_DEGREE = 2  # that of a scanner's shims, and of far wires


class VolumeDiscretisation(ABC):
    """What a `Discretisation` of voxels and one of tetrahedra share: the samples, the pads and the leads."""

    volumes: np.ndarray
    tensors: np.ndarray | None = None

    def __init__(self, measured: Measured, comm: MPI.Comm, petsc_options: Options | None) -> None:
        self.measured, self.comm, self._options, self._scan = measured, comm, petsc_options, measured.scan
        self.sampling = Sampling(measured, np.isfinite(measured.bz).any(axis=0), comm)
        self._points = self.sampling.points(self.sampling.own)

    def with_tensors(self, tensors: np.ndarray) -> Self:
        other = copy.copy(self)
        other.tensors = tensors
        for cached in ("_network", "_model"):
            vars(other).pop(cached, None)
        return other

    def equation(self) -> BzEquation:
        scan = self._scan
        every = self.sampling.points(self.sampling.numbers)
        centre = every.mean(axis=0)
        strays = solid_harmonics((self._points - centre) / np.abs(every - centre).max(), _STRAY_DEGREE)
        slices = np.unique(self.sampling.numbers % scan.grid.shape[2])
        offsets = self.sampling.own[:, None] % scan.grid.shape[2] == slices
        free = np.hstack([offsets, strays])
        return BzEquation(
            comm=self.comm,
            model=self.quick_model(),
            samples=self.sampling.samples(self.measured.bz, self.measured.noise),
            external=[
                ExternalField(
                    known=leads.field(),
                    free=free,
                    likely=leads.errors(scan.lead_uncertainty),
                    possible=free[:, :0],
                )
                for leads in self._leads
            ],
            links=self.sampling.links(),
            depths=self.depths(self._points),
        )

    def quick_model(self) -> CurrentModel:
        return self._model

    def twin(self) -> CurrentModel:
        network = self._new_network(twin=True)
        return CurrentModel(network, self._law.fed_by(self._wires(network)), self._options)

    def lead_fields(self) -> np.ndarray:
        return np.array([leads.field() for leads in self._leads])

    def to_voxels(self, integrals: np.ndarray) -> np.ndarray:
        amount, filled = self._law.in_voxels(integrals), self._filled
        return self._scan.mask * amount / np.maximum(filled, 1e-9)

    def deflections(self, laplacians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The currents alone: slice by slice, their fields are no part of a volume's Bz."""
        currents = deflected_currents(laplacians, self._scan.mask, self._scan.grid, sharing(self.comm))
        return np.zeros(laplacians.shape), currents

    def depths(self, points: np.ndarray, *, lids: bool = True) -> np.ndarray:
        centres, upright = self._surface()
        surface = np.vstack(self.comm.allgather(centres[lids | (upright < 1 - 1e-6)]))
        return depths_below(surface, points, self._scan.grid.spacing[:2].max())

    @cached_property
    def _filled(self) -> np.ndarray:
        return self._law.in_voxels(self.volumes)

    @cached_property
    def _network(self) -> Network:
        return self._new_network(twin=False)

    @cached_property
    def _model(self) -> CurrentModel:
        return CurrentModel(self._network, self._law.fed_by(self._wires(self._network)), self._options)

    @cached_property
    def _law(self) -> BiotSavart:
        lattice = lattice_for(self._scan.grid, self._cell_height())
        reach = np.vstack(
            [points for pair in self._pads for pad in pair for points in (pad.contacts, pad.path[:1])]
        )
        return BiotSavart(
            self.comm,
            self._scan.grid,
            lattice,
            self.sampling.points(self.sampling.numbers),
            self._scan.voxel,
            self._sources(lattice),
            reach,
        )

    @cached_property
    def _pads(self) -> list[tuple[Pad, Pad]]:
        nodes, centres, pads = self._network.nodes, self.centres(), []
        for ends, injection in zip(self._network.terminals, self._scan.injections, strict=True):
            pair = []
            for lift, lead in ((1, injection.source_lead), (0, injection.sink_lead)):
                own = np.flatnonzero((ends.fixed & (ends.lift == lift))[: nodes.owned])
                contacts = np.vstack(self.comm.allgather(self._network.positions(own)))
                centre, size = contacts.mean(axis=0), np.ptp(contacts, axis=0).max() + 0.01
                near = np.flatnonzero((np.abs(centres - centre) < size).all(axis=1))
                near = near[np.linalg.norm(centres[near] - centre, axis=1) < size]
                outward = total(self.comm, self.volumes[near] @ (centre - centres[near]))
                pair.append(Pad(contacts, outward / np.linalg.norm(outward), lead))
            pads.append((pair[0], pair[1]))
        return pads

    @cached_property
    def _leads(self) -> list[Leads]:
        box = self._scan.grid.affine[:3, :3] * self._scan.voxel / self._scan.grid.spacing
        pairs = zip(self._pads, self._scan.injections, strict=True)
        return [Leads(*pads, injection.current, self._points, box) for pads, injection in pairs]

    def _wires(self, network: Network) -> list[np.ndarray]:
        """Within a pad, current runs straight from the lead's first point to where it enters the body."""
        wires = []
        for ends, (source, sink) in zip(network.terminals, self._pads, strict=True):
            nodes = np.flatnonzero(ends.fixed)
            starts = np.where(ends.lift[nodes, None] == 1, source.path[0], sink.path[0])
            wires.append(np.stack([starts, network.positions(nodes)], axis=1))
        return wires

    @abstractmethod
    def centres(self) -> np.ndarray: ...

    @abstractmethod
    def _new_network(self, *, twin: bool) -> Network: ...

    @abstractmethod
    def _surface(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres of this rank's boundary facets, and |z| of their normals."""

    @abstractmethod
    def _cell_height(self) -> float:
        """How thick the cells are, across the slices."""

    @abstractmethod
    def _sources(self, lattice: Grid) -> Sources: ...
