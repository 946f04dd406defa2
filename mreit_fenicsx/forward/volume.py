"""A body in space, discretised at its own resolution. All is collective."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ..backend.linear import Options
from ..backend.parallel import gathered, sharing, total
from ..electrodes.skin import Skin
from ..mri.deflection import deflected_currents
from ..mri.harmonics import solid_harmonics
from ..mri.measured import Measured
from ..problem.circuit import Circuit, in_box
from ..problem.meshed_body import Body
from ..problem.samples import depths_below
from ..problem.sampling import Sampling
from ..problem.wiring import circuits_of
from ..scan.electrode import Needle
from ..scan.grid import Grid
from ..scan.injection import Injection
from .current_model import CurrentModel
from .equation import BzEquation, ExternalField
from .interfaces import FieldLaw
from .magnetics.biot_savart import BiotSavart, Sources, lattice_for
from .magnetics.leads import LeadEnd, Leads
from .magnetics.wired import WiredLaw, equal_shares

_STRAY_DEGREE = 2  # that of a scanner's shims, and of far wires


class VolumeDiscretisation(ABC):
    """What a `Discretisation` of voxels and one of tetrahedra share: the samples, the pads and the leads."""

    tensors: np.ndarray | None = None
    _imaging = False

    def __init__(self, measured: Measured, body: Body, skin: Skin, petsc_options: Options | None) -> None:
        self.measured, self.body, self.skin, self._options = measured, body, skin, petsc_options
        self._scan, self._space, self.comm, self.volumes = (
            measured.scan,
            body.space,
            body.space.comm,
            body.space.volumes,
        )
        self.sampling = Sampling(measured, np.isfinite(measured.bz).any(axis=0), self.comm)
        self._points = self.sampling.points(self.sampling.own)

    def with_tensors(self, tensors: np.ndarray) -> Self:
        other = copy.copy(self)
        other.tensors = tensors
        vars(other).pop("model", None)
        return other

    def equation(self, *, reducible: bool = False) -> BzEquation:
        scan = self._scan
        every = self.sampling.points(self.sampling.numbers)
        centre = every.mean(axis=0)
        strays = solid_harmonics((self._points - centre) / np.abs(every - centre).max(), _STRAY_DEGREE)
        slices = np.unique(self.sampling.numbers % scan.grid.shape[2])
        offsets = self.sampling.own[:, None] % scan.grid.shape[2] == slices
        free = np.hstack([offsets, strays])
        return BzEquation(
            comm=self.comm,
            model=self.model,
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

    @cached_property
    def model(self) -> CurrentModel:
        law = self._fed(self.body.circuits, self._space.points)
        return CurrentModel.of(
            self.body.with_tensors(self.tensors), law, self._options, repeated=self._imaging
        )

    def wiring(self, injections: Mapping[int, Injection]) -> tuple[list[Circuit], FieldLaw]:
        """The leads stay where they are."""
        space = self._space
        circuits = circuits_of(self._scan, self.skin, space, space.points, injections=injections)
        return circuits, self._fed(circuits, space.points, injections)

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
        surface, normals = self.skin.centres, self.skin.vector_areas(np.arange(len(self.skin.corners)))
        if not lids:
            surface = surface[np.hypot(normals[:, 0], normals[:, 1]) > 1e-3 * np.abs(normals[:, 2])]
        return depths_below(surface, points, self._scan.grid.spacing[:2].max())

    @cached_property
    def _filled(self) -> np.ndarray:
        return self._law.in_voxels(self.volumes)

    @cached_property
    def _law(self) -> BiotSavart:
        lattice = lattice_for(self._scan.grid, self._cell_height())
        touched = [self._space.points[circuit.touched] for circuit in self.body.circuits]
        own = [points for pads in self._pads for pad in pads for points in (pad.contacts, pad.path[:1])]
        reach = np.vstack([*own, *gathered(self.comm, np.vstack(touched))])
        # `wiring` may move a pad anywhere near by.
        room = max(pad.radius for pads in self._pads for pad in pads) / 2 + 2 * self.skin.radii.max()
        near = in_box(self.skin.centres, np.array([reach.min(axis=0) - room, reach.max(axis=0) + room]))
        reach = np.vstack([reach, self.skin.corners[near].reshape(-1, 3)])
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
    def _pads(self) -> list[list[LeadEnd]]:
        """Those of each injection."""
        space, centres, pads = self._space, self.centres(), []
        for circuit, injection in zip(self.body.circuits, self._scan.injections, strict=True):
            pads.append(list[LeadEnd]())
            for number, (_, _, electrode, lead) in enumerate(injection.connections):
                own = circuit.touched[(circuit.electrodes == number) & (circuit.touched < space.owned)]
                contacts = np.vstack(gathered(self.comm, space.points[own]))
                centre, size = contacts.mean(axis=0), np.ptp(contacts, axis=0).max() + 0.01
                if isinstance(electrode, Needle):
                    contacts = np.array([electrode.base, electrode.tip])
                    outward = contacts[0] - contacts[1]
                else:
                    near = in_box(centres, centre + np.array([[-size], [size]]))
                    near = near[np.linalg.norm(centres[near] - centre, axis=1) < size]
                    outward = total(self.comm, self.volumes[near] @ (centre - centres[near]))
                pads[-1].append(LeadEnd(contacts, outward / np.linalg.norm(outward), lead))
        return pads

    @cached_property
    def _leads(self) -> list[Leads]:
        box = self._scan.grid.affine[:3, :3] * self._scan.voxel / self._scan.grid.spacing
        pairs = zip(self._pads, self.body.circuits, strict=True)
        return [Leads(pads, equal_shares(circuit), self._points, box) for pads, circuit in pairs]

    def _fed(
        self, circuits: Sequence[Circuit], points: np.ndarray, injections: Iterable[int] | None = None
    ) -> BiotSavart | WiredLaw:
        """Within a pad, current runs straight from the lead's first point to the nodes at `points`.

        Within a needle it follows the axis, however far from that the nodes lie.
        """
        wires, places = [], list(injections or range(len(circuits)))
        for circuit, j in zip(circuits, places, strict=True):
            pads, injection = self._pads[j], self._scan.injections[j]
            starts, ends = (
                np.array([pad.path[0] for pad in pads])[circuit.electrodes],
                points[circuit.touched],
            )
            bends = (starts + ends) / 2
            for number, (_, _, electrode, _) in enumerate(injection.connections):
                if isinstance(electrode, Needle):
                    own, axis = circuit.electrodes == number, pads[number].normal
                    bends[own] = electrode.base + np.outer((ends[own] - electrode.base) @ axis, axis)
            wires.append(np.stack([starts, bends, ends], axis=1))
        law = self._law.fed_by(wires)
        wired = any(len(set(circuit.terminals)) < len(circuit.terminals) for circuit in circuits)
        return WiredLaw(law, circuits, [self._leads[j] for j in places]) if wired else law

    @abstractmethod
    def centres(self) -> np.ndarray: ...

    @abstractmethod
    def _cell_height(self) -> float:
        """How thick the cells are, across the slices."""

    @abstractmethod
    def _sources(self, lattice: Grid) -> Sources: ...
