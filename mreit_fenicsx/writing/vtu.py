"""Values on tetrahedra, for ParaView."""

from pathlib import Path

import numpy as np

from ..scan.body import BodyMesh

_TETRAHEDRON = 10  # VTK's number for it
_TYPES = {"<f4": "Float32", "<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}


def write_vtu(path: Path, mesh: BodyMesh, cell_data: dict[str, np.ndarray]) -> None:
    """Lengths are in mm. The arrays are appended raw: VTK would copy and encode a head's hundreds of MB."""
    count, arrays = len(mesh.cells), list[np.ndarray]()

    def declared(name: str, values: np.ndarray, dtype: str) -> str:
        offset = sum(8 + array.nbytes for array in arrays)
        arrays.append(np.ascontiguousarray(values, dtype))
        return (
            f'<DataArray Name="{name}" type="{_TYPES[dtype]}" NumberOfComponents="{values[0].size}" '
            f'format="appended" offset="{offset}"/>'
        )

    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{count}"><Points>',
        declared("points", 1e3 * mesh.points, "<f8"),
        "</Points><Cells>",
        declared("connectivity", mesh.cells.ravel(), "<i4"),
        declared("offsets", np.arange(4, 4 * count + 1, 4), "<i4"),
        declared("types", np.full(count, _TETRAHEDRON, np.uint8), "|u1"),
        f'</Cells><CellData Scalars="{next(iter(cell_data))}">',
        *(declared(name, x, "<f4" if x.dtype.kind == "f" else "<i4") for name, x in cell_data.items()),
        "</CellData></Piece></UnstructuredGrid>",
        '<AppendedData encoding="raw">_',
    ]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for array in arrays:
            file.write(array.nbytes.to_bytes(8, "little"))
            file.write(array.data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
