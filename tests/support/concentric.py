"""Scans of concentric spheres with round pads, from the complete electrode model as a Legendre series.

The current under a pad is a sum of shapes, and the mix with the least power is taken. If it came in along
rays from infinity, B would be toroidal, and in the innermost sphere μ0 σ r × ∇uₙ / (n + 1) for each degree n.
Bz is that field, less that of the rays, plus that of the leads and of straight strands within the pads.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.special import roots_legendre, sph_legendre_p_all

import mreit_fenicsx as mreit
from mreit_fenicsx.constants import MU0
from mreit_fenicsx.simulation import wire_bz

DEGREES = np.arange(1, 601)
ORDERS, SHAPES = 4, 7  # of a pad's current: round its axis, and from its edge inwards
RINGS, SPOKES = 10, 12  # of the points that stand for a pad, seen from afar


@dataclass(frozen=True)
class Spheres:
    """Spheres about the origin, from the outermost, whose labels are 1, 2, …. All is in SI units.

    `pads` holds the directions of the source and the sink of each injection. Its scan fixes the scale by
    the innermost conductivity.
    """

    radii: tuple[float, ...] = (0.04, 0.033, 0.026)
    conductivities: tuple[float, ...] = (0.5, 0.06, 0.3)
    pads: tuple = (((-1, 0.1, 0.2), (1, 0.3, 0.1)), ((0.2, -1, -0.1), (-0.5, 1, 0.4)))
    diameter: float = 0.02
    contact_impedance: float = 0.0
    current: float = 5e-3

    @property
    def truth(self):
        """The conductivity of each label."""
        return dict(enumerate(self.conductivities, 1))

    @property
    def volumes(self):
        """The volume of each label."""
        return dict(enumerate(-4 / 3 * np.pi * np.diff(np.append(self.radii, 0) ** 3), 1))

    @property
    def resistances(self):
        """Between the pads of each injection, with their contact impedance."""
        return [float(resistance) for resistance, _, _ in self._flows]

    def label(self, points):
        return (np.linalg.norm(points, axis=-1)[..., None] < self.radii).sum(axis=-1)

    def labels(self, size, offset=(0, 0, 0), rotation=(0, 0, 0)):
        """The labels at the centres of voxels with one or three edge lengths.

        The lattice is shifted by `offset`, in voxels, and turned by the rotation vector `rotation`.
        """
        spacing = np.broadcast_to(size, 3)
        shape = 2 * np.ceil(self.radii[0] / spacing + np.abs(offset) + 1).astype(int)
        affine = np.eye(4)
        affine[:3, :3] = Rotation.from_rotvec(rotation).as_matrix() * spacing
        affine[:3, 3] = affine[:3, :3] @ (np.array(offset) - (shape - 1) / 2)
        grid = mreit.Grid(tuple(shape.tolist()), affine)
        return mreit.Volume(self.label(grid.centres()), grid)

    def scan(self, size=None, offset=(0, 0, 0), rotation=(0, 0, 0), *, noise=2e-11, seed=None, **keys):
        """A scan whose body is `labels(size, offset, rotation)`, or else the `mesh` among the `keys`.

        It states the `noise`, which is added only with a `seed`, and that its geometry and leads are exact.
        """
        grid, thickness, fields = self._slices
        rng, injections = np.random.default_rng(seed), []
        for (source, sink), leads, bz in zip(self.electrodes, self.leads, fields, strict=True):
            bz = bz + (seed is not None) * rng.normal(0, noise, grid.shape)
            stated = {"noise": np.full(grid.shape, noise), "source_lead": leads[0], "sink_lead": leads[1]}
            injections.append(mreit.Injection(self.current, source, sink, bz, **stated))
        defaults = {
            "anatomy": None if size is None else self.labels(size, offset, rotation),
            "reference": mreit.Reference(self.conductivities[-1], label=len(self.radii)),
            "slice_thickness": thickness,
            **{f"{name}_uncertainty": 0.0 for name in ("lead", "label", "registration", "electrode")},
        }
        return mreit.Scan(grid, self.label(grid.centres()) > 0, tuple(injections), **(defaults | keys))

    @property
    def electrodes(self):
        """The source and the sink of each injection."""
        own = {"diameter": self.diameter, "contact_impedance": self.contact_impedance}
        return [
            tuple(mreit.RoundPad(tuple((self.radii[0] * axis).tolist()), **own) for axis in axes)
            for axes in self._axes
        ]

    @property
    def leads(self):
        """The points (injections, 2, n, 3) of wires that leave the pads straight, and end far below."""
        radius = self.radii[0]
        straight = self._axes[:, :, None] * np.array([radius + 0.002, 1.5 * radius, 3 * radius])[:, None]
        return np.concatenate([straight, straight[:, :, -1:] * (1, 1, 0) - (0, 0, 8 * radius)], axis=2)

    def bz(self, injection, points):
        """Bz of the whole circuit at `points` (n, 3) in the innermost sphere."""
        (_, directions, inflow), leads = self._flows[injection], self.leads[injection]
        r = np.linalg.norm(points, axis=1, keepdims=True)
        n = DEGREES[: int(np.log(1e-5) / np.log(r.max() / self.radii[0])) + 1, None, None]
        terms = self._gains[1][n - 1] * (2 * n + 1) / (n + 1) * (r / self.radii[-1]) ** n
        slopes = legendre.legder(np.concatenate([0 * terms[:1], terms]))
        bz = np.zeros(len(points))
        for lead, ways, currents in zip(leads, directions, inflow, strict=True):
            cosines, lever = points / r @ ways.T, points[:, :1] * ways[:, 1] - points[:, 1:2] * ways[:, 0]
            series = legendre.legval(cosines, slopes, tensor=False)
            toroidal = MU0 * self.conductivities[-1] / (4 * np.pi * self.radii[0] ** 2) * lever / r * series
            skin, seen = self.radii[0] * ways, points[:, None]
            bz += (toroidal - wire_bz(1e6 * skin, skin, seen) + wire_bz(lead[0], skin, seen)) @ currents
            for near, far in pairwise([*lead, leads[:, -1].mean(axis=0)]):
                bz += currents.sum() * wire_bz(far, near, points)
        return self.current * bz

    @property
    def _axes(self):
        return np.array(self.pads) / np.linalg.norm(self.pads, axis=-1, keepdims=True)

    @cached_property
    def _slices(self):
        """Three tilted slices with gaps, their thickness, and Bz in the voxels that the core holds whole."""
        core = self.radii[-1]
        pixel, thickness = core / 13, core / 10
        count = 2 * int(self.radii[0] / pixel) + 4
        view = mreit.Grid.centred((count, count, 1), (pixel,) * 3)
        grid = mreit.Slices(3, 0.2, 0.4 * core, thickness, 0.04 * core).grid(view, 0.0)
        inner = np.linalg.norm(grid.centres(), axis=-1) < core - np.linalg.norm([pixel, pixel, thickness]) / 2
        # Bz is harmonic there, so its mean over a cube is its value at the centre, to fourth order.
        step = np.sqrt((thickness**2 - pixel**2) / 12) * grid.axes[:, 2]
        centres, fields = grid.centres()[inner], np.full((len(self.pads), *grid.shape), np.nan)
        for injection, field in enumerate(fields):
            field[inner] = (self.bz(injection, centres - step) + self.bz(injection, centres + step)) / 2
        return grid, thickness, fields

    @cached_property
    def _gains(self):
        """The potential on the outermost and the innermost sphere, for an inward current density of Pₙ."""
        n, radii, sigma = DEGREES, self.radii[::-1], self.conductivities[::-1]
        admittance, core = sigma[0] * n / radii[0], 1.0
        for (inner, outer), own in zip(pairwise(radii), sigma[1:], strict=True):
            growing = (n + 1 + admittance * inner / own) / (2 * n + 1)
            fading = (1 - growing) * (inner / outer) ** (2 * n + 1)
            admittance = own * (n * growing - (n + 1) * fading) / (outer * (growing + fading))
            core = core * (inner / outer) ** n / (growing + fading)
        return 1 / admittance, core / admittance

    def _shapes(self, order, count):
        """Polar angles in a pad, their shares of its area, and each shape of current density at them.

        The shapes are polynomials in t, the root of the distance from the edge. On bare metal they are
        even, and divided by t, as the current there grows without bound.
        """
        t, weights = roots_legendre(count)
        t = (t + 1) / 2
        angles = np.arccos(1 - (self.diameter / 2 / self.radii[0]) ** 2 / 2 * (1 - t**2))
        if self.contact_impedance:
            shapes = legendre.legvander(2 * t - 1, SHAPES - 1).T
        else:
            shapes = legendre.legvander(t, SHAPES - 1).T[::2] / t
        return angles, weights * t, shapes * (1 - t**2) ** (order / 2)

    @cached_property
    def _own_power(self):
        """The matrix of the power of one pad's shapes, in the body and in the contact."""
        blocks, area = [], np.pi * self.diameter**2 / 4
        harmonics = sph_legendre_p_all(DEGREES[-1], ORDERS - 1, self._shapes(0, 200)[0])[0, 1:]
        # On bare metal the terms fall as 1/n², so those left out add up to the last half of those taken.
        tail = 1 + (DEGREES[-1] / 2 < DEGREES) * (self.contact_impedance == 0)
        for order in range(ORDERS):
            _, shares, shapes = self._shapes(order, 200)
            series = shapes * shares @ harmonics[:, order].T
            power = series * tail * self._gains[0] / self.radii[0] ** 2 @ series.T
            power += self.contact_impedance / area * shapes * shares @ shapes.T
            blocks += [power / 2] * 2 if order else [power]
        return block_diag(*blocks)

    @cached_property
    def _flows(self):
        """For each injection its resistance, and points' directions and currents (2, n) for one ampere."""
        turns, rows = 2 * np.pi * np.arange(SPOKES) / SPOKES, []
        for order in range(ORDERS):
            angles, shares, shapes = self._shapes(order, RINGS)
            waves = [np.cos(order * turns), np.sin(order * turns)][: 1 + bool(order)]
            rows += [np.kron(shapes * shares, wave / SPOKES) for wave in waves]
        currents, across = np.vstack(rows), np.outer(np.sin(angles), np.exp(1j * turns)).ravel()
        local = np.column_stack([across.real, across.imag, np.repeat(np.cos(angles), SPOKES)])
        # A smooth cut-off makes the series converge between points that are apart.
        kernel = self._gains[0] * (2 * DEGREES + 1) * np.exp(-30 * (DEGREES / DEGREES[-1]) ** 8)
        kernel = np.append(0, kernel) / (4 * np.pi * self.radii[0] ** 2)
        totals, flows = block_diag(*[currents.sum(axis=1)] * 2), []
        for axes in self._axes:
            ways = np.array([Rotation.align_vectors(axis, (0, 0, 1))[0].apply(local) for axis in axes])
            mutual = currents @ legendre.legval(ways[0] @ ways[1].T, kernel) @ currents.T
            power = np.block([[self._own_power, mutual], [mutual.T, self._own_power]])
            responses = np.linalg.solve(power, totals.T)
            voltages = np.linalg.solve(totals @ responses, (1, -1))
            flows.append((voltages[0] - voltages[1], ways, (responses @ voltages).reshape(2, -1) @ currents))
        return flows
