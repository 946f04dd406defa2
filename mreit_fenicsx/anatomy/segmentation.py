"""The tissues of a scan's body, wherever they were given."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..errors import InputError
from ..mri.mask import fill_holes
from ..scan.body import Tissue, Volume
from ..scan.scan import Scan
from ..scan.tissues import called, conducting, tissue_of
from .labels import check_overlap, complete_labels
from .raster import cells_at_voxels

INSULATOR = -1  # the label of a hole in a plane body, whose mesh has none, and of what cannot be cut out


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The tissues' `labels`, and their places in that list, from 1, as an `image` or else for `cells`.

    The image is 0 outside the body. The `cells` are those of the scan's mesh.
    If the scan's tissues, which are `known`, tie labels or hold them at 0, `given` has the labels as they
    were. Tied ones then go by the lowest of them.
    """

    labels: tuple[int, ...]
    image: Volume | None = None
    cells: np.ndarray | None = None
    known: tuple[Tissue, ...] = ()
    given: "Segmentation | None" = None

    @classmethod
    def of(cls, scan: Scan, labels: np.ndarray | Volume | None = None) -> "Segmentation":
        """From an array on the scan's grid or a Volume, or else the scan's own labels or its mesh's tags."""
        return replace(cls._as_given(scan, labels), known=scan.tissues)._merged(scan)

    @classmethod
    def _as_given(cls, scan: Scan, labels: np.ndarray | Volume | None) -> "Segmentation":
        if labels is None and scan.anatomy is not None and scan.anatomy.values.dtype != bool:
            labels = scan.anatomy
        if labels is None:
            if scan.mesh is None or scan.mesh.tags is None:
                raise InputError(
                    "The scan has no tissues. Give `labels` in the case file, a mesh whose cells are tagged, "
                    "or a label image with --labels."
                )
            names, places = np.unique(scan.mesh.tags, return_inverse=True)
            return cls(tuple(names.tolist()), cells=places + 1)
        if isinstance(labels, Volume):
            check_overlap(labels, scan.grid, scan.mask)
            values, grid = labels.values, labels.grid
            if scan.thickness is not None:
                values, inside = _with_holes(values)
            else:
                parts = ndimage.label(values != 0)[0]
                inside = parts == np.bincount(parts[parts > 0]).argmax()
        else:
            if (
                scan.thickness is None
                and scan.anatomy is not None
                and scan.anatomy.grid.shape != scan.grid.shape
            ):
                raise InputError("The labels cover only the slices of Bz. Give an image of the whole body.")
            values, grid, inside = complete_labels(labels, scan.mask), scan.grid, scan.mask
        names = np.unique(values[inside])
        places = ((np.searchsorted(names, values) + 1) * inside).astype(np.min_scalar_type(len(names)))
        return cls(tuple(names.tolist()), image=Volume(places, grid))

    def _merged(self, scan: Scan) -> "Segmentation":
        """With tied labels as one. Insulators are cut out of voxels, and elsewhere become INSULATOR."""
        standing = [self.standing_for(label) for label in self.labels]
        if tuple(standing) == self.labels:
            return self
        if set(standing) == {INSULATOR}:
            raise InputError("Every tissue is held at 0, so no current can flow. Leave one to be fitted.")
        cut = scan.thickness is None and scan.mesh is None and INSULATOR in standing
        labels = sorted(set(standing) - ({INSULATOR} if cut else set()))
        places = np.array([0, *(labels.index(label) + 1 if label in labels else 0 for label in standing)])
        if self.image is None:
            return replace(self, labels=tuple(labels), cells=places[self.cells], given=self)
        old = self.image.values
        new = places.astype(old.dtype)[old]
        if cut:
            new *= conducting(np.array([0, *self.labels], dtype=np.int32)[old], old != 0, self.known)
        return replace(self, labels=tuple(labels), image=Volume(new, self.image.grid), given=self)

    def standing_for(self, label: int) -> int:
        """The one of `labels` that stands for a label of the input. For an insulator it is INSULATOR."""
        tissue = tissue_of(label, self.known)
        return INSULATOR if tissue.conductivity == 0 else min(tissue.labels)

    @property
    def input_labels(self) -> tuple[int, ...]:
        """Every label of the body, as it was given."""
        return tuple(label for label in (self.given or self).labels if label != INSULATOR)

    def by_input_label(self, values: np.ndarray) -> np.ndarray:
        """Values (tissues, ...) as a row for each of `input_labels`, with 0 for the insulators."""
        rows = np.zeros((len(self.input_labels), *values.shape[1:]))
        for row, label in enumerate(map(self.standing_for, self.input_labels)):
            rows[row] = 0 if label == INSULATOR else values[self.labels.index(label)]
        return rows

    def called(self, label: int) -> str:
        """A label in a message, with its name and its ties."""
        return called(label, self.known)

    @property
    def sizes(self) -> np.ndarray:
        """The number of voxels or cells of each tissue."""
        places = np.asarray(self.cells) if self.image is None else self.image.values
        return np.bincount(places.ravel(), minlength=len(self.labels) + 1)[1:]

    @staticmethod
    def given_in(scan: Scan) -> bool:
        tagged = scan.mesh is not None and scan.mesh.tags is not None and np.ptp(scan.mesh.tags) > 0
        return bool(tagged or (scan.anatomy is not None and scan.anatomy.values.dtype != bool))

    def at(self, points: np.ndarray) -> np.ndarray:
        """The image's places, counted from 0. A point outside the body gets the nearest tissue."""
        assert self.image is not None
        places, grid = self.image.at(points).astype(int), self.image.grid
        if not places.all():
            beside = ndimage.binary_dilation(self.image.values == 0, border_value=1) & (
                self.image.values != 0
            )
            nearest = KDTree(grid.to_world(np.argwhere(beside))).query(points[places == 0])[1]
            places[places == 0] = self.image.values[beside][nearest]
        return places - 1

    def on(self, scan: Scan) -> np.ndarray:
        """The label, as it was given, of each voxel of the scan's mask, and 0 outside it."""
        if self.given is not None:
            return self.given.on(scan)
        image = np.zeros(scan.grid.shape, dtype=int)
        if self.image is not None:
            places = self.at(scan.grid.to_world(np.argwhere(scan.mask)))
        else:
            assert scan.mesh is not None
            assert self.cells is not None
            cells = cells_at_voxels(scan.mesh, scan.grid)
            nearest = ndimage.distance_transform_edt(cells < 0, return_distances=False, return_indices=True)
            places = self.cells[cells[tuple(nearest)][scan.mask]] - 1
        image[scan.mask] = np.maximum(self.labels, 0)[places]
        return image


def _with_holes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    inside = fill_holes(labels != 0)
    return np.where(inside & (labels == 0), INSULATOR, labels.astype(int)), inside
