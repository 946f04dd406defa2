"""From a scan and its tissues to one conductivity for each."""

import statistics
import time
from dataclasses import replace

import numpy as np

from ..anatomy.segmentation import INSULATOR, Segmentation
from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..backend.same_input import require_same
from ..checks.tissue_values import bulk_doubts, tissue_doubts, voltage_doubts
from ..errors import InputError, warn
from ..messages import collected_warnings
from ..methods.regions.records import TissueFit
from ..progress import Progress
from ..results.region_result import RegionResult
from ..scan.body import Volume
from ..scan.scan import Scan
from .binning import binned_tissues
from .body_fields import body_fields
from .bz_model import region_model, whole_part
from .data_check import Check, inspection_of, issue_warnings
from .error_control import MOST_TISSUES, controlled_fit
from .footprint import require_room
from .priors import priors_of
from .scaling import misfit_warnings
from .tissue_levels import Level

_FEWEST_VOXELS = 25
_UNDETERMINED, _NOTABLE = 0.3, 0.02  # relative uncertainties
_VALID = 1.25  # the factor about the answer that the fit's own reduced model is offered for
_ENTANGLED = 0.9  # a correlation


def fit_regions(
    scan: Scan,
    labels: np.ndarray | Volume | None = None,
    *,
    coarsening: int = 1,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: bool = False,
) -> RegionResult:
    """One conductivity for each tissue of a volume or of a single slice.

    `labels` is an integer image on the scan's grid or on its own. By default they are the scan's, or its
    mesh's tags. With a background conductivity, the region at the rim has it. A `coarsening` makes the
    labels' voxels that many times as large. `force` goes on when Bz has the wrong sign or size, or memory
    seems short. Every rank gives the scan and gets the result.
    """
    require_same(comm, scan=scan, labels=labels, coarsening=coarsening, force=force)
    start = time.perf_counter()
    part, tissues = whole_part(scan, labels, comm)
    tissues = binned_tissues(scan, tissues, coarsening)
    if not force:
        require_room(scan, "regions", comm, coarsening, tissues.sizes.sum())
    if len(tissues.labels) > MOST_TISSUES:
        raise InputError(
            f"There are {len(tissues.labels)} labels, and at most {MOST_TISSUES} can be fitted. "
            "Merge some, or use `reconstruct`."
        )
    label_image = on_root(comm, lambda: tissues.on(scan))
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        priors, anchor = priors_of(scan, tissues, label_image)
        display.stage("checking the data")
        check = Check.of(part, labelled=True)
        part.release()
        if not force:
            check.refuse_faults(scan)
        level, found, parts_of_error = controlled_fit(part, tissues, priors, display, force=force)
        uncertainty = np.linalg.norm(list(parts_of_error.values()), axis=0)
        spread = np.maximum(parts_of_error["data"], 1e-300)
        correlation = found.covariance / spread[:, None] / spread
        _warn(scan, tissues, found, uncertainty, correlation)
        display.stage("the fields in the fitted body")
        fields = body_fields(part, tissues, level, found.m)
        for text in voltage_doubts(scan, _voltages(scan, level)):
            warn(text)

    def images(values: np.ndarray) -> np.ndarray:
        whole = np.full((len(values), *scan.grid.shape), np.nan)
        whole[..., part.slices] = level.discretisation.sampling.images(values)
        return whole

    sigma, shown = np.exp(found.m), tissues.by_input_label
    bz = np.array([injection.bz for injection in scan.injections])
    systems, bases = found.snapshots.reduce()
    return RegionResult(
        scan=scan,
        label_image=label_image,
        labels=tissues.input_labels,
        conductivity=shown(sigma),
        std=shown(sigma * np.sqrt(found.noise_covariance.diagonal())),
        reference=anchor,
        misfit=found.misfit,
        converged=found.converged,
        seconds=time.perf_counter() - start,
        ranks=comm.size,
        warnings=tuple(issue_warnings(inspection_of(scan, [check]), messages, comm)),
        settings={"force": force} | ({"coarsening": coarsening} if coarsening > 1 else {}),
        uncertainty=shown(sigma * uncertainty),
        budget={name: shown(sigma * values) for name, values in parts_of_error.items()},
        correlation=shown(shown(correlation).T).T,
        model_bz=bz - images(found.residual * found.noise),
        residual=images(found.residual),
        bz_without_leads=None if part.plane else bz - images(level.discretisation.lead_fields()),
        fields=fields,
        model=region_model(
            level,
            tissues,
            [replace(system, gains=np.log([f])) for system, f in zip(systems, found.factors, strict=True)],
            bases,
            np.outer(sigma, [1 / _VALID, _VALID]),
            found.offsets,
            found.error_bound,
        ),
    )


def _voltages(scan: Scan, level: Level) -> list[float]:
    """What the injections need in the body that `body_fields` has solved. Collective."""
    models = [level.model] + ([] if scan.thickness else [level.dual])
    return [
        statistics.geometric_mean(model.power(j) for model in models)
        * (scan.thickness or 1)
        / injection.current
        for j, injection in enumerate(scan.injections)
    ]


def _warn(
    scan: Scan, tissues: Segmentation, found: TissueFit, uncertainty: np.ndarray, correlation: np.ndarray
) -> None:
    misfit_warnings(found.misfit, "the labels")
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
    notable = np.sqrt(found.covariance.diagonal()) > _NOTABLE
    for p, q in np.argwhere(np.triu(np.abs(correlation) > _ENTANGLED, 1) & (notable | notable[:, None])):
        way = "together" if correlation[p, q] > 0 else "in opposite ways"
        warn(
            f"The data cannot tell labels {labels[p]} and {labels[q]} apart: they err {way} "
            f"(correlation {correlation[p, q]:.2f}). Holding one of them would fix the other."
        )
    if not found.converged:
        warn(f"The fit did not converge: the reduced model's error bound is {found.error_bound:.1e}.")
