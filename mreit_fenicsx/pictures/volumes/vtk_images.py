"""Scans and results as VTK images: cell data, with lengths in mm and the units in the names.

PyVista is imported only to hand one over, since that takes longer than writing the file.
VTK's `threshold` takes voxels to lie along x, y and z. Before measuring what it
cuts from a tilted image, call `cast_to_structured_grid`.
"""

from typing import TYPE_CHECKING

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData

from ...scan.diffusion import ETA_UNIT
from ...scan.grid import Grid
from ...scan.scan import Scan

if TYPE_CHECKING:
    from pyvista import ImageData

    from ...results.result import Result

_HIDDEN = np.uint8(32)  # VTK's flag for a cell that is neither drawn nor sliced
# From one slice to the next; they place a slice's faces to 5% of the spacing, and cost memory.
_MOST_LAYERS = 20


def scan_to_pyvista(scan: Scan) -> "ImageData":
    """A scan as VTK cell data: `bz_N_T` for each injection N, `mask`, and any `roi`."""
    return to_pyvista(*layers(scan, _scan_images(scan)))


def result_to_pyvista(result: "Result") -> "ImageData":
    """`conductivity[_uncertainty]_S_per_m`, `[projected_]current_density_N_A_per_m2`, and the scan's."""
    return to_pyvista(*layers(result.scan, result_images(result)))


def to_pyvista(grid: Grid, images: dict[str, np.ndarray]) -> "ImageData":
    from pyvista import ImageData

    return ImageData(vtk_image(grid, images))


def _scan_images(scan: Scan) -> dict[str, np.ndarray]:
    fields = {f"bz_{n}_T": np.where(scan.mask, i.bz, np.nan) for n, i in enumerate(scan.injections, 1)}
    return fields | {"mask": scan.mask} | ({} if scan.roi is None else {"roi": scan.roi})


def result_images(result: "Result") -> dict[str, np.ndarray]:
    images = {"conductivity_S_per_m": result.conductivity}
    if (uncertainty := result.uncertainty_S_per_m) is not None:
        images["conductivity_uncertainty_S_per_m"] = uncertainty
    if result.eta is not None:
        images["eta_S_s_per_mm3"] = result.eta / ETA_UNIT
        images["conductivity_tensor_S_per_m"] = result.scan.magnet.outward_tensors(result.tensor).reshape(
            *result.eta.shape, 9
        )
    images |= _scan_images(result.scan)
    projected = result.inspection.projected_current_density
    for prefix, currents in ("", result.current_density), ("projected_", projected):
        for number, current in enumerate(currents, 1):
            images[f"{prefix}current_density_{number}_A_per_m2"] = current
    return images


def layers(scan: Scan, images: dict[str, np.ndarray]) -> tuple[Grid, dict[str, np.ndarray]]:
    """The images in cells about as thick as the slices. Hidden layers of NaN fill the gaps between those.

    Cells, vectors and tensors are in the files' frame.
    """
    (nx, ny, nz), affine = scan.grid.shape, scan.magnet.outward_grid(scan.grid).affine
    images = {
        name: scan.magnet.outward(image) if image.shape[3:] == (3,) else image
        for name, image in images.items()
    }
    ratio = scan.grid.spacing[2] / scan.voxel[2]
    if nz == 1 or not scan.has_gaps:
        affine[:3, 2] /= ratio if nz == 1 else 1
        return Grid(scan.grid.shape, affine), images
    count = int(np.clip(round(ratio), 2, _MOST_LAYERS))
    affine[:3, 2] /= count
    grid = Grid((nx, ny, (nz - 1) * count + 1), affine)

    def spread(image: np.ndarray, blank: object) -> np.ndarray:
        whole = np.full(grid.shape + image.shape[3:], blank)
        whole[:, :, ::count] = image
        return whole

    images = {name: spread(image, False if image.dtype == bool else np.nan) for name, image in images.items()}
    return grid, images | {"vtkGhostType": spread(np.zeros(scan.grid.shape), _HIDDEN)}


def vtk_image(grid: Grid, images: dict[str, np.ndarray], real: type = float) -> vtkImageData:
    """Images as VTK cell data. The first is the active one, and vectors have world components."""
    volume = vtkImageData()
    volume.SetDimensions(*(count + 1 for count in grid.shape))
    volume.SetSpacing(*1e3 * grid.spacing)
    volume.SetOrigin(*1e3 * grid.to_world(np.full(3, -0.5)))
    volume.SetDirectionMatrix(*(grid.affine[:3, :3] / grid.spacing).ravel())
    for name, image in images.items():
        kind: type = np.uint8 if image.itemsize == 1 else real
        rows: np.ndarray = image.swapaxes(0, 2).astype(kind, "C")  # In VTK x runs fastest.
        array = numpy_to_vtk(rows.reshape(-1, *image.shape[3:]), deep=True)
        array.SetName(name)
        volume.GetCellData().AddArray(array)
    volume.GetCellData().SetActiveScalars(next(iter(images)))
    return volume
