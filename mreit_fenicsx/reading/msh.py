"""The user's Gmsh mesh, with its named electrodes."""

import codecs
import os
import re
import struct
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..messages import about, millimetres
from ..scan.anatomy import BodyMesh
from ..scan.grid import Grid
from . import gmsh_worker
from .paths import reading

MAX_BYTES = 2**30
MAX_ITEMS = 20_000_000  # nodes, and likewise elements
METRES_PER_UNIT = {"m": 1.0, "mm": 1e-3}
FITS = (0.15, 4.0)  # a body's width over the image's; narrow enough that a mesh in cm fits neither unit


def read_msh(path: str | Path, unit: str | None = None, *, grid: Grid | None = None) -> BodyMesh:
    """The triangles or tetrahedra of a .msh file (2.2 or 4.1, ASCII or binary), in metres.

    `unit` is "m" or "mm". Without it, the one is taken in which the mesh fits `grid`. Higher-order cells
    keep their corners. Physical groups of facets go by their name, or else by their number.
    """
    with about(path):
        with reading(Path(path), "a Gmsh mesh"):
            arrays = _run_gmsh(_mesh_bytes(Path(path)))
        mesh = _body_mesh(arrays)
        if unit is None and grid is not None:
            unit = _unit_that_fits(mesh, grid)
        if unit not in METRES_PER_UNIT:
            raise InputError(f'the unit of length is {unit!r}. Give "m" or "mm".')
        return replace(mesh, points=mesh.points * METRES_PER_UNIT[unit])


def _mesh_bytes(path: Path) -> bytes:
    if path.stat().st_size > MAX_BYTES:
        raise InputError("the file is over the size limit of 1 GiB. Use a coarser mesh.")
    content = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    # Gmsh runs as a script whatever does not begin like a mesh.
    header = re.match(rb"\$MeshFormat\s+(\S+) ([01]) ", content)
    if not header:
        raise InputError("this is not a Gmsh mesh. Mesh a .geo file first, as in: gmsh -2 body.geo")
    if not re.fullmatch(rb"2(\.[012])?|4\.1", header[1]):
        raise InputError(f"its format is MSH {header[1].decode()}. Save it with -format msh41 or msh22.")
    if b"$EndElements" not in content:
        raise ValueError("it ends before $EndElements")
    for section in re.finditer(rb"\n\$(Nodes|Elements)\r?\n", content):
        start = content[section.end() : section.end() + 64]
        if header[1] != b"4.1":
            count = int(start.split()[0])
        else:
            count = struct.unpack_from("QQ", start)[1] if header[2] == b"1" else int(start.split()[1])
        if count > MAX_ITEMS:
            raise InputError(
                f"its header gives {count:,} {section[1].decode().lower()}, over the size limit of "
                f"{MAX_ITEMS:,}. Use a coarser mesh."
            )
    return content


def _run_gmsh(content: bytes) -> dict[str, np.ndarray]:
    # A copy on its own, since Gmsh picks a reader by the name and runs a .opt file that lies beside it.
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "body.msh"), Path(folder, "body.npz")
        source.write_bytes(content)
        # Without the launcher's variables, a Gmsh built with MPI does not try to join the parent's job.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_"))}
        command = [sys.executable, "-P", gmsh_worker.__file__, str(source), str(target)]
        run = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, env=environment)
        detail = run.stderr.decode(errors="replace").strip().rpartition("\n")[2].replace(str(source), "it")
        if run.returncode == gmsh_worker.NO_LIBRARY:
            raise InputError(
                f"Gmsh is needed to read it, but does not load ({detail}). Install gmsh and the system "
                "libraries it needs; on Debian and Ubuntu, libGLU is in the package libglu1-mesa."
            )
        if run.returncode:
            raise ValueError(detail or "Gmsh could not read it")
        with np.load(target) as arrays:
            return dict(arrays)


def _body_mesh(arrays: dict[str, np.ndarray]) -> BodyMesh:
    shapes = sorted(key.removeprefix("cells:") for key in arrays if key.startswith("cells:"))
    if shapes in ([], ["line"]):
        raise InputError(
            "it holds no triangles or tetrahedra. Gmsh saves only physical groups, so add a Physical "
            "Surface or Volume for the body, and mesh with -2 or -3."
        )
    if shapes not in (["triangle"], ["tetrahedron"]):
        raise InputError(
            f"its cells are of the kind {' and '.join(shapes)}, but only triangles or tetrahedra are "
            "supported. Mesh it without Recombine."
        )
    corners = _distinct(arrays[f"cells:{shapes[0]}"])
    used, cells = np.unique(corners, return_inverse=True)
    order = np.argsort(arrays["tags"])
    points = arrays["points"][order[np.searchsorted(arrays["tags"], used, sorter=order)]]
    if not np.isfinite(points).all():
        raise InputError("it has nodes that are not finite. Mesh the body again.")
    if shapes == ["triangle"]:
        if np.ptp(points[:, 2]) > 1e-6 * np.ptp(points, axis=0).max():
            raise InputError(
                "its triangles do not lie in a plane of constant z. For a volume, add a Physical Volume "
                "and mesh with -3."
            )
        points = points[:, :2]
    groups = {
        key.removeprefix("group:"): np.searchsorted(used, _distinct(facets))
        for key, facets in arrays.items()
        if key.startswith("group:") and np.isin(facets, used).all()
    }
    return BodyMesh(points, cells.reshape(corners.shape), groups)


def _distinct(rows: np.ndarray) -> np.ndarray:
    """MSH 2.2 repeats an element for every physical group that it is in."""
    return rows[np.sort(np.unique(np.sort(rows, axis=1), axis=0, return_index=True)[1])]


def _unit_that_fits(mesh: BodyMesh, grid: Grid) -> str:
    width, view = np.ptp(mesh.points[:, :2], axis=0).max(), (grid.spacing * grid.shape)[:2]
    for unit, scale in METRES_PER_UNIT.items():
        if FITS[0] < scale * width / view.max() < FITS[1]:
            return unit
    raise InputError(
        f"it is {width:.4g} wide, which fits the image of {millimetres(view)} neither in metres nor in "
        'millimetres. Set mesh_unit to "m" or "mm", or scale the mesh.'
    )
