"""One part of a scan, reconstructed by `fit`: in a plane or a volume, with its labels and its guide."""

from dataclasses import dataclass, replace

import numpy as np

from ..anatomy.diffusivity import relative_diffusivity, relative_tensors
from ..anatomy.geometry_errors import GeometryErrors, body_diameter
from ..anatomy.pose import Pose
from ..anatomy.reference import in_reference, reference_of
from ..anatomy.segmentation import Segmentation
from ..anatomy.voxel_size import like_pixels
from ..backend.parallel import on_root
from ..checks.tissue_values import tissue_doubts
from ..errors import warn
from ..forward.current_model import CurrentModel
from ..forward.discretisation import Discretisation, current_images, discretised
from ..forward.equation import BzEquation
from ..forward.interfaces import BzModel
from ..methods.fit.continuation import Continuation
from ..methods.fit.detection import detection_limits
from ..methods.fit.edges import structure
from ..methods.fit.gauge import Gauge
from ..methods.fit.misfit import Misfit
from ..methods.fit.optimiser import Minimum
from ..methods.fit.posterior import lost_contrast, posterior_draws, rim_uncertainty, uncertainty_image
from ..methods.fit.stages import RIM_SAMPLES, Expectation, Stages
from ..methods.solution import Run
from ..mri.guide import guide_slopes
from ..mri.sharpen import without_ringing
from ..problem.image_space import ImageSpace
from ..progress import Progress
from ..scan.body import Volume
from ..scan.scale import has_given_rim
from .assumptions import rim_doubts
from .error_control import MOST_TISSUES, controlled_fit
from .part_result import SubproblemResult
from .parts import Subproblem
from .priors import priors_of
from .scaling import first_scale, has_impedance, misfit_warnings, on_scale, scale_factor, seen_reference
from .tissue_levels import regions_of, tissue_diffusivity

_MOST_VOXELS = 600_000  # of a body that has a grid of its own
_DRAWS = {2: 8, 3: 4}
# The uncertainty of ln σ where no data see: in general, and within a tissue whose mean is known.
_UNSEEN, _WITHIN_TISSUE = 1.0, 0.2


@dataclass(frozen=True, eq=False)
class _Start:
    """ln σ in the cells, how uncertain that is, and the labelled body's Bz if there is one."""

    m: np.ndarray
    uncertainty: np.ndarray
    bz: np.ndarray | None = None

    @property
    def labelled(self) -> bool:
        return self.bz is not None


def fitted_image(
    part: Subproblem, run: Run, tv_weight: float | None, display: Progress, *, force: bool
) -> SubproblemResult:
    """Collective."""
    scan, body = part.scan, _discretisation(part)
    if (tensors := relative_tensors(part.measured.scan, body.centres)) is not None:
        body = body.with_tensors(tensors)
    start, equation, wanted = _start(part, body, display, force), body.equation(), None
    seen = scan.mask & (body.to_voxels(body.volumes) > 0) & (True if scan.roi is None else scan.roi)
    constraints: list[Continuation | Gauge] = []
    if start.labelled:
        equation = _corrected(equation, start)
    else:
        seen &= part.measured.slices
        if reference_of(scan):
            seen_reference(scan, seen)
        if not (part.plane or has_given_rim(scan)):
            continuation = Continuation(
                body.comm, body.centres(), body.volumes, scan.grid, part.measured.slices
            )
            constraints, wanted = [continuation], continuation.is_within_reach
    if has_impedance(scan) and not has_given_rim(scan):
        constraints.append(Gauge(body.comm, body.volumes))

    display.stage(f"{part.place}fit")
    space = body.image_space(wanted)
    misfit = Misfit(equation, space, start.m, constraints)
    stages = Stages(misfit, space, _expectation(part, body, space), run, lambda m: None)
    first, diffusivity = stages.best(tv_weight), relative_diffusivity(scan)
    anchor = in_reference(scan) & seen if reference_of(scan) else np.zeros_like(seen)

    def solve(factor: float) -> tuple[tuple[Minimum, np.ndarray, np.ndarray], float]:
        misfit.base = misfit.base + np.log(factor)
        best = first if factor == 1 else stages.again()
        m = misfit.cells(best.m)
        voltages, logarithm = _voltages(body, equation.model, m), _in_voxels(body, m)
        if not (part.plane or start.labelled):
            logarithm = without_ringing(logarithm, seen)
        if start.labelled and reference_of(scan):
            # The labels have fixed the scale already, with no partial volume.
            factor = np.exp(-_in_voxels(body, m - start.m)[anchor].mean()) if anchor.any() else 1.0
        else:
            factor = scale_factor(scan, np.exp(logarithm) * seen * diffusivity, voltages)
        return (best, logarithm, voltages), factor

    (best, logarithm, voltages), factor = on_scale(scan, solve)
    misfit_warnings(best.misfit, "the residual map", part.place)
    display.stage(f"{part.place}the currents and the uncertainty")
    image = np.exp(logarithm) * seen
    for text in () if start.labelled else rim_doubts(scan, image, harmonic=False):
        warn(part.place + text)
    return SubproblemResult(
        slices=part.slices,
        conductivity=factor * image * diffusivity,
        current_density=part.in_world(current_images(body, equation.model)),
        voltages=voltages @ (1 / factor, 1),
        converged=stages.converged,
        history=tuple(run.history),
        misfit=best.misfit,
        penalty=(best.weight, stages.smooth),
        residual=body.sampling.images(best.residual),
        smooth_noise=misfit.weighting.smooth_noise,
        ripples=body.sampling.images(misfit.weighting.ripples(misfit.weighting.data - misfit.bz)),
        detection_limits=detection_limits(stages.optimiser, scan.grid, seen & part.measured.slices),
        uncertainty=_uncertainty(
            body, stages, best.m, start, logarithm, seen, anchor if anchor.any() else seen
        ),
    )


