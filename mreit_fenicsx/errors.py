"""The failures a user can expect. Under MPI each is raised on every rank."""

import warnings


class MreitError(Exception):
    """An expected failure, whose message is meant for the user."""


class InputError(MreitError, ValueError):
    """Bad input. The message names the file or key, the cause and the remedy."""


class TooLargeError(InputError, MemoryError):
    """The input is sound, as far as is known, but does not fit in memory."""


class ConvergenceError(MreitError, RuntimeError):
    """An iteration diverged or a linear solver failed, so there is no result."""


class MissingDependencyError(MreitError, ImportError):
    """DOLFINx or a system library is not installed. The message says how to get it."""


class InputWarning(UserWarning):
    """The input is usable, but was mended or looks doubtful."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def require_positive(name: str, value: float, *, or_zero: bool = False) -> None:
    """Raise `InputError` unless `value` is a finite, positive number."""
    if not (0 < value < float("inf") or (or_zero and value == 0)):
        raise InputError(
            f"{name} is {value}; give a finite number {'of at least' if or_zero else 'above'} 0."
        )
