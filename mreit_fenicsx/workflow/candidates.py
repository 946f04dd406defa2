"""The best places for the pads and the slices, among some candidates. All is collective."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from ..anatomy.raster import voxels_in_mesh
from ..anatomy.segmentation import Segmentation
from ..backend.parallel import total
from ..electrodes.contact import pad_contact
from ..electrodes.skin import Skin
from ..errors import InputError, warn
from ..forward.equation import BzEquation, ExternalField
from ..methods.regions.montages import ranked_montages
from ..methods.regions.records import Priors
from ..methods.weighting import Weighting
from ..mri.smooth_noise import SmoothNoise
from ..problem.circuit import among
from ..results.plan import Montage
from ..scan.body import Volume
from ..scan.electrode import Electrode, Pad, Point, RectangularPad, RoundPad
from ..scan.grid import Grid
from ..scan.scan import Scan
from .parts import Subproblem
from .tissue_levels import Level, Levels

_MOST_STEPS = 4  # by which the stack of slices is tried to either side; each adds samples to every solve
_FLOATING = 100.0  # times the body's resistance: a contact with this takes no part in another pad's current
_ACCURACY = 1e-3  # of the solves, which only rank
_GAP = 1.1  # times a pad's largest width, between the centres of two, so that they cannot touch
_EXACT = 1e-3  # in ln σ, for what fixes the scale: far below any fitted uncertainty, and yet not singular


def best_montages(
    part: Subproblem,
    tissues: Segmentation,
    priors: Priors,
    candidates: Mapping[str, Point],
    wanted: np.ndarray,
    smooth_noise: SmoothNoise | None,
) -> tuple[Montage, ...]:
    """The best montages of pads like the scan's first, for the `wanted` tissues at the priors' mean."""
    scan, free = part.scan, np.flatnonzero(priors.spread)
    if not wanted[free].any():
        raise InputError("Montages are ranked by the tissues to be fitted, and there are none. Give labels.")
    tall, before = (scan, 0) if part.plane else _with_more_slices(part, tissues)
    levels = Levels(Subproblem(part.slices, tall, part.comm), tissues)
    level = levels.rough() or levels.own()
    pads, width = _pads(level, candidates)
    names, places = list(pads), np.array([pad.position for pad in pads.values()])
    pairs = (
        np.transpose(np.triu_indices(len(names), 1))[pdist(places) > _GAP * width] if len(pads) > 1 else []
    )
    if not len(pairs):
        raise InputError("No two of the candidates lie on the skin and far enough apart for their pads.")

    level.model.set_accuracy(_ACCURACY, _ACCURACY)
    level.model.conduct(priors.mean[level.regions])
    weighting = Weighting(level.equation if part.plane else _slice_by_slice(level.equation))
    weighting.smooth_noise = smooth_noise
    columns = weighting(0, _derivatives(level, list(pads.values()), free).T)
    slices = level.equation.samples.lattice()[0][:, 2]
    products = total(
        part.comm, [columns[slices == k].T @ columns[slices == k] for k in range(tall.grid.shape[2])]
    )
    ranked = ranked_montages(
        products.reshape(-1, len(pads), len(free), len(pads), len(free)),
        np.asarray(pairs),
        _prior_information(priors)[np.ix_(free, free)],
        wanted[free],
        len(scan.injections),
        scan.grid.shape[2],
    )
    montages, measured = [], np.isfinite(tall.injections[0].bz)
    for each in part.comm.bcast(ranked):
        spread, stack = np.zeros(len(wanted)), slice(each.first, each.first + scan.grid.shape[2])
        spread[free] = each.spread
        montages.append(
            Montage(
                pairs=tuple((pads[names[a]], pads[names[b]]) for a, b in each.pairs),
                shift=(each.first - before) * float(scan.grid.spacing[2]),
                slices=Volume(
                    measured[..., stack], Grid(scan.grid.shape, tall.grid.slice(each.first).affine)
                ),
                relative_uncertainty=tissues.by_input_label(spread),
                score=each.score,
            )
        )
    return tuple(montages)


def _with_more_slices(part: Subproblem, tissues: Segmentation) -> tuple[Scan, int]:
    """The scan with further slices to each side, and how many come before. They show the same tissues."""
    scan, known, shape = part.scan, np.isfinite(part.measured.bz[0]), part.scan.grid.shape
    steps = min(max(shape[2], 2), _MOST_STEPS)
    grid = Grid((*shape[:2], shape[2] + 2 * steps), scan.grid.slice(-steps).affine)
    mask = voxels_in_mesh(scan.mesh, grid) if scan.mesh else scan.body.on(grid) != 0
    noise = np.full(grid.shape, np.nanmedian(part.measured.noise))

    def measuring(flags: np.ndarray) -> Scan:
        images = {"bz": np.where(flags, 0.0, np.nan), "noise": noise, "scatter": None}
        injections = tuple(replace(injection, **images) for injection in scan.injections)  # type: ignore[arg-type]
        thickness = float(scan.voxel[2])
        return replace(
            scan,
            grid=grid,
            mask=mask,
            injections=injections,
            roi=None,
            origin=None,
            slice_thickness=thickness,
        )

    labels = tissues.on(scan)[..., part.measured.slices]
    shown = [
        n
        for n in tissues.input_labels
        if known[..., part.measured.slices][labels == n].sum() > (labels == n).sum() / 3
    ]
    return measuring(mask & np.isin(tissues.on(measuring(mask)), shown)), steps


def _pads(
    level: Level, candidates: Mapping[str, Point]
) -> tuple[dict[str, Electrode | RoundPad | RectangularPad], float]:
    """A pad at each of the candidates that lie on the skin, and their largest width."""
    body, pads = level.discretisation, {}
    first = body.measured.scan.injections[0].connections[0].electrode
    match first:
        case RoundPad():
            width = first.diameter
        case RectangularPad():
            width = float(np.hypot(*first.size))
        case Electrode():
            width = float(np.hypot(first.width, first.height or 0))
        case _:
            raise InputError(
                "The candidates get pads like the first source, so that must be one with a position."
            )
    for name, position in candidates.items():
        pad = replace(first, position=tuple(position), name=name, current=None)
        if _is_on_skin(pad, body.skin, width):
            pads[name] = pad
    if missed := [name for name in candidates if name not in pads]:
        warn(f"No pad can be laid on the skin at {', '.join(missed)}, so they were left out.")
    return pads, width


def _is_on_skin(pad: Electrode | RoundPad | RectangularPad, skin: Skin, width: float) -> bool:
    position = np.array((*pad.position[: skin.dim], 0.0)[:3])
    try:
        return bool(
            np.linalg.norm(skin.nearest(position)[1] - position) < width / 2
            and pad_contact(pad, skin).areas.any()
        )
    except InputError:
        return False


def _slice_by_slice(equation: BzEquation) -> BzEquation:
    """The equation with no leads and a stray field for each slice, so that their information adds up."""
    voxels = equation.samples.lattice()[0]
    x, y = voxels.T[:2] / 100
    last = max(equation.comm.allgather(voxels[:, 2].max(initial=0)))
    free = np.column_stack(
        [(voxels[:, 2] == k) * term for k in range(last + 1) for term in (1, x, y, x * x, x * y, y * y)]
    )
    field = ExternalField(known=0 * x, free=free, likely=free[:, :0], possible=free[:, :0])
    return replace(equation, external=[field] * len(equation.external))


def _derivatives(level: Level, pads: Sequence[Pad], free: np.ndarray) -> np.ndarray:
    """Bz's derivatives (pads × tissues, samples) in the `free` ln σ, from each pad to the first.

    The current is taken as even over each pad, as under an impedance. Only then do two add up to a pair's.
    """
    body, scan, model = level.discretisation, level.discretisation.measured.scan, level.model
    nodes, current = model.stiffness.nodes, scan.injections[0].current / (scan.thickness or 1)
    contacts = [pad_contact(pad, body.skin) for pad in pads]
    impedance = _FLOATING * model.power(0) / current**2 * contacts[0].areas.sum()
    loose = scan.injections[0].with_electrodes(lambda each: replace(each, contact_impedance=impedance))
    bare = model.rewired(*body.wiring({0: loose}))
    bare.set_accuracy(_ACCURACY, _ACCURACY)
    bare.conduct(np.log(model.stiffness.sigma))

    def inflow(k: int) -> np.ndarray:
        load, (own, places) = np.zeros(nodes.size), among(nodes.points[: nodes.owned], contacts[k].points)
        load[own] = current * contacts[k].areas[places] / contacts[k].areas.sum()
        return load

    rows = [np.zeros((len(free), len(body.sampling.own)))]
    for k in range(1, len(pads)):
        moments = bare.stiffness.moments(bare.models[0].response(inflow(k) - inflow(0), _ACCURACY)[0])
        rows.append(np.array([bare.impressed(0, moments * (level.regions == q)) for q in free]))
    return np.vstack(rows)


def _prior_information(priors: Priors) -> np.ndarray:
    """A voltage is taken to fix the mean of ln σ."""
    information = np.diag(1 / np.where(priors.spread > 0, priors.spread, np.inf) ** 2)
    if priors.mixture is not None or priors.powers is not None:
        shares = 1.0 * (priors.spread > 0) if priors.mixture is None else priors.mixture * np.exp(priors.mean)
        information += np.outer(shares, shares) / (shares.sum() * _EXACT) ** 2
    return information
