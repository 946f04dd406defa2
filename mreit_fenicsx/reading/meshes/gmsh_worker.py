"""A script that has Gmsh read MESH.msh and saves its arrays: python gmsh_worker.py MESH.msh OUT.npz.

It runs as a process of its own, because Gmsh has one global session, prints, and can crash on a damaged
file. It imports nothing from the package, so that it starts quickly.
"""

import sys
from typing import Any

import numpy as np

NO_LIBRARY, UNREADABLE = 3, 4  # exit codes, clear of Python's own 1 and 2


def arrays(gmsh: Any) -> dict[str, np.ndarray]:
    """The nodes, and the corners of the elements of each entity under 'shape:physical tag:entity'."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    result = {"numbers": numbers, "points": coordinates.reshape(-1, 3)}
    for dimension, entity in gmsh.model.getEntities():
        kinds, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for kind, flat in zip(kinds, nodes, strict=True):
            name, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            for tag in list(gmsh.model.getPhysicalGroupsForEntity(dimension, entity)) or [0]:
                result[f"{name.split()[0].lower()}:{tag}:{entity}.{kind}"] = flat.reshape(-1, count)[
                    :, :corners
                ]
    return result


def main(source: str, target: str) -> int:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        print(error, file=sys.stderr)
        return NO_LIBRARY
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        gmsh.merge(source)
        np.savez(target, **arrays(gmsh))  # type: ignore[arg-type]
    except Exception as error:  # Gmsh raises nothing more specific
        print(error, file=sys.stderr)
        return UNREADABLE
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
