"""What the fits solve: data = Bz of the body's current + an external field + noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.fenicsx import MPI
from ..problem.samples import Samples
from .interfaces import BzModel


@dataclass(frozen=True, eq=False, kw_only=True)
class ExternalField:
    """All of one injection's Bz that is not the body's, at this rank's samples.

    It is `known`, plus any combination of the columns of `free`, plus one of the columns of `likely` whose
    coefficients are independent and standard normal.
    The `possible` columns are free too, where the data need them.
    """

    known: np.ndarray
    free: np.ndarray
    likely: np.ndarray
    possible: np.ndarray


@dataclass(frozen=True, eq=False)
class BzEquation:
    """`depths` is how far below the body's surface each sample lies.

    Where the body has parts far from all samples, `links` (2, n) pairs those that are neighbours in a slice.
    """

    comm: MPI.Comm
    model: BzModel
    samples: Samples
    external: Sequence[ExternalField]
    depths: np.ndarray
    links: np.ndarray | None = None
