"""From a scan and its tissues to one conductivity for each."""

import time

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import on_root
from ..errors import InputError, warn
from ..messages import collected_warnings
from ..methods.tissue_fit import Knowledge, TissueFit, fit_tissues
from ..progress import Progress
from ..results.region_result import BodyFields, RegionResult
from ..scan.anatomy import Volume
from ..scan.scan import Scan
from ..scan.segmentation import INSULATOR, Segmentation
from .bz_model import region_model, whole_part
from .inspect import Inspector, issue_warnings
from .knowledge import knowledge_of
from .parts import Part
from .scale import misfit_warnings
from .tissue_levels import Level, Levels

_MOST_REGIONS = 40
_FEWEST_VOXELS = 25
_UNDETERMINED, _NOTABLE = 0.3, 0.02  # relative uncertainties
_VALID = 1.25  # the factor about the answer that the fit's own reduced model is offered for
_ENTANGLED = 0.9  # a correlation
# Halving the labels' resolution makes the error from their outlines about this many times as large.
_OUTLINE_GROWTH = {2: 2.0, 3: 4.0}


def fit_regions(
    scan: Scan,
    labels: np.ndarray | Volume | None = None,
    *,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: bool = False,
) -> RegionResult:
    """One conductivity for each tissue of a volume or of a single slice.

    `labels` is an integer image on the scan's grid or on its own. By default they are the scan's, or its
    mesh's tags. With a background conductivity, the region at the rim has it. `force` goes on when Bz has
    the wrong sign or size. Every rank gives the scan and gets the result.
    """
    start = time.perf_counter()
    part, tissues = whole_part(scan, labels, comm)
    if len(tissues.labels) > _MOST_REGIONS:
        raise InputError(
            f"There are {len(tissues.labels)} labels, and at most {_MOST_REGIONS} can be fitted. "
            "Merge some, or use `reconstruct`."
        )
    inspector, label_image = Inspector(scan), on_root(comm, lambda: tissues.on(scan))
    with Progress(progress and comm.rank == 0) as display, collected_warnings() as messages:
        knowledge, anchor = knowledge_of(scan, tissues, label_image)
        display.stage("checking the data")
        inspector.add(part)
        if not force:
            inspector.refuse_faults()
        level, found, outline = _fit_by_levels(Levels(part, tissues), knowledge, display)
        parts_of_error = {
            "data": np.sqrt(found.covariance.diagonal()),
            # The truth may be anywhere between the two discretisations.
            "discretisation": np.abs(found.bracket) / np.sqrt(12),
            "outlines": np.abs(outline) / (_OUTLINE_GROWTH[2 if part.plane else 3] - 1),
        }
        uncertainty = np.linalg.norm(list(parts_of_error.values()), axis=0)
        spread = np.maximum(parts_of_error["data"], 1e-300)
        correlation = found.covariance / spread[:, None] / spread
        _warn(scan, tissues, found, uncertainty, correlation)
        display.stage("the fields in the fitted body")
        fields = _fields(part, tissues, level, found.m)

    def images(values: np.ndarray) -> np.ndarray:
        whole = np.full((len(values), *scan.grid.shape), np.nan)
        whole[..., part.slices] = level.discretisation.sampling.images(values)
        return whole

    sigma, shown = np.exp(found.m), np.array(tissues.labels) != INSULATOR
    bz = np.array([injection.bz for injection in scan.injections])
    return RegionResult(
        scan=scan,
        label_image=label_image,
        labels=tuple(label for label in tissues.labels if label != INSULATOR),
        conductivity=sigma[shown],
        std=(sigma * np.sqrt(found.noise_covariance.diagonal()))[shown],
        reference=anchor,
        misfit=found.misfit,
        converged=found.converged,
        seconds=time.perf_counter() - start,
        warnings=tuple(issue_warnings(inspector.inspection(), messages, comm)),
        settings={"force": force},
        uncertainty=(sigma * uncertainty)[shown],
        budget={name: (sigma * values)[shown] for name, values in parts_of_error.items()},
        correlation=correlation[np.ix_(shown, shown)],
        model_bz=bz - images(found.residual * found.noise),
        residual=images(found.residual),
        bz_without_leads=None if part.plane else bz - images(level.discretisation.lead_fields()),
        fields=fields,
        model=region_model(
            level,
            tissues,
            found.snapshots,
            np.outer(sigma, [1 / _VALID, _VALID]),
            found.offsets,
            found.factors,
            found.error_bound,
        ),
    )


