"""The meshes on which tissues are fitted: from a scan's labels, or as a rough copy of its own mesh."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..anatomy.meshing.label_mesh import LabelMesh, mesh_labels
from ..anatomy.meshing.sizes import edge_lengths, expected_cells
from ..anatomy.raster import cells_at_voxels, rasterised
from ..anatomy.segmentation import Segmentation
from ..anatomy.topology import topology
from ..electrodes.shapes import footprint
from ..electrodes.skin import Skin
from ..errors import InputError
from ..messages import millimetres
from ..scan.body import Volume
from ..scan.electrode import MeshElectrode, Needle
from ..scan.scan import Scan

# A surface from voxels has little detail below this many of them: with 3, concentric spheres are up to 1%
# further off. Quadratic elements with 32 edges across those are within 1% of finer ones.
_VOXELS_PER_EDGE, _EDGES_ACROSS = 2.5, 32
ROUGHER, FINER = 2.0, 0.6  # factors on that edge, for the other levels
MOST_CELLS = 1.4e6  # of a mesh of labels, whose fit then takes about 4 GB
# Of the edge at the surfaces. The current bends under a pad, and grows without bound at its rim.
_UNDER_PAD, _AT_RIM, _SHORTEST = 0.7, 0.4, 0.1
_ACROSS_PAD = 6  # edges, at the least
_LOST, _NOTABLE = 0.25, 0.002  # of a tissue's volume, and of the body's
_ROUGH_VOXELS = 1e6  # in which a head's skull is still three thick


def usual_edge(labels: Volume) -> float:
    """The length of a mesh's edges at the surfaces between the tissues, in m."""
    voxel = float(np.cbrt(labels.grid.spacing.prod()))
    diameter = voxel * np.cbrt(6 / np.pi * np.count_nonzero(labels.values))
    edge = max(min(_VOXELS_PER_EDGE * voxel, diameter / 12), diameter / _EDGES_ACROSS)
    return float(edge * max(1, np.sqrt(expected_cells(labels, edge) / MOST_CELLS)))


def mesh_of_labels(scan: Scan, tissues: Segmentation, edge: float, *, rough: bool = False) -> LabelMesh:
    """Its tags are the tissues' places. Raise InputError, with the place, if it misses much of a tissue."""
    labels = tissues.image
    assert labels is not None
    skin = Skin.of_voxels(labels) if scan.mesh is None else Skin.of_mesh(scan.mesh)
    # Bz shows the current close by, which a large cell would distort.
    measured = scan.grid.to_world(np.argwhere(scan.mask & np.isfinite(scan.injections[0].bz)))
    finer = [*_about_electrodes(scan, skin, edge), (measured, edge)]
    mesh = mesh_labels(labels, edge_lengths(labels, edge, finer), rough=rough)
    wanted = tissues.sizes * labels.grid.spacing.prod()
    missing = wanted - np.bincount(np.asarray(mesh.tags), topology(mesh).measures, len(wanted) + 1)[1:]
    if len(lost := np.flatnonzero(missing > np.maximum(_LOST * wanted, _NOTABLE * wanted.sum()))):
        tags = np.append(np.asarray(mesh.tags), 0)[cells_at_voxels(mesh, labels.grid)]
        depths = ndimage.gaussian_filter(np.float32(labels.values == lost[0] + 1) * (tags != lost[0] + 1), 2)
        place = labels.grid.to_world(np.array(np.unravel_index(depths.argmax(), depths.shape)))
        raise InputError(
            f"it lost {missing[lost[0]] / wanted[lost[0]]:.0%} of label "
            f"{tissues.called(tissues.labels[lost[0]])}, as at {millimetres(place.round(4))}."
        )
    return mesh


def rough_copy(scan: Scan, tissues: Segmentation) -> LabelMesh:
    """The scan's mesh, turned into labels and meshed again with long edges. It keeps its groups."""
    mesh = scan.mesh
    assert mesh is not None
    labels = rasterised(mesh, np.asarray(tissues.cells), _ROUGH_VOXELS)
    rough = mesh_of_labels(
        scan, Segmentation(tissues.labels, labels), ROUGHER * usual_edge(labels), rough=True
    )
    skin, surface = Skin.of_mesh(mesh), topology(rough).surface
    nearest = KDTree(skin.centres).query(rough.points[surface].mean(axis=1))[1]
    return replace(rough, groups={name: surface[np.isin(nearest, own)] for name, own in skin.groups.items()})


def _about_electrodes(scan: Scan, skin: Skin, edge: float) -> list[tuple[np.ndarray, float]]:
    """Points, and how long the edges may be there."""
    finer = []
    for electrode in {each.electrode for injection in scan.injections for each in injection.connections}:
        if isinstance(electrode, Needle):
            finer.append((np.linspace(electrode.base, electrode.tip, 200), electrode.diameter / 2))
            continue
        shape = footprint(electrode, skin)
        centres, length = skin.centres[shape.facets], min(_AT_RIM * edge, shape.size / _ACROSS_PAD)
        beyond = 0 * centres[:, 0] if isinstance(electrode, MeshElectrode) else shape.beyond(centres)
        finer.append((centres[beyond < 0], _UNDER_PAD * edge))
        finer.append((centres[np.abs(beyond) < np.maximum(length / 2, skin.radii[shape.facets])], length))
    return [(points, max(length, _SHORTEST * edge)) for points, length in finer]
