"""Helpers for what the user is told about their input."""

import difflib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .errors import InputError, InputWarning, warn

_SHOWN: ContextVar[Callable[[np.ndarray], np.ndarray]] = ContextVar("shown", default=np.asarray)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages of InputWarnings instead of showing them. The list is filled on leaving."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield messages
    for warning in caught:
        if warning.category is not InputWarning:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif str(warning.message) not in messages:
            messages.append(str(warning.message))


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Begin the InputErrors and InputWarnings of a block with the file or key they concern."""
    try:
        with collected_warnings() as messages:
            yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__
    for message in messages:
        warn(f"{subject}: {message}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    nearest = nearest or [candidate for candidate in names if name and name.lower() in candidate]
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {', '.join(names.values())}." if names else "There are none."


def kind_of(value: object) -> str:
    """What a value is, for a message that refuses it: 'a list', 'an array', 'None' or a file's name."""
    if value is None or isinstance(value, str | os.PathLike):
        return "None" if value is None else f"the text '{printable(value)[:80]}'"
    name = "array" if isinstance(value, np.ndarray) else type(value).__name__
    return f"{'an' if name[0].lower() in 'aeiou' else 'a'} {name}"


def printable(text: object) -> str:
    """The text as one line, with escapes for what would act on a terminal or end a comment."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


@contextmanager
def positions_shown(convert: Callable[[np.ndarray], np.ndarray]) -> Iterator[None]:
    """In this block `millimetres` shows each position as `convert` gives it."""
    token = _SHOWN.set(convert)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def millimetres(position: Iterable[float] | np.ndarray, uncertainty: float | None = None) -> str:
    """A position in metres, as text such as '(1.5, -20) mm' in the frame of the user's files.

    An `uncertainty` follows it, with two digits, and the position is rounded to the same place.
    """
    point = np.array(list(position), float)
    text = sizes(shown := _SHOWN.get()(point))
    if uncertainty is not None:
        spread = matched_digits(1e3 * uncertainty, 1e3 * uncertainty)[1]
        places = len(spread.partition(".")[2]) if uncertainty else 3
        text = f"({', '.join(f'{round(1e3 * x, places) + 0.0:.{places}f}' for x in shown)}) mm ± {spread} mm"
    return text.replace("nan", "any" if np.isfinite(point).all() else "nan")


def matched_digits(value: float, uncertainty: float) -> tuple[str, str]:
    """A value and its uncertainty as text, such as '0.312' and '0.045'. The smaller has two digits."""
    if not 0 < uncertainty < np.inf:
        return f"{value:.4g}", "∞" if uncertainty else "0"
    # Round-off in values that are all equal must not ask for sixteen digits.
    smaller = max(min(uncertainty, abs(value) or np.inf), 1e-5 * abs(value))
    places = 1 - int(np.floor(np.log10(float(f"{smaller:.2g}"))))
    first, second = (f"{round(x, places):.{max(places, 0)}f}" for x in (value, uncertainty))
    return first, second


def with_uncertainty(value: float, uncertainty: float) -> str:
    """A value as text, such as '0.312 ± 0.045'. An uncertainty of 0 is left out."""
    return " ± ".join(matched_digits(value, uncertainty)[: 1 + bool(uncertainty)])


def sizes(lengths: Iterable[float] | np.ndarray) -> str:
    """Lengths in metres, as text such as '(1.5, 2) mm'."""
    return "(" + ", ".join(f"{round(1e3 * length, 3) + 0.0:g}" for length in lengths) + ") mm"
