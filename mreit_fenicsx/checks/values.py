"""The checks of single numbers and names."""

from numbers import Real

import numpy as np

from ..errors import InputError


def check_number(name: str, value: float | None, *, optional: bool = False, or_zero: bool = False) -> None:
    """Raise InputError unless the value is a positive, finite number, or else None or 0 if allowed."""
    if optional and value is None:
        return
    if not (isinstance(value, Real) and (0 < float(value) < np.inf or (or_zero and value == 0))):
        raise InputError(f"{name} is {value!r}. It must be a positive, finite number{', or 0' * or_zero}.")


def check_name(name: object) -> None:
    """Raise InputError unless it is None, or text that a message or a table can show as it is."""
    if name is not None and not (
        isinstance(name, str) and name.replace("\N{NO-BREAK SPACE}", " ").isprintable()
    ):
        raise InputError(f"name is {name!r}. Give one line of plain text.")
