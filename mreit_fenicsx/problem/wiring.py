"""From a scan's electrodes to the circuits on a discretised body. All is collective."""

from collections.abc import Mapping

import numpy as np

from ..backend.parallel import gathered
from ..backend.unknowns import Unknowns
from ..electrodes.contact import apart, needle_contact, pad_contact
from ..electrodes.skin import Skin
from ..messages import about
from ..scan.electrode import Needle
from ..scan.injection import Injection
from ..scan.scan import Scan
from .circuit import Circuit, in_box


def circuits_of(
    scan: Scan,
    skin: Skin,
    nodes: Unknowns,
    points: np.ndarray,
    *,
    at_centres: bool = False,
    injections: Mapping[int, Injection] | None = None,
) -> list[Circuit]:
    """One for each injection, on `nodes` whose `points` are the facets' corners, or their centres.

    In a plane, currents and contacts are for each metre of thickness. `injections` are by default all of
    the scan's, by their places.
    """

    def nodes_within(box: np.ndarray) -> np.ndarray:
        return np.unique(np.vstack(gathered(nodes.comm, points[in_box(points[: nodes.owned], box)])), axis=0)

    circuits = []
    for j, injection in (injections or dict(enumerate(scan.injections))).items():
        number, contacts = j + 1, []
        for role, _, electrode, _ in injection.connections:
            with about(f"injection {number}: {role}"):
                contacts.append(
                    needle_contact(electrode, skin.dim, nodes_within)
                    if isinstance(electrode, Needle)
                    else pad_contact(electrode, skin, at_centres=at_centres)
                )
        contacts = apart(contacts) if skin.staircase else contacts
        circuits.append(Circuit.of(injection, number, contacts, nodes, points, scan.thickness or 1.0))
    return circuits
