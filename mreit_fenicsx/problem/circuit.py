"""How the electrodes of one injection are wired to the nodes of a body. All methods are collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..backend.parallel import anywhere, total
from ..backend.unknowns import Unknowns
from ..electrodes.contact import Contact
from ..errors import InputError
from ..scan.injection import Injection

# In Ω m²: that of a nanometre of tissue. A smaller impedance changes nothing, and only costs digits.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Circuit:
    """A pattern of current on electrodes. Those that are wired together are one terminal, at one voltage.

    The last terminal is the ground. The potential that holds one other at 1 V, and the rest at 0, is
    that terminal's unit potential, and every solution is a sum of those.

    Args:
        touched: the `nodes` of this rank, ghosts included, that touch an electrode.
        electrodes: which one each of them touches.
        conductances: of each one's contact, its area over the impedance. It is infinite for a shunt.
        terminals: that of each electrode.
        currents: what enters at each terminal, or None for two terminals at 1 V and 0 V.
    """

    nodes: Unknowns
    touched: np.ndarray
    electrodes: np.ndarray
    conductances: np.ndarray
    terminals: np.ndarray
    currents: np.ndarray | None

    @classmethod
    def shunted(
        cls, nodes: Unknowns, source: np.ndarray, sink: np.ndarray, current: float | None, number: int
    ) -> "Circuit":
        """That of injection `number`, from this rank's nodes on its `source` and its `sink`."""
        ends = [np.flatnonzero(nodes.flag(end)) for end in (source, sink)]
        circuit = cls(
            nodes=nodes,
            touched=np.concatenate(ends),
            electrodes=np.repeat([0, 1], list(map(len, ends))),
            conductances=np.full(sum(map(len, ends)), np.inf),
            terminals=np.arange(2),
            currents=None if current is None else np.array([current, -current]),
        )
        return circuit._checked(["source", "sink"], number)

    @classmethod
    def of(
        cls,
        injection: Injection,
        number: int,
        contacts: Sequence[Contact],
        nodes: Unknowns,
        points: np.ndarray,
        thickness: float = 1.0,
    ) -> "Circuit":
        """That of a scan's injection, whose electrodes have these `contacts` with the nodes at `points`."""
        touched, conductances, terminals, currents = [], [], [], list[float]()
        wired: dict[int, int] = {}
        for (_, side, electrode, _), contact in zip(injection.connections, contacts, strict=True):
            own, places = among(points, contact.points)
            touched.append(own)
            impedance = electrode.contact_impedance
            conductances.append(
                contact.areas[places] / impedance if impedance > _NEGLIGIBLE else np.full(len(own), np.inf)
            )
            alone = electrode.current is not None
            terminals.append(len(currents) if alone else wired.setdefault(side, len(currents)))
            if terminals[-1] == len(currents):
                currents.append(
                    side * (injection.current if electrode.current is None else electrode.current)
                )
        circuit = cls(
            nodes=nodes,
            touched=np.concatenate(touched),
            electrodes=np.repeat(np.arange(len(touched)), list(map(len, touched))),
            conductances=np.concatenate(conductances),
            terminals=np.array(terminals),
            currents=np.array(currents) / thickness,
        )
        return circuit._checked([connection.role for connection in injection.connections], number)

    @property
    def current(self) -> float | None:
        """The whole current that enters."""
        return None if self.currents is None else float(self.currents.clip(0).sum())

    @property
    def shares(self) -> np.ndarray:
        """The part of the whole current that enters at each terminal but the ground."""
        return np.ones(1) if self.currents is None else self.currents[:-1] / self.current

    @cached_property
    def lifts(self) -> np.ndarray:
        """For each terminal but the ground, the nodal array that is 1 where it touches, and else 0."""
        lifts = np.zeros((self.terminals.max() + 1, self.nodes.size))
        lifts[self.terminals[self.electrodes], self.touched] = 1
        return lifts[:-1]

    @cached_property
    def fixed(self) -> np.ndarray:
        """Flags for the nodes that have their electrode's voltage, as there is no impedance between."""
        fixed = np.zeros(self.nodes.size, dtype=bool)
        fixed[self.touched] = np.isinf(self.conductances)
        return fixed

    @cached_property
    def admittances(self) -> np.ndarray:
        """The finite conductance between each node and its electrode. It is 0 on the ghosts."""
        admittances = np.zeros(self.nodes.size)
        admittances[self.touched] = np.nan_to_num(self.conductances, posinf=0) * self._owned
        return admittances

    @cached_property
    def has_impedance(self) -> bool:
        return anywhere(self.nodes.comm, np.isfinite(self.conductances))

    @property
    def is_pair_of_shunts(self) -> bool:
        return len(self.terminals) == 2 and not self.has_impedance

    def conductance_matrix(self, units: np.ndarray, images: np.ndarray) -> np.ndarray:
        """What takes the terminals' voltages to their currents, from the unit potentials.

        `images` are those times the stiffness matrix: this rank's part, or the owned rows. The entries
        are powers, so their error is the square of the potentials'.
        """
        drops = units[:, self.touched] - self.lifts[:, self.touched]
        contacts = (drops * self.admittances[self.touched]) @ drops.T
        return total(self.nodes.comm, units[:, : images.shape[1]] @ images.T + contacts)

    def voltages(self, conductances: np.ndarray) -> np.ndarray:
        """Those that drive the currents. With two terminals this is the scale of the paper's first lemma."""
        return np.ones(1) if self.currents is None else np.linalg.solve(conductances, self.currents[:-1])

    def voltage_parts(self, potential: np.ndarray) -> np.ndarray:
        """The power of a solution over its current, split into the body's part and the contacts'."""
        assert self.currents is not None
        terminal, u = self.terminals[self.electrodes], potential[self.touched]
        shunt, y = np.isinf(self.conductances) * self._owned, self.admittances[self.touched]
        count, held, admittance, mean = total(
            self.nodes.comm,
            [np.bincount(terminal, w, len(self.currents)) for w in (shunt, shunt * u, y, y * u)],
        )
        voltages = np.where(count, held, self.currents + mean) / np.where(count, count, admittance)
        contacts = total(self.nodes.comm, y @ (u - voltages[terminal]) ** 2)
        return np.array([self.currents @ voltages - contacts, contacts]) / self.current

    @property
    def _owned(self) -> np.ndarray:
        return self.touched < self.nodes.owned

    def _checked(self, roles: Sequence[str], number: int) -> "Circuit":
        comm = self.nodes.comm
        if not (sizes := total(comm, np.bincount(self.electrodes, minlength=len(roles)))).all():
            raise InputError(
                f"The {roles[sizes.argmin()]} of injection {number} covers no facet of the mesh. "
                "Check its tag or position, or refine the mesh."
            )
        order, shared = np.argsort(self.touched, kind="stable"), np.zeros((len(roles),) * 2)
        twice = np.flatnonzero(np.diff(self.touched[order]) == 0)
        shared[self.electrodes[order[twice]], self.electrodes[order[twice + 1]]] = 1
        if len(pairs := np.argwhere(total(comm, shared))):
            raise InputError(
                f"The {roles[pairs[0, 0]]} and {roles[pairs[0, 1]]} of injection {number} touch; "
                "leave a gap between them that is wider than a cell."
            )
        return self


def among(points: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places of those `points` that are also `wanted`, and their places there."""
    round_off = 1e-9 * np.abs(wanted).max() + 1e-12
    near = in_box(points, np.array([wanted.min(axis=0) - round_off, wanted.max(axis=0) + round_off]))
    gaps, places = KDTree(wanted).query(points[near], distance_upper_bound=round_off)
    return near[np.isfinite(gaps)], places[np.isfinite(gaps)]


def in_box(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The places of the `points` (n, 3) that lie between the two corners of a `box`."""
    near = np.flatnonzero((points[:, 0] >= box[0, 0]) & (points[:, 0] <= box[1, 0]))
    return near[((points[near] >= box[0]) & (points[near] <= box[1])).all(axis=1)]