def _in_voxels(body: Discretisation, cells: np.ndarray) -> np.ndarray:
    return body.to_voxels(cells * body.volumes)


def _voltages(body: Discretisation, model: BzModel, m: np.ndarray) -> np.ndarray:
    """Those (injections, 2) across the body and the contacts, with the discretisation corrected.

    This leaves the model solved for m.
    """
    scan, other = body.measured.scan, body.companion() if isinstance(model, CurrentModel) else body.model
    other.set_accuracy(1e-4, 1e-4)
    other.solve(m)
    model.solve(m)
    own, others = (np.array([each.power(j) for j in range(len(scan.injections))]) for each in (model, other))
    powers = own * (others / own) ** body.companion_share
    whole = powers * (scan.thickness or 1) / [injection.current for injection in scan.injections]
    contacts = np.zeros_like(whole)
    if isinstance(model, CurrentModel):
        contacts[:] = [
            own.circuit.voltage_parts(u)[1] for own, u in zip(model.models, model.potentials, strict=True)
        ]
    return np.column_stack([whole - contacts, contacts])


def _uncertainty(
    body: Discretisation,
    stages: Stages,
    m: np.ndarray,
    start: _Start,
    logarithm: np.ndarray,
    seen: np.ndarray,
    anchor: np.ndarray,
) -> np.ndarray:
    """That of the image `logarithm`, whose scale is fixed in the voxels `anchor` unless the rim is given."""
    scan, space = body.measured.scan, stages.penalty.space
    changes = [lost_contrast(stages), *posterior_draws(stages, m, _DRAWS[space.dim])]
    images = [_in_voxels(body, space.to_cells @ change) for change in changes]
    if not has_given_rim(scan):
        images = [image - image[anchor].mean() for image in images]
    lost, *draws = images
    sensitivity = body.sampling.images(
        np.tile(stages.optimiser.misfit.sensitivity(), (len(scan.injections), 1))
    )[0]
    found = uncertainty_image(logarithm, draws, lost, sensitivity, seen, _in_voxels(body, start.uncertainty))
    return (
        found if has_given_rim(scan) or start.labelled else np.hypot(found, rim_uncertainty(scan.mask) * seen)
    )


def _discretisation(part: Subproblem) -> Discretisation:
    scan = part.scan
    if part.plane or scan.mesh is not None or scan.anatomy is None or scan.anatomy.grid is scan.grid:
        return part.discretisation
    body = on_root(part.comm, lambda: like_pixels(scan.body, scan.grid.spacing[:2].max(), _MOST_VOXELS))
    return discretised(part.measured, part.comm, part.options, body, imaging=True)


def _start(part: Subproblem, body: Discretisation, display: Progress, force: bool) -> _Start:
    scan, count = part.scan, len(body.volumes)
    tissues = on_root(part.comm, lambda: Segmentation.of(scan)) if Segmentation.given_in(scan) else None
    if tissues is not None and len(tissues.labels) > MOST_TISSUES:
        warn(f"There are over {MOST_TISSUES} labels, so they gave only the body's shape. Merge some.")
    elif tissues is not None:
        priors = priors_of(scan, tissues, tissues.on(scan))[0]
        # The image itself takes up what the labels have wrong.
        exact = GeometryErrors(0, 0, 0, body_diameter(scan))
        fit = controlled_fit(part, tissues, priors, exact, display, force=force)
        regions, found, spread = regions_of(part, body, tissues, Pose()), fit.finest.found, fit.spread
        for text in tissue_doubts(scan, tissues.labels, np.exp(found.m), spread):
            warn(text)
        m = found.m[regions] - np.log(tissue_diffusivity(body, regions))
        return _Start(m, np.hypot(spread, _WITHIN_TISSUE)[regions], found.bz)
    return _Start(np.full(count, np.log(first_scale(scan))), np.full(count, _UNSEEN))


def _corrected(equation: BzEquation, start: _Start) -> BzEquation:
    """With the model's Bz at the start moved to that of the labels' own, more accurate fit."""
    errors = zip(equation.external, start.bz - equation.model.solve(start.m), strict=True)
    return replace(equation, external=[replace(field, known=field.known + error) for field, error in errors])


def _expectation(part: Subproblem, body: Discretisation, space: ImageSpace) -> Expectation:
    scan, pixel = part.measured.scan, float(np.sqrt(part.scan.grid.spacing[:2].prod()))
    points, known = space.points.copy(), np.zeros(space.nodes.size, dtype=bool)
    if part.plane:
        points[:, 2] = scan.grid.affine[2, 3]
    if has_given_rim(scan):
        known = body.depths(points, lids=False) < RIM_SAMPLES[space.dim] * pixel
    if scan.roi is not None:
        outside = scan.mask & ~scan.roi & part.measured.slices
        touching = Volume(outside, scan.grid).at(space.mean(points))
        known |= space.nodes.flag(space.simplices[touching])
    edges: np.ndarray | float = 0.0
    if (guide := scan.guide) is not None:
        slopes = guide_slopes(guide, space.mean(points), pixel, scan.body.on(guide.grid) != 0)
        edges = structure(space, slopes[: space.dim], 0)
    return Expectation(known=known, edges=edges, height=1.0 if part.plane else scan.voxel[2])
