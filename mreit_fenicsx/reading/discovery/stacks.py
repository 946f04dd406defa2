"""Files that each hold some slices of one image."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .names import without

if TYPE_CHECKING:
    from .inventory import Found


def stacks_among(images: "list[Found]") -> "Iterator[list[Found]]":
    """Groups of slices of one size and direction, whose names differ in their numbers alone.

    If each place has several, as for two injections, the first of each are one stack, and so on.
    """
    alike: dict[object, dict[object, list[Found]]] = defaultdict(lambda: defaultdict(list))
    for image in sorted(images, key=lambda found: (found.number, without(found.name))):
        if not image.bare:
            words = tuple(word for word in without(image.name) if not word.isdigit())
            steps = (image.grid.affine[:3, :2].round(6) + 0.0).tobytes()
            form = image.ending, image.header.part, image.sample.shape, image.grid.shape[:2], steps
            alike[words, form][image.place].append(image)
    for places in alike.values():
        if len(places) > 1 and len({len(same) for same in places.values()}) == 1:
            yield from map(list, zip(*places.values(), strict=True))
