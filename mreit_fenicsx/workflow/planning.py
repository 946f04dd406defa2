"""What a scan would tell, before it is made."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.segmentation import INSULATOR, Segmentation
from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..backend.same_input import require_same
from ..checks.values import check_number
from ..errors import InputError, warn
from ..forward.discretisation import current_images
from ..messages import collected_warnings
from ..methods.regions.foresight import Foresight
from ..methods.regions.records import Priors
from ..mri.smooth_noise import SmoothNoise
from ..progress import Progress
from ..results.plan import Montage, Plan
from ..results.region_result import RegionResult
from ..scan.body import Volume
from ..scan.electrode import Point
from .body_fields import body_fields
from .candidates import best_montages
from .error_control import ROUGH_TOLERANCE, controlled_fit
from .fit_regions import fitted_part, voltages_of, warn_of_values
from .given_scan import GivenScan, given_scan
from .level_fit import LevelFit
from .parts import Subproblem
from .priors import priors_of
from .tissue_levels import Levels
from .tissue_uncertainty import uncertainty_fields


def plan(
    scan: GivenScan,
    values: Mapping[int, float] | None = None,
    *,
    candidates: Mapping[str, Point] | None = None,
    wanted: Sequence[int] | None = None,
    smooth_noise: SmoothNoise | None = None,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: bool = False,
) -> Plan:
    """Foresee the uncertainties that `fit_regions` would state for a scan. Collective.

    Args:
        scan: a `Scan`, a `Simulation`, or the path of a case file, which needs no Bz. A scan's Bz is NaN
            where it will not be measured, and may else be 0. Real Bz serves only to tell the noise.
        values: the conductivity in S/m that each label is expected to have. By default, that of its prior.
        candidates: named positions in m, as from `read_positions`. With them, montages are ranked.
        wanted: the labels for which they are ranked. By default, all that are fitted.
        smooth_noise: the smooth part of the noise. By default it is learnt from real Bz, or there is none.
        force: goes on when memory seems short.
        comm: the ranks that share the work.
        progress: whether the stages are shown.

    Returns:
        The expected uncertainties, Bz and voltages, and any ranked montages.
    """
    require_same(
        comm, scan=scan, values=values, candidates=candidates, wanted=wanted, noise=smooth_noise, force=force
    )
    scan = given_scan(scan, comm, planned=True)
    start, has_data = time.perf_counter(), all(np.nanstd(each.bz[scan.mask]) > 0 for each in scan.injections)
    if not has_data and any(each.noise is None for each in scan.injections):
        raise InputError("A plan with no Bz needs the noise. Give noise_nT in each injection.")
    uniform = None if Segmentation.given_in(scan) else Volume(1 * (scan.body.values != 0), scan.body.grid)
    part, tissues = fitted_part(scan, uniform, comm, coarsening=1, voxels=False, force=force)
    label_image, errors = on_root(comm, lambda: tissues.on(scan)), GeometryErrors.of(scan)
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        priors, anchor = priors_of(scan, tissues, label_image)
        priors, flags = _expecting(priors, tissues, values or {}), _flags(tissues, wanted)
        if has_data and smooth_noise is None and priors.spread.any():
            display.stage("learning the noise from Bz")
            smooth_noise = _learnt_noise(part, tissues, priors, errors)
        smooth_noise = smooth_noise if smooth_noise and smooth_noise.size else None
        montages: tuple[Montage, ...] = ()
        if candidates is not None:
            display.stage("ranking the montages")
            montages = best_montages(part, tissues, priors, candidates, flags, smooth_noise)
        searching = Foresight(smooth_noise, share=part.plane)
        controlled = controlled_fit(part, tissues, priors, errors, display, force=True, searching=searching)
        fit, body = controlled.finest, controlled.finest.level.discretisation
        warn_of_values(scan, tissues, controlled)
        fields = body_fields(part, tissues, fit)
    for text in messages if comm.rank == 0 else ():
        warn(text)
    regions = RegionResult(
        scan=scan,
        label_image=label_image,
        labels=tissues.input_labels,
        reference=anchor,
        misfit=0.0,
        converged=fit.found.converged,
        **uncertainty_fields(part, tissues, controlled),
        seconds=time.perf_counter() - start,
        ranks=comm.size,
        warnings=(*scan.warnings, *messages),
        settings={"force": force},
        geometry_errors=errors,
        smooth_noise=smooth_noise,
        fields=fields,
    )
    return Plan(
        regions=regions,
        bz=body.sampling.images(fit.found.bz),
        noise=float(np.nanmedian(part.measured.noise)),
        voltages=tuple(voltages_of(scan, fit)),
        crossing=np.where(scan.mask, _crossing(current_images(body, fit.level.model)), np.nan),
        montages=montages,
    )


def _expecting(priors: Priors, tissues: Segmentation, values: Mapping[int, float]) -> Priors:
    """The same priors, about these values."""
    mean = priors.mean.copy()
    for label, value in values.items():
        if (own := tissues.standing_for(label)) == INSULATOR:
            continue
        check_number(f"The value of label {label}", value)
        mean[_place(tissues, own)] = np.log(value)
    if (moved := np.flatnonzero((np.abs(mean - priors.mean) > 0.01) & (priors.spread == 0))).size:
        warn(f"Label {tissues.called(tissues.labels[moved[0]])} is held at another value than the expected.")
    mixed = priors.mixed_conductivity if priors.mixture is None else float(np.exp(mean) @ priors.mixture)
    return replace(priors, mean=mean, mixed_conductivity=mixed)


def _flags(tissues: Segmentation, wanted: Sequence[int] | None) -> np.ndarray:
    places = (
        range(len(tissues.labels))
        if wanted is None
        else [_place(tissues, tissues.standing_for(n)) for n in wanted]
    )
    return np.isin(np.arange(len(tissues.labels)), places)


def _place(tissues: Segmentation, label: int) -> int:
    if label not in tissues.labels:
        raise InputError(
            f"Label {label} is not in the body, whose labels are {', '.join(map(str, tissues.input_labels))}."
        )
    return tissues.labels.index(label)


def _learnt_noise(
    part: Subproblem, tissues: Segmentation, priors: Priors, errors: GeometryErrors
) -> SmoothNoise | None:
    """On the corrected body itself, since a rough one's error would pass for noise."""
    fit = LevelFit(Levels(part, tissues).own(), priors, errors, priors.mean, ROUGH_TOLERANCE)
    fit.search.correction = fit.level.correction(priors.mean)
    fit.register(priors.mean)
    return fit.found.smooth_noise


def _crossing(currents: np.ndarray) -> np.ndarray:
    """The largest angle in degrees between two of the currents (injections, x, y, z, 3), seen along B0."""
    x, y = currents[..., 0], currents[..., 1]
    return np.degrees(
        np.arctan2(np.abs(x[:, None] * y - y[:, None] * x), np.abs(x[:, None] * x + y[:, None] * y))
    ).max(axis=(0, 1))
