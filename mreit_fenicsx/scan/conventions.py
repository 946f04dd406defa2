"""How diffusion software stores a symmetric tensor as six numbers."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..messages import suggestion
from .layout import Layout

ORDERS = {"mrtrix": "xx yy zz xy xz yz", "fsl": "xx xy xz yy yz zz", "dipy": "xx xy yy xz yz zz"}
FLIPS = (None, "x", "y", "z")


@dataclass(frozen=True)
class Convention:
    """A program's order and frame. `flip` is an axis of that frame that its gradient table had mirrored.

    The methods take `axes`, whose columns are the directions in the world of the file's voxel axes.
    """

    name: str = "mrtrix"
    flip: str | None = None

    def __post_init__(self) -> None:
        if self.name not in ORDERS:
            raise InputError(f"the convention '{self.name}' is unknown. {suggestion(self.name, ORDERS)}")
        if self.flip not in FLIPS:
            raise InputError(f'flip is {self.flip!r}. Give "x", "y" or "z".')

    def __str__(self) -> str:
        return f'convention = "{self.name}"' + (f', flip = "{self.flip}"' if self.flip else "")

    def tensors(self, components: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Stored numbers (..., 6) as tensors (..., 3, 3) in world axes."""
        rows, columns = self._indices
        units = np.zeros((6, 3, 3))
        units[range(6), rows, columns] = units[range(6), columns, rows] = 1
        frame = self._frame(axes)
        return np.tensordot(components, frame @ units @ frame.T, 1)

    def components(self, tensors: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Tensors (..., 3, 3) in world axes as the stored numbers (..., 6)."""
        rows, columns = self._indices
        inverse = np.linalg.inv(self._frame(axes))
        return np.tensordot(tensors, np.einsum("ci,cj->ijc", inverse[rows], inverse[columns]), 2)

    @property
    def _indices(self) -> np.ndarray:
        return np.array([["xyz".index(axis) for axis in pair] for pair in ORDERS[self.name].split()]).T

    def _frame(self, axes: np.ndarray) -> np.ndarray:
        frame = np.eye(3) if self.name == "mrtrix" else axes
        # FSL's voxel axes are always left-handed: it mirrors the first if the file's are not.
        if self.name == "fsl" and np.linalg.det(axes) > 0:
            frame = frame * [-1, 1, 1]
        return frame * [-1 if axis == self.flip else 1 for axis in "xyz"]


def voxel_axes(layout: Layout) -> np.ndarray:
    """The directions in the world of a file's three axes, as columns."""
    steps = layout.affine[:3, :3]
    return steps / np.linalg.norm(steps, axis=0)
