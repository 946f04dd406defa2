"""From a scan and a label image to tissue conductivities."""

import time

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import total
from ..errors import InputError, warn
from ..forward.shunt import ShuntModel
from ..messages import collected_warnings
from ..methods.tissue_fit import fit_region_contrasts
from ..problem.body import Body
from ..problem.cell_tags import region_numbers, tag_cells
from ..results.region_result import RegionResult
from ..scan.labels import complete_labels, rim_label
from ..scan.scan import Scan
from ..scan.stack import parts
from .inspect import Inspector, announced
from .scale import misfit_warnings, scale_factor
from .survey import Survey

_MOST_REGIONS = 40
_FEWEST_PIXELS = 25
_UNDETERMINED = 0.3  # relative standard deviation


def fit_regions(
    scan: Scan, labels: np.ndarray, *, force: bool = False, comm: MPI.Comm = MPI.COMM_WORLD
) -> RegionResult:
    """One conductivity for each label of an integer image on the grid of a single-slice scan.

    The region at the rim has the scan's background conductivity, or else a voltage fixes the scale.
    `force` goes on when Bz has the wrong sign or size. Every rank gives the scan and gets the result.
    """
    start, pieces = time.perf_counter(), list(parts(scan))
    if scan.thickness is None or len(pieces) > 1:
        raise InputError(
            "The fit of regions takes 2D scans of one slice. Cut one out, and give it a thickness_mm."
        )
    slices, part = pieces[0]
    image = complete_labels(labels, scan.mask) * scan.mask
    names = [int(label) for label in np.unique(image[..., slices][part.mask])]
    if len(names) > _MOST_REGIONS:
        raise InputError(
            f"There are {len(names)} labels, and at most {_MOST_REGIONS} can be fitted. "
            "Merge some, or use `reconstruct`."
        )
    survey, inspector = Survey(part, comm), Inspector(scan)
    inspector.add(slices, survey)
    if not force:
        inspector.refuse_faults()
    inspection, body = inspector.inspection(), survey.imaged.body
    reference, share = rim_label(image[..., slices], part.mask)
    with collected_warnings() as messages:
        regions = region_numbers(body.space, tag_cells(body, part, image[..., slices]), names)
        found = fit_region_contrasts(
            survey.imaged.sampled_problem(), regions, len(names), names.index(reference)
        )
        sigma, covariance = survey.imaged.background * np.exp(found.log_contrast), found.covariance
        if scan.background is None:
            factor, slopes = _scale_by_voltage(part, body, sigma, regions)
            propagation = np.eye(len(names)) + slopes
            sigma, covariance = factor * sigma, propagation @ covariance @ propagation.T
        elif share < 0.8:
            warn(
                f"Label {reference} is given the background conductivity, but has only "
                f"{share:.0%} of the rim."
            )
        spread = np.sqrt(covariance.diagonal())
        misfit_warnings(found.misfit, "the labels")
        for label in names:
            if (size := np.count_nonzero(image[..., slices] == label)) < _FEWEST_PIXELS:
                warn(
                    f"Label {label} has only {size} pixels. "
                    "Its outline is then uncertain, and so is its value."
                )
        for label in np.array(names)[spread > _UNDETERMINED]:
            warn(f"The data barely determine label {label}. Merge it with a neighbour, or raise the current.")
        if not found.converged:
            warn(f"The fit did not converge: the reduced model's error bound is {found.error_bound:.1e}.")
    return RegionResult(
        scan,
        image,
        tuple(names),
        sigma,
        sigma * spread,
        None if scan.background is None else reference,
        found.misfit,
        found.converged,
        time.perf_counter() - start,
        tuple(announced(inspection, messages, comm)),
        {"force": force},
    )


def _scale_by_voltage(
    scan: Scan, body: Body, sigma: np.ndarray, regions: np.ndarray
) -> tuple[float, np.ndarray]:
    """The factor on σ, and its logarithm's derivatives in ln σ_q: minus each region's share of the power."""
    space, shunt, shares = body.space, ShuntModel(body), []
    for u, injection in zip(shunt.solve(space.cell_function(sigma[regions])), scan.injections, strict=True):
        density = sigma[regions] * np.sum(space.gradient(u.x.array) ** 2, axis=0)
        powers = total(space.comm, np.bincount(regions, space.volumes * density, len(sigma)))
        if injection.voltage is not None:
            shares.append(powers / powers.sum())
    return scale_factor(scan, shunt.voltages), -np.mean(shares, axis=0)
