"""From a scan and its tissues to one conductivity for each."""

import os
import time
from dataclasses import replace

import numpy as np

from ..anatomy.geometry_errors import GeometryErrors
from ..anatomy.segmentation import INSULATOR, Segmentation
from ..backend.fenicsx import MPI
from ..backend.parallel import on_root, total
from ..backend.same_input import require_same
from ..checks.tissue_values import bulk_doubts, tissue_doubts, voltage_doubts
from ..errors import InputError, warn
from ..messages import collected_warnings
from ..progress import Progress
from ..results.region_result import RegionResult
from ..scan.body import Volume
from ..scan.scan import Scan
from .binning import binned_tissues
from .body_fields import body_fields
from .bz_model import region_model, whole_part
from .data_check import Check, inspection_of, issue_warnings
from .error_control import MOST_TISSUES, ControlledFit, controlled_fit
from .footprint import BodySize, require_room
from .given_scan import GivenScan, given_scan
from .level_fit import LevelFit
from .parts import Subproblem
from .priors import priors_of
from .scaling import misfit_warnings
from .tissue_uncertainty import correlation_of, uncertainty_fields

_FEWEST_VOXELS = 25
_UNDETERMINED, _NOTABLE = 0.3, 0.02  # relative uncertainties
_VALID = 1.25  # the factor about the answer that the fit's own reduced model is offered for
_ENTANGLED = 0.9  # a correlation


def fit_regions(
    scan: GivenScan,
    labels: np.ndarray | Volume | str | os.PathLike | None = None,
    *,
    coarsening: int = 1,
    voxels: bool = False,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: bool = False,
) -> RegionResult:
    """Fit one conductivity to each tissue of a volume or of a single slice. Collective.

    Args:
        scan: a `Scan`, a `Simulation`, or the path of a case file. Every rank gives the same.
        labels: the tissues, as whole numbers: an array of shape `scan.grid.shape`, a `Volume` on a grid of
            its own, or the path of an image. By default they are the scan's, or its mesh's tags. With a
            background conductivity, the region at the rim has it.
        coarsening: makes the labels' voxels that many times as large, to save time and memory.
        voxels: solves a volume on the labels' staircase, and not on a mesh of their smooth surfaces.
        force: goes on when Bz has the wrong sign or size, or memory seems short.
        comm: the ranks that share the work.
        progress: whether the stages are shown.

    Returns:
        Each label's conductivity in S/m, with its uncertainty, and the fields in the fitted body.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> def sigma(x, y, z):
        ...     return (0.5 + 0.5 * (x**2 + y**2 < 0.02**2)) * (x**2 + y**2 < 0.05**2)
        >>> simulation = mreit.simulate(mreit.Phantom(sigma, (0.12, 0.12), thickness=0.04), pixels=24)
        >>> tissues = mreit.fit_regions(simulation, simulation.labels)
        >>> tissues.labels, tissues.conductivity.round(1).tolist()
        ((1, 2), [0.5, 1.0])
    """
    require_same(comm, scan=scan, labels=labels, coarsening=coarsening, voxels=voxels, force=force)
    scan = given_scan(scan, comm)
    if isinstance(labels, str | os.PathLike):
        labels = _labels_in(labels, scan, comm)
    start = time.perf_counter()
    part, tissues = fitted_part(scan, labels, comm, coarsening=coarsening, voxels=voxels, force=force)
    label_image, errors = on_root(comm, lambda: tissues.on(scan)), GeometryErrors.of(scan)
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        priors, anchor = priors_of(scan, tissues, label_image)
        display.stage("checking the data")
        check = Check.of(part, labelled=True)
        part.release()
        if not force:
            check.refuse_faults(scan)
        controlled = controlled_fit(part, tissues, priors, errors, display, force=force, voxels=voxels)
        fit, found, level = controlled.finest, controlled.finest.found, controlled.finest.level
        # Wrong labels leave a smooth residual too, which must not pass for noise.
        ripples = fit.search.weighting.ripples(found.differences)
        squares, count = total(
            comm, [np.nansum((ripples / found.noise) ** 2), np.isfinite(found.noise).sum()]
        )
        misfit_warnings(np.sqrt(found.misfit**2 + squares / count), "the labels")
        warn_of_values(scan, tissues, controlled)
        display.stage("the fields in the fitted body")
        fields = body_fields(part, tissues, fit)
        for text in voltage_doubts(scan, voltages_of(scan, fit)):
            warn(text)

    def images(values: np.ndarray) -> np.ndarray:
        whole = np.full((len(values), *scan.grid.shape), np.nan)
        whole[..., part.slices] = level.discretisation.sampling.images(values)
        return whole

    sigma, weighting = np.exp(found.m), fit.search.weighting
    bz = np.array([injection.bz for injection in scan.injections])
    systems, bases = fit.search.snapshots.reduce()
    return RegionResult(
        scan=scan,
        label_image=label_image,
        labels=tissues.input_labels,
        reference=anchor,
        misfit=found.misfit,
        converged=found.converged,
        **uncertainty_fields(part, tissues, controlled),
        seconds=time.perf_counter() - start,
        ranks=comm.size,
        warnings=tuple(issue_warnings(inspection_of(scan, [check]), messages, comm)),
        settings=_settings(force, coarsening, voxels),
        geometry_errors=errors,
        smooth_noise=found.smooth_noise,
        ripples=images(ripples) if found.smooth_noise else None,
        model_bz=bz - images(found.residual * found.noise),
        residual=images(found.residual),
        bz_without_leads=None if part.plane else bz - images(level.discretisation.lead_fields()),
        fields=fields,
        mesh=level.mesh
        and replace(level.mesh, tags=np.array([0, *tissues.labels], np.int32)[level.mesh.tags]),
        model=region_model(
            level,
            tissues,
            [
                replace(system, gains=gain[None])
                for system, gain in zip(systems, fit.correction.powers, strict=True)
            ],
            bases,
            np.outer(sigma, [1 / _VALID, _VALID]),
            fit.correction.bz + weighting.data - found.differences - found.bz,
            found.error_bound,
        ),
    )


