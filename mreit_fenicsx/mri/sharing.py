"""Work on images that several ranks can share."""

from collections.abc import Callable, Iterable
from typing import Any

# Like `map`, which is the one for a single process. Under MPI, every rank calls it and gets all the values.
type Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
