"""What the input decks of Abaqus and Nastran share: included files, and nodes in systems of their own."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...messages import about
from ..paths import resolve
from ..text import read_text
from .elements import MAX_BYTES

DEEPEST = 5  # Abaqus' own limit on files within files, which also ends a loop of them


def deck_text(
    path: Path, include: re.Pattern[str], prepare: Callable[[str], str] = str, depth: int = 0
) -> str:
    """The text, with each match of `include` replaced by that of the file in its first group.

    Each file's text passes through `prepare` first.
    """

    def included(found: re.Match[str]) -> str:
        name = found[1].strip().strip("\"'")
        with about(name):
            if depth == DEEPEST:
                raise InputError(f"files include each other over {DEEPEST} deep. Export the mesh in one.")
            return deck_text(resolve(path.parent, name), include, prepare, depth + 1)

    size = min(path.stat().st_size, MAX_BYTES) if path.is_file() else 0
    return include.sub(included, prepare(read_text(path, "an input deck", size)))


def cartesian(coordinates: np.ndarray, kind: str) -> np.ndarray:
    """Points (n, 3) from a system that is "R"ectangular, "C"ylindrical or "S"pherical, in degrees."""
    r, (first, second) = coordinates[:, 0], np.radians(coordinates[:, 1:].T)
    if kind == "C":
        return np.column_stack([r * np.cos(first), r * np.sin(first), coordinates[:, 2]])
    if kind == "S":  # the first angle is from the z axis
        across = r * np.sin(first)
        return np.column_stack([across * np.cos(second), across * np.sin(second), r * np.cos(first)])
    return coordinates


def axes_from(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Right-handed unit vectors as rows: along `first`, towards `second`, and across both."""
    across = np.cross(first, second)
    if not np.linalg.norm(across) > 1e-9 * np.linalg.norm(first) * np.linalg.norm(second):
        raise InputError("the points of a coordinate system lie on one line. Correct them.")
    axes = np.array([first, np.cross(across, first), across])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
