"""Where the electrodes lie on a body."""

import numpy as np

from ..errors import InputError
from ..scan.electrode import Electrode
from ..scan.grid import Grid
from .phantoms import Pair, Phantom, sample


def electrode_pairs(phantom: Phantom, count: int | None, body: np.ndarray, grid: Grid) -> list[Pair]:
    """The phantom's own pairs, or opposite ones spread around `body` at half its height."""
    if phantom.electrodes:
        if count is not None and count > len(phantom.electrodes):
            raise InputError(
                f"injections is {count}, but the phantom lists {len(phantom.electrodes)} electrode pairs. "
                "List more, or none to have them placed."
            )
        return list(phantom.electrodes[:count])

    cells = np.argwhere(body)
    middle = (cells[:, 2].min() + cells[:, 2].max()) / 2
    section = grid.to_world(cells[abs(cells[:, 2] - middle) < 1])
    centre = section.mean(axis=0)
    if not sample(phantom.conductivity, centre[None], "conductivity")[0]:
        centre = section[np.linalg.norm(section - centre, axis=1).argmin()]

    volume = phantom.thickness is None
    diameter = np.ptp(section[:, :2], axis=0).mean()
    width = phantom.electrode_width or round(float(diameter) / 6, 5)
    height = (phantom.electrode_height or width) if volume else None
    distances = np.linspace(0, np.linalg.norm(grid.spacing * grid.shape), 2**15)

    def towards(angle: float) -> Electrode:
        ray = centre + distances[:, None] * [np.cos(angle), np.sin(angle), 0]
        in_view = np.all(
            abs(grid.to_index(ray) + 0.5 - np.divide(grid.shape, 2)) < np.divide(grid.shape, 2), 1
        )
        ray = ray[in_view]
        position = ray[sample(phantom.conductivity, ray, "conductivity") > 0][-1].round(5) + 0.0
        return Electrode(tuple(position[: 3 if volume else 2].tolist()), width, height)

    angles = phantom.angle + np.linspace(0, np.pi, count or 2, endpoint=False)
    return [(towards(angle + np.pi), towards(angle)) for angle in angles]
