"""From a result to its errors and its statistics by label."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..anatomy.labels import as_labels, check_overlap
from ..anatomy.segmentation import Segmentation
from ..checks.truth import truth_doubts
from ..errors import InputError, warn
from ..messages import about, collected_warnings, kind_of
from ..reading.images.resampling import load_like, voxel_means
from ..reading.saved_result import ConductivityImage, read_result
from ..reading.tissue_tables import ENDINGS, read_conductivities
from ..results.comparison import Comparison
from ..results.region_result import RegionResult
from ..results.result import Result
from ..scan.body import Volume

type GivenImage = str | Path | np.ndarray | Volume


def compare(
    result: Result | RegionResult | str | Path,
    truth: GivenImage | Mapping[int, float] | None = None,
    labels: GivenImage | None = None,
) -> Comparison:
    """Measure a conductivity against the truth, and sum it up by label. It is serial.

    Files and Volumes are matched to the result in the world frame, on any grid. Arrays are on its grid.

    Args:
        result: a result, the folder that it was saved in, or any image file of conductivity.
        truth: in S/m, with 0 or NaN where it is not known. A voxel's truth is the geometric mean over it.
            Or one value for each label, as a mapping or a table with the columns of regions.csv.
        labels: whole numbers, with 0 for no label. By default they are those of the result's scan, if any.

    Returns:
        The errors, each label's mean and spread, and the images on the result's grid.

    Example:
        >>> import mreit_fenicsx as mreit
        >>> simulation = mreit.simulate("disc", pixels=32)
        >>> result = mreit.reconstruct(simulation, "fast", progress=False)
        >>> comparison = mreit.compare(result, simulation.truth, simulation.labels)
        >>> comparison.error < 0.1, [row["label"] for row in comparison.rows]
        (True, [1, 2, 3, 4, 5])
    """
    if not isinstance(result, Result | RegionResult | str | Path):
        raise InputError(
            f"The result is {kind_of(result)}. Give that of `reconstruct` or `fit_regions`, or a path."
        )
    with collected_warnings() as messages:
        found = read_result(Path(result)) if isinstance(result, str | Path) else _image_of(result)
        grid, magnet, sigma = found.image.grid, found.layout.magnet, _positive(found.image.values)
        if np.isnan(sigma).all():
            raise InputError(f"{found.source}: it has no value above 0, so it is no image of conductivity.")
        with magnet.shown():
            regions = _labels(labels, found) if labels is not None else _own_labels(result)
            true = None if truth is None else _truth(truth, regions, found)
        if true is not None:
            for text in truth_doubts(sigma, true, magnet.outward_grid(grid)):
                warn(text)
    comparison = Comparison(
        grid=grid,
        conductivity=sigma,
        truth=true,
        labels=None if regions is None else regions.on(grid),
        warnings=tuple(messages),
        source=found.source,
        magnet=magnet,
        tissues=found.tissues,
    )
    if not comparison.rows:
        raise InputError("No voxel has a result, a truth and a label. Check that they belong together.")
    for text in messages:
        warn(text)
    return comparison


def _image_of(result: Result | RegionResult) -> ConductivityImage:
    scan = result.scan
    name, sigma = (
        (result.method, result.conductivity) if isinstance(result, Result) else ("regions", result.image)
    )
    return ConductivityImage(name, Volume(sigma, scan.grid), scan.layout, scan.voxel, scan.tissues)


def _own_labels(result: object) -> Volume | None:
    if isinstance(result, RegionResult):
        return Volume(result.label_image, result.scan.grid)
    if isinstance(result, Result) and Segmentation.given_in(result.scan):
        return Volume(Segmentation.of(result.scan).on(result.scan), result.scan.grid)
    return None


def _labels(given: GivenImage, found: ConductivityImage) -> Volume:
    with about(given if isinstance(given, str | Path) else "labels"):
        image = _volume(given, found)
        labels = Volume(as_labels(image.values), image.grid)
        check_overlap(labels, found.image.grid, found.image.values > 0)
    return labels


def _truth(
    given: GivenImage | Mapping[int, float], labels: Volume | None, found: ConductivityImage
) -> np.ndarray:
    name = given if isinstance(given, str | Path) else "truth"
    if isinstance(given, str | Path) and Path(given).suffix.lower() in ENDINGS:
        given = read_conductivities(Path(given))
    with about(name):
        image = _painted(given, labels) if isinstance(given, Mapping) else _volume(given, found)
        logarithms = Volume(np.log(_positive(image.values)), image.grid)
        truth = np.exp(voxel_means(logarithms, found.image.grid, found.voxel))
        if np.isnan(truth[found.image.values > 0]).all():
            raise InputError(
                "it has no value above 0 where the result has one. Check that they belong together."
            )
    return truth


def _painted(values: Mapping[int, float], labels: Volume | None) -> Volume:
    if labels is None:
        raise InputError("it gives a value for each label, so give the labels too, with --labels (labels=).")
    names, places = np.unique(labels.values, return_inverse=True)
    if missing := [label for label in names.tolist() if label and label not in values]:
        warn(f"it has no value for label {', '.join(map(str, missing))}, which was left out.")
    return Volume(np.array([values.get(label, 0.0) for label in names.tolist()])[places], labels.grid)


def _volume(given: GivenImage, found: ConductivityImage) -> Volume:
    grid = found.image.grid
    if isinstance(given, str | Path):
        return load_like(Path(given), found.layout).volume(grid)
    if isinstance(given, Volume):
        return given
    if np.shape(given) not in (grid.shape, *[grid.shape[:2]] * (grid.shape[2] == 1)):
        raise InputError(f"it is no array of the result's shape, {grid.shape}. Give one, or its file's path.")
    return Volume(np.reshape(given, grid.shape), grid)


def _positive(image: np.ndarray) -> np.ndarray:
    """The image, with NaN for what is no conductivity."""
    return np.where(np.isfinite(image) & (image > 0), image, np.nan)
