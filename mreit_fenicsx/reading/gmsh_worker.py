"""A script that has Gmsh read MESH.msh and saves its arrays: python gmsh_worker.py MESH.msh OUT.npz.

It runs as a process of its own, because Gmsh has one global session, prints, and can crash on a damaged
file. It imports nothing from the package, so that it starts quickly.
"""

import sys
from typing import Any

import numpy as np

NO_LIBRARY, UNREADABLE = 3, 4


def arrays(gmsh: Any) -> dict[str, np.ndarray]:
    """Nodes, the elements of the highest dimension by their shape, and the groups one dimension below."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    result = {"tags": tags, "points": coordinates.reshape(-1, 3)}
    dimension = next((d for d in (3, 2, 1) if len(gmsh.model.mesh.getElementTypes(d))), 1)
    for shape, corners in _elements(gmsh, dimension, [-1]).items():
        result[f"cells:{shape}"] = corners
    for _, number in gmsh.model.getPhysicalGroups(dimension - 1):
        name = gmsh.model.getPhysicalName(dimension - 1, number) or str(number)
        entities = gmsh.model.getEntitiesForPhysicalGroup(dimension - 1, number)
        for corners in _elements(gmsh, dimension - 1, entities).values():
            result[f"group:{name}"] = corners
    return result


def _elements(gmsh: Any, dimension: int, entities: list[int]) -> dict[str, np.ndarray]:
    blocks: dict[str, list[np.ndarray]] = {}
    for entity in entities:
        kinds, _, nodes = gmsh.model.mesh.getElements(dimension, entity)
        for kind, flat in zip(kinds, nodes, strict=True):
            name, _, _, count, _, corners = gmsh.model.mesh.getElementProperties(kind)
            blocks.setdefault(name.split()[0].lower(), []).append(flat.reshape(-1, count)[:, :corners])
    return {shape: np.concatenate(rows) for shape, rows in blocks.items()}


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
