"""The body and its electrodes as the scan describes them, which is wrong by the faults."""

from dataclasses import dataclass

import numpy as np

from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .averaging import RefinedVoxels
from .faults import Faults, Misregistration, margin, with_pads_off, with_surfaces_off
from .imaged_phantom import ImagedPhantom
from .montage import Pair, each_electrode
from .phantoms import resampled
from .tissue_labels import TissueLabels


@dataclass(frozen=True, eq=False)
class Description:
    """The scan's `mask`, its body as `anatomy` or as a `mesh` if it has one, and the electrodes' `pairs`."""

    mask: np.ndarray
    anatomy: Volume | None
    mesh: BodyMesh | None
    pairs: list[Pair]

    @classmethod
    def of(
        cls,
        imaged: ImagedPhantom,
        tissues: TissueLabels | None,
        mesh: BodyMesh | None,
        pairs: list[Pair],
        faults: Faults,
        rng: np.random.Generator,
    ) -> "Description":
        """Describe the body with its faults. Each has its own stream of `rng`, and leaves the others be."""
        label_rng, registration_rng, pad_rng = rng.spawn(3)
        body, mask = imaged.body, imaged.voxels.mask
        cells = Volume(body.inside, body.fine)
        if faults.electrode_uncertainty:
            pairs = with_pads_off(faults, pairs, cells, body.thickness is not None, pad_rng)
        if not imaged.has_anatomy:
            return cls(mask, None, None, pairs)

        anatomy = _anatomy(imaged, tissues, faults, label_rng)
        if faults.registration_uncertainty:
            motion = Misregistration.drawn(faults, cells, registration_rng)
            anatomy, mesh = motion.of_volume(anatomy), mesh and motion.of_mesh(mesh)
            pairs = each_electrode(pairs, motion.of_electrode)
        if faults.label_uncertainty or faults.registration_uncertainty:
            mask = anatomy.on(imaged.voxels.grid) != 0
        return cls(mask, None if mesh else anatomy, mesh, pairs)


def _anatomy(
    imaged: ImagedPhantom, tissues: TissueLabels | None, faults: Faults, rng: np.random.Generator
) -> Volume:
    """The labels, or just the body's mask. Their grid grows to hold a skin that has moved outwards."""
    body, voxels = imaged.body, imaged.body.voxels
    if not faults.label_uncertainty:
        return Volume(tissues.image(voxels) if tissues else voxels.mask, voxels.grid)
    extra, affine = margin(faults, voxels.grid), voxels.grid.affine.copy()
    affine[:3, 3] = voxels.grid.to_world(-extra)
    grid = Grid(tuple((voxels.grid.shape + 2 * extra).tolist()), affine)
    fine = resampled(grid, tuple((np.floor_divide(body.fine.shape, voxels.grid.shape) * grid.shape).tolist()))
    labels_at = tissues.at if tissues else lambda points: (body.sigma_at(points) > 0).view(np.uint8)
    cells = with_surfaces_off(faults, labels_at, fine, rng)
    labels = RefinedVoxels(grid, fine.centres(), cells > 0).commonest(cells)
    return Volume(labels if tissues else labels > 0, grid)