def fitted_part(
    scan: Scan,
    labels: np.ndarray | Volume | None,
    comm: MPI.Comm,
    *,
    coarsening: int,
    voxels: bool,
    force: bool,
) -> tuple[Subproblem, Segmentation]:
    """A scan's one problem and its tissues, once they are known to be few enough and to fit in memory."""
    part, tissues = whole_part(scan, labels, comm)
    tissues = binned_tissues(scan, tissues, coarsening)
    if len(tissues.labels) > MOST_TISSUES:
        raise InputError(
            f"There are {len(tissues.labels)} labels, and at most {MOST_TISSUES} can be fitted. "
            "Merge some, or use `reconstruct`."
        )
    if not force:
        require_room(
            scan, "regions", comm, coarsening, BodySize.of(scan, "regions", tissues.image, voxels=voxels)
        )
    return part, tissues


def _labels_in(path: str | os.PathLike, scan: Scan, comm: MPI.Comm) -> np.ndarray | Volume:
    from ..reading.images.formats import read_labels  # slow to import, and arrays do without

    return on_root(comm, lambda: read_labels(os.fspath(path), scan))


def _settings(force: bool, coarsening: int, voxels: bool) -> dict[str, object]:
    return (
        {"force": force}
        | ({"coarsening": coarsening} if coarsening > 1 else {})
        | ({"voxels": True} if voxels else {})
    )


def voltages_of(scan: Scan, fit: LevelFit) -> list[float]:
    """What the injections need in the body that the level's model was last solved for."""
    return [
        fit.level.model.power(j)
        * np.exp(fit.correction.powers[j])
        * (scan.thickness or 1)
        / injection.current
        for j, injection in enumerate(scan.injections)
    ]


def warn_of_values(scan: Scan, tissues: Segmentation, controlled: ControlledFit) -> None:
    """Name the tissues whose values are implausible, or poorly determined."""
    found, uncertainty, correlation = controlled.finest.found, controlled.spread, correlation_of(controlled)
    sizes, sigma = tissues.sizes, np.exp(found.m)
    conducting = np.not_equal(tissues.labels, INSULATOR)
    median = np.quantile(sigma, 0.5, weights=sizes * conducting, method="inverted_cdf")
    for text in bulk_doubts(scan, median) + tissue_doubts(scan, tissues.labels, sigma, uncertainty):
        warn(text)
    unit = "cells" if tissues.image is None else "voxels" if scan.thickness is None else "pixels"
    remedy = "add an injection across this one" if len(scan.injections) == 1 else "raise the current"
    labels = list(map(tissues.called, tissues.labels))
    for q, label in enumerate(labels):
        if sizes[q] < _FEWEST_VOXELS and uncertainty[q]:
            warn(
                f"Label {label} has only {sizes[q]} {unit}. "
                "Its outline is then uncertain, and so is its value."
            )
        if uncertainty[q] > _UNDETERMINED:
            warn(
                f"The data barely determine label {label}. "
                f"Give it a prior, merge it with a neighbour, or {remedy}."
            )
    notable = found.spread > _NOTABLE
    for p, q in np.argwhere(np.triu(np.abs(correlation) > _ENTANGLED, 1) & (notable | notable[:, None])):
        way = "together" if correlation[p, q] > 0 else "in opposite ways"
        warn(
            f"The data cannot tell labels {labels[p]} and {labels[q]} apart: they err {way} "
            f"(correlation {correlation[p, q]:.2f}). Holding one of them would fix the other."
        )
    if not found.converged:
        warn(f"The fit did not converge: the reduced model's error bound is {found.error_bound:.1e}.")