def _fit_by_levels(
    levels: Levels, knowledge: Knowledge, display: Progress
) -> tuple[Level, TissueFit, np.ndarray]:
    """The finest level and its fit, and how far that with coarser labels is from that with the given ones."""

    def fit(name: str, level: Level, start: np.ndarray, *, twin: bool = True) -> TissueFit:
        display.stage(f"fitting {name}")
        equation = level.discretisation.equation()
        return fit_tissues(equation, level.twin if twin else None, level.regions, knowledge, start)

    m = knowledge.mean
    if level := levels.start():
        m = fit("a rough body", level, m, twin=False).m
    if coarse := levels.coarse():
        m = fit("the labels at half their resolution", coarse, m).m
    has_coarse, coarse = coarse is not None, None  # Its memory is free for the next.
    level = levels.own()
    found = fit("the body as it was given", level, m)
    outline = (found.m - m) * has_coarse
    gap = np.abs(found.bracket) / np.sqrt(12)
    if (gap > np.maximum(_NOTABLE, np.sqrt(found.covariance.diagonal()))).any() and (fine := levels.fine()):
        level, m = fine, found.m
        del found
        found = fit("a finer body, as the discretisation limits the answer", level, m)
    return level, found, outline


def _fields(part: Part, tissues: Segmentation, level: Level, m: np.ndarray) -> BodyFields:
    """Half way between the two discretisations, like the conductivities."""
    discretisation, scan = level.discretisation, part.scan
    models = [discretisation.quick_model()] if part.plane else [discretisation.quick_model(), level.twin]
    for model in models:
        model.solve(m[level.regions])
    sigma = np.exp(m)[level.regions]
    conductivity = discretisation.to_body(sigma * discretisation.volumes).astype(np.float32)
    current = np.zeros((len(scan.injections), *conductivity.shape, 3), dtype=np.float32)
    field = np.zeros_like(current)
    for j in range(len(current)):
        for axis, moments in enumerate(np.mean([model.moments(j) for model in models], axis=0)):
            current[j, ..., axis] = discretisation.to_body(moments)
            field[j, ..., axis] = (
                discretisation.to_body(moments / sigma)
                if part.plane or scan.mesh
                else current[j, ..., axis] / np.where(conductivity > 0, conductivity, 1)
            )
    if part.plane:
        return BodyFields(scan.grid, conductivity, part.in_world(current), part.in_world(field))
    if scan.mesh is not None or tissues.image is None:
        return BodyFields(None, conductivity, current, field)
    grid = tissues.image.grid
    if conductivity.shape != grid.shape:
        blocks = np.column_stack([grid.shape, np.divide(conductivity.shape, grid.shape)]).ravel().astype(int)
        conductivity = conductivity.reshape(blocks).mean(axis=(1, 3, 5))
        current, field = (images.reshape(-1, *blocks, 3).mean(axis=(2, 4, 6)) for images in (current, field))
    return BodyFields(grid, conductivity, current, field)


def _warn(
    scan: Scan, tissues: Segmentation, found: TissueFit, uncertainty: np.ndarray, correlation: np.ndarray
) -> None:
    misfit_warnings(found.misfit, "the labels")
    sizes = tissues.sizes
    unit = "cells" if tissues.image is None else "voxels" if scan.thickness is None else "pixels"
    remedy = "add an injection across this one" if len(scan.injections) == 1 else "raise the current"
    for q, label in enumerate(tissues.labels):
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
    for p, q in np.argwhere(np.triu(np.abs(correlation) > _ENTANGLED, 1) & notable & notable[:, None]):
        way = "together" if correlation[p, q] > 0 else "in opposite ways"
        warn(
            f"The data cannot tell labels {tissues.labels[p]} and {tissues.labels[q]} apart: they err {way} "
            f"(correlation {correlation[p, q]:.2f}). Holding one of them would fix the other."
        )
    if not found.converged:
        warn(f"The fit did not converge: the reduced model's error bound is {found.error_bound:.1e}.")
