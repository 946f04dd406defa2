"""Results for ParaView."""

from pathlib import Path

from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

from ..pictures.volume import result_images, vtk_image
from ..results.result import Result


def write_vti(result: Result, path: Path) -> None:
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(vtk_image(result.scan.grid, result_images(result)))
    writer.SetFileName(str(path))
    if not writer.Write():
        raise OSError(f"VTK could not write {path}")
