"""The nodes and elements of MSH 2, as SimNIBS writes them, read as whole arrays."""

from collections.abc import Iterator

import numpy as np

from .elements import Block, point_rows

# By Gmsh's element type: the shape, its corners, and all its nodes. These are the first and second orders.
_TYPES = {
    15: ("point", 1, 1),
    1: ("line", 2, 2),
    8: ("line", 2, 3),
    2: ("triangle", 3, 3),
    9: ("triangle", 3, 6),
    4: ("tetrahedron", 4, 4),
    11: ("tetrahedron", 4, 10),
}


class UnusualElementError(Exception):
    """The file has an element that only Gmsh knows."""


def parse_msh2(nodes: memoryview, elements: memoryview, order: str | None) -> tuple[np.ndarray, list[Block]]:
    """The points and blocks of the two sections, which are text, or else binary in this byte `order`."""
    count, body = _counted(nodes)
    if order:
        records = np.frombuffer(body, [("number", f"{order}i4"), ("point", f"{order}f8", 3)], count)
        numbers, points = records["number"], records["point"].astype(float)
    else:
        table = np.fromstring(bytes(body), sep=" ").reshape(count, 4)
        numbers, points = table[:, 0].astype(int), table[:, 1:]
    rows = point_rows(numbers)

    count, body = _counted(elements)
    if order:
        runs = _binary_runs(np.frombuffer(body, f"{order}i4", len(body) // 4))
    else:
        runs = _text_runs(np.fromstring(bytes(body), int, sep=" "))
    blocks = []
    for kind, tag_count, run in runs:
        shape, corners, _ = _TYPES[kind]
        physical = np.abs(run[:, 0]) if tag_count else np.zeros(len(run), int)
        blocks.append(Block(shape, rows(run[:, tag_count : tag_count + corners]), physical))
    if sum(len(block.tags) for block in blocks) != count:
        raise ValueError(f"it does not hold the {count} elements that it announces")
    return points, blocks


def _counted(section: memoryview) -> tuple[int, memoryview]:
    line = bytes(section[:64]).partition(b"\n")[0]
    return int(line), section[len(line) + 1 :]


def _text_runs(words: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """The type, the number of tags, and the tags and nodes, of each run of like elements."""
    while len(words):
        _, kind, tag_count = words[:3].tolist()
        run = _alike(words, 3 + _width(kind, tag_count), slice(1, 3))
        yield kind, tag_count, run[:, 3:]
        words = words[run.size :]


def _binary_runs(words: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """The runs of a binary file. SimNIBS has one header for each type, and Gmsh one for each element."""
    while len(words):
        kind, count, tag_count = words[:3].tolist()
        width = 1 + _width(kind, tag_count)
        run = _alike(words, 3 + max(count, 0) * width, slice(0, 3))
        yield kind, tag_count, run[:, 3:].reshape(-1, width)[:, 1:]
        words = words[run.size :]


def _width(kind: int, tag_count: int) -> int:
    if kind not in _TYPES or tag_count < 0:
        raise UnusualElementError
    return tag_count + _TYPES[kind][2]


def _alike(words: np.ndarray, width: int, header: slice) -> np.ndarray:
    """The leading rows of this `width` that share their `header`."""
    rows = words[: len(words) // width * width].reshape(-1, width)
    if not len(rows):
        raise ValueError("it ends within an element")
    checked = 1
    while checked < len(rows):  # in doubling steps, so that short runs cost little
        other = (rows[checked : 2 * checked, header] != rows[0, header]).any(axis=1)
        if other.any():
            return rows[: checked + other.argmax()]
        checked *= 2
    return rows
