"""The failures a user can expect. Under MPI each is raised on every rank."""


class MreitError(Exception):
    """An expected failure, whose message is meant for the user."""


class InputError(MreitError, ValueError):
    """Bad input. The message names the file or key, the cause and the remedy."""


class ConvergenceError(MreitError, RuntimeError):
    """An iteration diverged or a linear solver failed, so there is no result."""
