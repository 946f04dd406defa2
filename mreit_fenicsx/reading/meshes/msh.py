"""Gmsh's .msh files, with their physical groups."""

import os
import re
import signal
import struct
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about, warn
from ...scan.body import BodyMesh
from ...scan.grid import Grid
from ...scan.magnet import UNTURNED, Magnet
from ..paths import reading
from . import gmsh_worker
from .elements import Block, Elements, assemble, check_count, check_size, point_rows
from .msh2 import UnusualElementError, parse_msh2

type Sections = list[tuple[str, memoryview]]

_FOR_GMSH = ("MeshFormat", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements")


def read_msh(
    path: str | Path, unit: str | None = None, *, grid: Grid | None = None, magnet: Magnet = UNTURNED
) -> BodyMesh:
    """The triangles or tetrahedra of a .msh file (2.2 or 4.1, ASCII or binary), in metres.

    `unit` is "m" or "mm". Without it, the one is taken in which the mesh fits `grid`. Higher-order cells
    keep their corners. Physical groups of facets go by their name, or else by their number.
    """
    with about(path):
        with reading(Path(path), "a Gmsh mesh"):
            elements = _elements(Path(path))
        if elements.names and not any(block.tags.any() for block in elements.blocks):
            warn(
                "it names physical groups, but was saved without its tags. "
                "Save it without Mesh.SaveAll (-save_all), or as MSH 4.1."
            )
        return assemble(elements, unit, grid, magnet)


def _elements(path: Path) -> Elements:
    check_size(path)
    sections = _sections(path.read_bytes())
    first = dict(reversed(sections))
    header = re.match(rb"\s*(\S+) +([01]) +", first.get("MeshFormat", b""))
    if not header:
        raise InputError(
            "this is not a Gmsh mesh, nor has it the ending of another format that is read, "
            "such as .xdmf or .vtu. Mesh a .geo file first, as in: gmsh -2 body.geo"
        )
    version, binary = header[1].decode(), header[2] == b"1"
    if not re.fullmatch(r"2(\.[012])?|4\.1", version):
        raise InputError(f"its format is MSH {version}. Save it with -format msh41 or msh22.")
    if "Elements" not in first:
        raise ValueError("it ends before $EndElements")
    order = ">" if b"\0\0\0\1" in bytes(first["MeshFormat"]) else "<"
    for name, body in sections:
        if name in ("Nodes", "Elements"):
            start = bytes(body[:64])
            if version == "4.1" and binary:
                check_count(struct.unpack_from(f"{order}QQ", start)[1], name.lower())
            else:
                check_count(int(start.split()[version == "4.1"]), name.lower())

    names = _physical_names(bytes(first.get("PhysicalNames", b"")))
    # MSH 2 tags each element, but Gmsh would tag whole entities, which other programs leave unnumbered.
    if version != "4.1" and "Nodes" in first:
        with suppress(UnusualElementError):
            return Elements(*parse_msh2(first["Nodes"], first["Elements"], order if binary else None), names)
    return Elements(*_through_gmsh(sections), names)


def _sections(content: bytes) -> Sections:
    """What lies between each $Name and $EndName. Comments and other text outside them are passed over."""
    sections, position = [], 0
    opening = re.compile(rb"^(?:\xef\xbb\xbf)?[ \t]*\$(?!End)(\w+)[ \t\r]*\n", re.MULTILINE)
    while found := opening.search(content, position):
        position = content.find(b"$End" + found[1], found.end())
        if position < 0:
            break
        sections.append((found[1].decode(), memoryview(content)[found.end() : position]))
    return sections


def _physical_names(section: bytes) -> dict[tuple[int, int], str]:
    """Gmsh cannot return a name that is not UTF-8, and forgets one that it has seen before."""
    names = {}
    for dimension, tag, name in re.findall(rb'^\s*(\d)\s+-?(\d+)\s+"(.+)"', section, re.MULTILINE):
        try:
            text = name.decode()
        except UnicodeDecodeError:
            text = name.decode("cp1252", errors="replace")  # Latin-1, as Windows extends it
        names[int(dimension), int(tag)] = text
    return names


def _through_gmsh(sections: Sections) -> tuple[np.ndarray, list[Block]]:
    arrays = _run_gmsh(sections)
    numbers, points = arrays.pop("numbers"), arrays.pop("points")
    rows = point_rows(numbers)
    blocks = []
    for key, corners in arrays.items():
        shape, tag, _ = key.split(":")
        blocks.append(Block(shape, rows(corners), np.full(len(corners), abs(int(tag)))))
    return points, blocks


def _run_gmsh(sections: Sections) -> dict[str, np.ndarray]:
    # A copy on its own, since Gmsh picks a reader by the name and runs a .opt file that lies beside it.
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "body.msh"), Path(folder, "body.npz")
        with source.open("wb") as file:
            for name, body in sections:
                if name in _FOR_GMSH:
                    file.writelines([f"${name}\n".encode(), body, f"$End{name}\n".encode()])
        # Without the launcher's variables, a Gmsh built with MPI does not try to join the parent's job.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_"))}
        command = [sys.executable, "-P", gmsh_worker.__file__, str(source), str(target)]
        run = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, env=environment)
        detail = run.stderr.decode(errors="replace").strip().rpartition("\n")[2].replace(str(source), "it")
        if run.returncode == gmsh_worker.NO_LIBRARY:
            raise InputError(
                f"Gmsh is needed to read it, but does not load ({detail}). "
                "Install gmsh and the system libraries it needs; "
                "on Debian and Ubuntu, libGLU is in the package libglu1-mesa."
            )
        if run.returncode == -signal.SIGKILL or "MemoryError" in detail or "bad_alloc" in detail:
            raise MemoryError(detail or "Gmsh was killed")
        if run.returncode:
            raise ValueError(detail or "Gmsh could not read it")
        with np.load(target) as arrays:
            return dict(arrays)
