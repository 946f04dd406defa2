"""The tags of elements, in formats that keep them as one of any number of arrays."""

import re
from typing import Any

import numpy as np

from ...messages import warn
from .elements import Block, Elements

_TAGS = re.compile(
    r"physical|:ref|:index|tag|marker|label|region|material|domain|tissue|entityid|name_to_read"
)
_NOT_TAGS = re.compile(r"geometrical|^vtk|global|original|partition|rank")


def tagged(
    points: np.ndarray, found: list[tuple[Block, dict[str, np.ndarray]]], fields: dict[str, Any]
) -> Elements:
    """The elements of blocks that were `found` with these arrays, in a file with these `fields`."""
    blocks = []
    for block, data in found:
        name = _tag_array([arrays for other, arrays in found if other.dimension == block.dimension])
        blocks.append(block._replace(tags=data[name].ravel().clip(0).astype(int)) if name in data else block)
    # Files converted from Gmsh keep its names as pairs of a tag and a dimension.
    pairs = {name: np.ravel(value) for name, value in fields.items() if np.size(value) == 2}
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs.items()}
    return Elements(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]), blocks, names)


def _tag_array(data: list[dict[str, np.ndarray]]) -> str:
    """Which of the arrays on elements of one dimension holds their tags, or '' if none can be told to."""
    whole = {
        name
        for arrays in data
        for name, values in arrays.items()
        if values.size == len(values) and not _NOT_TAGS.search(name.lower())
        if (np.abs(values) < 2**31).all() and (values == np.rint(values)).all()
        if len(np.unique(values)) < len(values) or _TAGS.search(name.lower())  # not the elements' own numbers
    }
    likely = sorted({name for name in whole if _TAGS.search(name.lower())} or whole)
    if len(likely) > 1:
        warn(f"the arrays {' and '.join(likely)} could each be its tags, so none was used. Keep one of them.")
    return likely[0] if len(likely) == 1 else ""
