"""Results for ParaView."""

from pathlib import Path

import numpy as np
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

from ..pictures.volumes.vtk_images import layers, result_images, vtk_image
from ..results.result import Result


def write_vti(result: Result, path: Path) -> None:
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(vtk_image(*layers(result.scan, result_images(result)), np.float32))
    writer.SetCompressorTypeToLZ4()  # zlib would take ten times as long, and gains little on such values.
    # VTK reports a full disk in prints of its own, or not at all, so Python writes the file.
    writer.WriteToOutputStringOn()
    writer.Write()
    path.write_text(writer.GetOutputString(), encoding="utf-8")
