"""A rigid motion of a body."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from ..scan.body import BodyMesh, Volume
from ..scan.grid import Grid
from .topology import rigidly_moved


@dataclass(frozen=True, eq=False)
class Pose:
    """A `turn`, as a rotation vector about a `centre`, and then a `shift`."""

    centre: np.ndarray = field(default_factory=lambda: np.zeros(3))
    turn: np.ndarray = field(default_factory=lambda: np.zeros(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))

    @property
    def moves(self) -> bool:
        return bool(self.turn.any() or self.shift.any())

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self._matrix.T + self.centre + self.shift

    def undone(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre - self.shift) @ self._matrix + self.centre if self.moves else points

    def of_point(self, point: tuple[float, ...]) -> tuple[float, ...]:
        """One with no z is taken at the centre's."""
        return tuple(self(np.append(point, self.centre[2])[:3])[: len(point)].tolist())

    def of_body(self, body: Volume | BodyMesh) -> Volume | BodyMesh:
        if not self.moves:
            return body
        if isinstance(body, BodyMesh):
            return rigidly_moved(body, self(body.points))
        affine = body.grid.affine.copy()
        affine[:3] = np.column_stack([self._matrix @ affine[:3, :3], self(affine[:3, 3])])
        return Volume(body.values, Grid(body.grid.shape, affine))

    @property
    def _matrix(self) -> np.ndarray:
        return Rotation.from_rotvec(self.turn).as_matrix()
