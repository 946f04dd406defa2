"""XDMF as DOLFINx writes it: the tags are further grids on the same points, and meshio reads only one."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from ...errors import InputError


def single_grids(path: Path) -> Iterator[ElementTree.Element]:
    """A document that meshio can read, for each grid in the file."""
    grids = [
        grid for grid in ElementTree.parse(path).findall("Domain/Grid") if grid.find("Topology") is not None
    ]
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
    if len(geometries) != 1:
        raise InputError(f"it holds {len(geometries)} meshes. Save the body and its tags on their own.")
    for grid in grids:
        root = ElementTree.Element("Xdmf")
        single = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
        single.extend(
            [*geometries, *(part for part in grid if part.tag in ("Topology", "Attribute", "Information"))]
        )
        for part in single.findall("Topology[@TopologyType='PolyLine']"):
            part.set("TopologyType", "Polyline")
        for item in single.iter("DataItem"):
            if item.get("Format") == "XML":
                item.set("Precision", "8")  # DOLFINx states none, and single precision would move the points
            elif item.get("Format") == "HDF":
                data = (item.text or "").strip().rpartition(":")[0]
                if not (path.resolve().parent / data).is_file():
                    raise InputError(
                        f"its data are in {data}, which is missing. Copy the two files together."
                    )
        yield root
