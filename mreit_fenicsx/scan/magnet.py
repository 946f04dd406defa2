"""The turn between the files' world frame and the magnet's, in which B0 points along +z."""

import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..messages import positions_shown
from .grid import Grid


@dataclass(frozen=True)
class Magnet:
    """B0 points along `b0_direction` in the files' frame. A scan is solved in the magnet's.

    Reading turns all geometry `inward`, and whatever is written or shown is turned `outward` again.
    """

    b0_direction: tuple[float, ...] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        if np.shape(self.b0_direction) != (3,) or not 0 < np.linalg.norm(self.b0_direction) < np.inf:
            raise InputError(
                f"b0_direction is {list(self.b0_direction)}. Give a direction, such as [0, 1, 0]."
            )

    @cached_property
    def turn(self) -> np.ndarray:
        """The smallest rotation that takes B0 to +z. From −z it is the one about x."""
        x, y, z = np.divide(self.b0_direction, np.linalg.norm(self.b0_direction))
        u, v = np.divide([x, y], np.hypot(x, y)) if x or y else (0.0, 1.0)
        return np.array(
            [
                [1 - (1 - z) * u * u, (z - 1) * u * v, -x],
                [(z - 1) * u * v, 1 - (1 - z) * v * v, -y],
                [x, y, z],
            ]
        )

    @property
    def turned(self) -> bool:
        """Whether the two frames differ."""
        return bool(self.turn[2, 2] < 1)

    @property
    def along_z(self) -> bool:
        """Whether B0 lies along ±z, so that x and y alone fix a point of a slice."""
        return not self.turn[2, :2].any()

    @property
    def names(self) -> list[str]:
        """The magnet's three coordinates in terms of the files', such as "-z" or "0.6y + 0.8z"."""
        terms = (
            " + ".join(f"{a:g}{name}" for a, name in zip(row, "xyz", strict=True) if a)
            for row in self.turn.round(2)
        )
        return [re.sub(r"(?<![\d.])1(?=[xyz])", "", text).replace("+ -", "- ") for text in terms]

    def inward(self, vectors: ArrayLike) -> np.ndarray:
        """Positions or vectors (..., 3) of the files' frame in the magnet's, or (..., 2) if `along_z`."""
        vectors = np.asarray(vectors)
        if (count := vectors.shape[-1]) == 2 and not self.along_z:
            raise InputError("B0 is not along z, so x and y do not fix a point. Give x, y and z.")
        return vectors @ self.turn[:count, :count].T if self.turned else vectors

    def outward(self, vectors: ArrayLike) -> np.ndarray:
        """Vectors of the magnet's frame in the files'. Unless `along_z`, (..., 2) becomes (..., 3)."""
        vectors = np.asarray(vectors)
        count = vectors.shape[-1]
        return vectors @ self.turn[:count, : count if self.along_z else 3] if self.turned else vectors

    def inward_tensors(self, tensors: np.ndarray) -> np.ndarray:
        return self.turn @ tensors @ self.turn.T if self.turned else tensors

    def outward_tensors(self, tensors: np.ndarray) -> np.ndarray:
        return self.turn.T @ tensors @ self.turn if self.turned else tensors

    def outward_grid(self, grid: Grid) -> Grid:
        """The same voxels in the files' frame, for writing and drawing only: it is not canonical."""
        return Grid(grid.shape, np.vstack([self.outward(grid.affine[:3].T).T, (0, 0, 0, 1)]))

    def shown(self) -> AbstractContextManager[None]:
        """A block whose messages give positions in the files' frame."""
        return positions_shown(self._shown)

    def _shown(self, point: np.ndarray) -> np.ndarray:
        if point.shape not in ((2,), (3,)):
            return point
        shown = self.outward(point)
        # The place along B0 of a point in the plane is open.
        return shown if len(shown) == len(point) else np.where(abs(self.turn[2]) == 1, np.nan, shown)


UNTURNED = Magnet()
