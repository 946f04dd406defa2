"""Scans and results as VTK images: cell data, with lengths in mm and the units in the names.

PyVista is imported only to hand one over, since that takes longer than writing the file.
"""

from typing import TYPE_CHECKING

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData

from ..scan.grid import Grid
from ..scan.scan import Scan

if TYPE_CHECKING:
    from pyvista import ImageData

    from ..results.result import Result


def scan_to_pyvista(scan: Scan) -> "ImageData":
    """`bz_N_T` for each injection N, which is NaN where it is unknown, `mask`, and `roi` if there is one."""
    return to_pyvista(scan.grid, _scan_images(scan))


def result_to_pyvista(result: "Result") -> "ImageData":
    """`conductivity_S_per_m`, the scan's arrays, and `[projected_]current_density_N_A_per_m2`."""
    return to_pyvista(result.scan.grid, result_images(result))


def to_pyvista(grid: Grid, images: dict[str, np.ndarray]) -> "ImageData":
    from pyvista import ImageData

    return ImageData(vtk_image(grid, images))


def _scan_images(scan: Scan) -> dict[str, np.ndarray]:
    fields = {f"bz_{n}_T": np.where(scan.mask, i.bz, np.nan) for n, i in enumerate(scan.injections, 1)}
    return fields | {"mask": scan.mask} | ({} if scan.roi is None else {"roi": scan.roi})


def result_images(result: "Result") -> dict[str, np.ndarray]:
    images = {"conductivity_S_per_m": result.conductivity} | _scan_images(result.scan)
    projected = result.inspection.projected_current_density
    for prefix, currents in ("", result.current_density), ("projected_", projected):
        for number, current in enumerate(currents, 1):
            images[f"{prefix}current_density_{number}_A_per_m2"] = current
    return images


def vtk_image(grid: Grid, images: dict[str, np.ndarray]) -> vtkImageData:
    """One cell for each voxel. The first image is the active one, and vectors have world components."""
    volume = vtkImageData()
    volume.SetDimensions(*(count + 1 for count in grid.shape))
    volume.SetSpacing(*1e3 * grid.spacing)
    volume.SetOrigin(*1e3 * grid.to_world(np.full(3, -0.5)))
    volume.SetDirectionMatrix(*(grid.affine[:3, :3] / grid.spacing).ravel())
    for name, image in images.items():
        rows = image.swapaxes(0, 2).reshape(-1, *image.shape[3:])  # In VTK x runs fastest.
        array = numpy_to_vtk(rows.astype(np.uint8 if image.dtype == bool else float), deep=True)
        array.SetName(name)
        volume.GetCellData().AddArray(array)
    volume.GetCellData().SetActiveScalars(next(iter(images)))
    return volume
