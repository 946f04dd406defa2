from dataclasses import replace

import numpy as np
import pytest

from mreit_fenicsx.errors import InputError
from mreit_fenicsx.scan.body import BodyMesh
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.scan.injection import Injection
from mreit_fenicsx.scan.scan import Scan

GRID = Grid.centred((24, 24, 4), (1e-3, 1e-3, 2e-3))
X, Y, Z = np.moveaxis(GRID.centres(), -1, 0)
MASK = (abs(X) < 0.01) & (abs(Y) < 0.01)  # a box 20 mm wide and 8 mm tall
LEFT, RIGHT = Electrode((-0.01, 0), 0.004), Electrode((0.01, 0), 0.004)
SQUARE = BodyMesh(
    0.01 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]),
    np.array([[0, 1, 2], [0, 2, 3]]),
    {
        name: np.array([edge])
        for name, edge in {"Left": (3, 0), "West": (0, 3), "Right": (1, 2), "Cut": (0, 2)}.items()
    },
)
MESHED = {"mesh": SQUARE, "thickness": 0.01}


def build(scan=(), injection=()):
    injections = (replace(Injection(0.01, LEFT, RIGHT, 1e-6 * X), **dict(injection)),)
    return Scan(**{"grid": GRID, "mask": MASK, "injections": injections, "background": 0.5} | dict(scan))


@pytest.mark.parametrize(
    ("scan", "source"),
    [
        ({}, Electrode((-0.0115, 0), 0.004)),  # a little off the surface
        ({}, Electrode((-0.01, 0), 1e-4)),  # narrower than a voxel
        ({}, Electrode((0, 0, 0.004), 0.004, 0.001)),  # on the lid
        ({}, Electrode((0.01, 0.004), 0.004)),  # next to its partner
        ({"thickness": 0.01}, Electrode((-0.01, 0, 0.5), 0.004, 0.001)),  # z means nothing in 2D
        (MESHED, "Left"),
    ],
)
def test_electrodes_that_touch_the_body(scan, source):
    assert build(scan, {"source": source}).injections[0].source == source


def test_only_the_measured_slices_of_a_stack_need_contact():
    tapered = {"mask": MASK & ((Z < 0.002) | (abs(X) < 0.005)), "thickness": 0.01}
    with pytest.raises(InputError, match=r"source .* 5.02 mm from the mask's outline in slice 3"):
        build(tapered)
    assert build(tapered, {"bz": np.where(Z < 0.002, X, np.nan)}).thickness == 0.01


@pytest.mark.parametrize(
    ("scan", "injection", "message"),
    [
        ({"mask": MASK[1:]}, {}, "mask has shape"),
        ({"mask": MASK * abs(X)}, {}, "mask has .* values beside 0"),
        ({"mask": MASK & False}, {}, "mask is empty"),
        ({"roi": MASK & False}, {}, "roi is empty"),
        ({"roi": ~MASK}, {}, "roi lies wholly outside"),
        ({"grid": Grid(GRID.shape, GRID.affine * [-1, 1, 1, 1])}, {}, "right-handed"),
        ({"thickness": 0}, {}, "thickness is 0"),
        ({"background": np.nan}, {}, "background is nan"),
        ({"background": None}, {}, "only up to a factor"),
        ({"injections": ()}, {}, "no injection"),
        ({}, {"current": -0.01}, "injection 1: current is -0.01"),
        ({}, {"voltage": np.inf}, "voltage is inf"),
        ({}, {"bz": X[..., 0]}, "bz has shape"),
        ({}, {"bz": np.where(MASK, np.nan, X)}, "no value inside the mask"),
        ({}, {"bz": np.where(X > 0, np.inf, X)}, "infinite"),
        ({}, {"noise": X}, "noise is negative"),
        ({}, {"source": Electrode((-0.03, 0), 0.004)}, r"source at \(-30, 0\) mm is 20 mm from"),
        ({}, {"sink": Electrode((0, 0), 0.004)}, "sink .* is 10 mm from"),
        ({}, {"source": Electrode((-0.01, 0, 0.02), 0.004, 0.004)}, "too far"),
        ({}, {"source": Electrode((-0.01, 0), 0.004, 0.004)}, "needs a z coordinate"),
        ({}, {"source": Electrode((-0.01,), 0.004)}, "source: the position"),
        ({}, {"source": Electrode((-0.01, 0), 0.0)}, "source: width is 0"),
        ({}, {"source": Electrode((0.01, 0.002), 0.004)}, "source and sink overlap"),
        ({}, {"source": "Left"}, "needs a mesh"),
        ({"mesh": SQUARE}, {}, "needs tetrahedra"),
        (MESHED, {"source": "left"}, "Did you mean 'Left'"),
        (MESHED, {"source": "Cut"}, "inside the mesh"),
        (MESHED, {"source": "Left", "sink": "West"}, "overlap"),
        (MESHED, {"source": Electrode((-0.05, 0), 0.004)}, "from the mesh's surface"),
    ],
)
def test_a_wrong_scan_is_refused(scan, injection, message):
    with pytest.raises(InputError, match=message):
        build(scan, injection)
