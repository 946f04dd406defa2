"""A picture that cannot be drawn must not cost the result beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import MreitError, warn


@contextmanager
def optional_picture(path: Path, warnings: list[str] | None = None) -> Iterator[Path]:
    """If the block fails, `path` is removed. A warning is issued, and added to the report's `warnings`."""
    try:
        yield path
    except Exception as error:
        path.unlink(missing_ok=True)
        cause = error if isinstance(error, MreitError) else f"{type(error).__name__}: {error}"
        text = f"{path.name} was not drawn. {cause}"
        if warnings is not None:
            warnings.append(text)
        warn(text)
