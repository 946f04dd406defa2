"""What it does to Bz if the body or a pad lies elsewhere, or if the contacts have an impedance.

All is collective, and is taken at the conductivity that the `model` was last solved for.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...anatomy.pose import Pose
from ...backend.parallel import total
from ...electrodes.contact import pad_contact
from ...electrodes.shapes import footprint
from ...errors import InputError
from ...scan.electrode import MeshElectrode, Needle, Pad
from ...scan.injection import Injection
from ..current_model import CurrentModel
from ..discretisation import Discretisation
from .change import Change, Nuisance

_SHIFT, _TURN = "body shift", "body turn"
_STEP = 0.2  # of a pad's width: far enough to stand clear of the facets, and Bz is still linear in it
_ACCURACY = 1e-5  # of the potentials, whose differences are about a tenth of them
# An impedance evens out the current under a pad, and a large one does no more than that. Any part of this
# effect is taken to be as likely as any other, and then its root mean square is 1/√3.
_EVEN, _ANY_PART = 10.0, 3**-0.5


def registration(
    body: Discretisation, model: CurrentModel, pose: Pose, size: float, diameter: float
) -> list[Nuisance]:
    """A shift by `size` along each axis, and a turn about each that moves the skin as far.

    The body has been moved to the `pose` already.
    """
    dim, axes, count = model.stiffness.nodes.dim, np.eye(3), len(model.models)
    shifts, spins = size * axes[:dim], 2 * size / diameter * (axes if dim == 3 else axes[2:])
    turns = np.concatenate([np.zeros((dim, 3, 3)), np.cross(axes, spins[:, None])])
    moves = np.vstack([shifts, 0 * spins]) - turns @ _centroid(body)
    fields = np.stack([model.motions(j, moves[:, :dim], turns[:, :dim, :dim]) for j in range(count)], axis=1)
    kinds = [(_SHIFT, "m", pose.shift)] * len(shifts) + [(_TURN, "rad", pose.turn)] * len(spins)
    return [
        Nuisance(
            bz,
            np.zeros(count),
            source="registration",
            name=name,
            vector=vector,
            unit=unit,
            applied=applied @ vector / (vector @ vector),
        )
        for bz, vector, (name, unit, applied) in zip(fields, [*shifts, *spins], kinds, strict=True)
    ]


def fitted_pose(body: Discretisation, pose: Pose, nuisances: Sequence[Nuisance], amounts: np.ndarray) -> Pose:
    """That which the `amounts` of the nuisances give to a body that is now in the `pose`."""
    pairs = list(zip(nuisances, amounts, strict=True))
    turn, shift = (
        sum((x * each.vector for each, x in pairs if each.name == name), np.zeros(3))
        for name in (_TURN, _SHIFT)
    )
    return Pose(pose.undone(_centroid(body)), turn, shift)


def pad_shifts(body: Discretisation, model: CurrentModel, size: float) -> Iterator[Nuisance]:
    """A shift of each pad by `size` in each direction along the skin, by central differences.

    A pad that serves in several injections moves alike in all.
    """
    names: dict[Pad, str] = {}
    for number, injection in enumerate(body.measured.scan.injections, 1):
        for role, _, pad, _ in injection.connections:
            if not isinstance(pad, Needle | MeshElectrode):
                names.setdefault(
                    _place(pad), f"pad {pad.name}" if pad.name else f"{role} of injection {number}"
                )
    for pad, name in names.items():
        shape, skin = footprint(pad, body.skin), body.skin
        corners = skin.corners[shape.facets, :, : skin.dim].reshape(-1, skin.dim)
        tangents = np.pad(np.linalg.eigh(np.cov(corners.T))[1].T[1:], [(0, 0), (0, 3 - skin.dim)])
        step = max(_STEP * shape.size, 2 * float(np.median(skin.radii[shape.facets])))
        for tangent in tangents:
            ends = {side: _moved(body, model, pad, side * step * tangent) for side in (1, -1)}
            possible = {side: change for side, change in ends.items() if change is not None}
            if possible:
                scale = size / step / len(possible)
                bz = scale * np.sum([side * change.bz for side, change in possible.items()], axis=0)
                powers = scale * np.sum([side * change.powers for side, change in possible.items()], axis=0)
                yield Nuisance(bz, powers, source="electrodes", name=name, vector=size * tangent)


def unstated_impedance(body: Discretisation, model: CurrentModel) -> Iterator[Nuisance]:
    """One impedance on all pads that state none. Its effect on the voltages has no bound, and is left out."""
    scan = body.measured.scan
    resistance = max(model.power(j) / own.circuit.current**2 for j, own in enumerate(model.models))  # type: ignore[operator]

    def with_impedance(pad: Pad | Needle) -> Pad | Needle:
        if isinstance(pad, Needle) or pad.contact_impedance:
            return pad
        return replace(pad, contact_impedance=_EVEN * resistance * pad_contact(pad, body.skin).areas.sum())

    if variants := _variants(scan.injections, with_impedance):
        bz = _ANY_PART * _difference(body, model, variants).bz
        yield Nuisance(bz, np.zeros(len(bz)), source="contacts")


def _centroid(body: Discretisation) -> np.ndarray:
    sums = total(body.comm, np.append(body.volumes @ body.centres(), body.volumes.sum()))
    return sums[:3] / sums[3]


def _place(pad: Pad) -> Pad:
    return replace(pad, current=None)


def _moved(body: Discretisation, model: CurrentModel, pad: Pad, step: np.ndarray) -> Change | None:
    """None if the pad would then touch another, or leave the body."""

    def move(other: Pad | Needle) -> Pad | Needle:
        if isinstance(other, Needle) or _place(other) != pad:
            return other
        return other.moved(lambda point: tuple(np.add(point, step[: len(point)]).tolist()))

    try:
        return _difference(body, model, _variants(body.measured.scan.injections, move))
    except InputError:
        return None


def _variants(
    injections: tuple[Injection, ...], change: Callable[[Pad | Needle], Pad | Needle]
) -> dict[int, Injection]:
    """Those of the injections whose electrodes the `change` alters, by their numbers."""
    changed = (injection.with_electrodes(change) for injection in injections)
    return {
        j: new
        for j, (old, new) in enumerate(zip(injections, changed, strict=True))
        if any(a.electrode != b.electrode for a, b in zip(old.connections, new.connections, strict=True))
    }


def _difference(body: Discretisation, model: CurrentModel, variants: dict[int, Injection]) -> Change:
    bz, powers = np.zeros((len(model.models), len(body.sampling.own))), np.zeros(len(model.models))
    if variants:
        other = model.rewired(*body.wiring(variants))
        other.set_accuracy(_ACCURACY, _ACCURACY)
        for k, (j, field) in enumerate(
            zip(variants, other.solve(np.log(model.stiffness.sigma)), strict=True)
        ):
            bz[j], powers[j] = field - model.field(j), np.log(other.power(k) / model.power(j))
    return Change(bz, powers)
