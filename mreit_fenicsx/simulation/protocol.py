"""How a body is scanned: the current, the noise and the slices."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ..errors import InputError
from ..scan.grid import Grid


@dataclass(frozen=True)
class Slices:
    """A few separate slices through a simulated volume.

    Args:
        count: how many there are.
        tilt: by which they are turned about the image's first axis, in radians.
        spacing: from the centre of one to that of the next, in m.
        thickness: of each, in m.
        height: the z of the stack's middle, in m. By default it is that of the centre of the MR signal.
    """

    count: int = 3
    tilt: float = np.pi / 18
    spacing: float = 15e-3
    thickness: float = 3e-3
    height: float | None = None

    def __post_init__(self) -> None:
        require_count("slices", self.count, 1, 2048)
        require_within("the tilt", self.tilt, -np.pi / 4, np.pi / 4, "degrees", np.pi / 180)
        require_within("the slices' spacing", self.spacing, 1e-4, 0.1, "mm", 1e-3)
        require_within("the slices' thickness", self.thickness, 1e-4, self.spacing, "mm", 1e-3)
        if self.height is not None:
            require_within("the slices' height", self.height, -10, 10, "mm", 1e-3)

    def grid(self, view: Grid, height: float) -> Grid:
        """Lay the slices out.

        Args:
            view: a grid whose pixels they take.
            height: the z of their middle in m, if they have none of their own.

        Returns:
            The grid of the slices.
        """
        shape = (*view.shape[:2], self.count)
        cos, sin = np.cos(self.tilt), np.sin(self.tilt)
        axes = view.affine[:3, :3] / view.spacing @ [[1, 0, 0], [0, cos, -sin], [0, sin, cos]]
        centre = view.to_world((np.array(view.shape) - 1) / 2)
        centre[2] = height if self.height is None else self.height
        affine = np.eye(4)
        affine[:3, :3] = axes * [*view.spacing[:2], self.spacing]
        affine[:3, 3] = centre - affine[:3, :3] @ (np.array(shape) - 1) / 2
        return Grid(shape, affine)


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """What `simulate` does with a phantom unless it is told otherwise."""

    current: float = 10e-3
    noise: float = 0.5e-9
    pixels: int | None = None
    slices: Slices | None = None
    label_size: float | None = None


def human_protocol(field_of_view: tuple[float, ...], label_size: float | None = None) -> Protocol:
    """The protocol of a head: 1 mA, 0.1 nT, and three tilted slices with pixels of 2 mm."""
    pixels = max(32, round(max(field_of_view[:2]) / 2e-3))
    return Protocol(current=1e-3, noise=0.1e-9, pixels=pixels, slices=Slices(), label_size=label_size)


def require_count(name: str, count: object, least: int, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and least <= int(count) <= most):
        raise InputError(f"{name} is {count!r}. Give a whole number from {least} to {most}.")


def require_within(name: str, value: object, least: float, most: float, unit: str, size: float) -> None:
    """Raise InputError unless the SI `value` is in range. The message is in a `unit` of that `size`."""
    if not (isinstance(value, Real) and least <= float(value) <= most):
        shown = f"{float(value) / size:g}" if isinstance(value, Real) else repr(value)
        raise InputError(f"{name} is {shown} {unit}. Give from {least / size:g} to {most / size:g} {unit}.")
