"""How a difference in Bz counts: by its noise, and only as far as no stray field explains it."""

import numpy as np

from ...backend.fenicsx import MPI
from ...backend.linear import multiply
from ...backend.parallel import total, triangular_factor
from ...backend.space import Space
from ...errors import InputError
from ...problem.outline import Outline
from ...problem.samples import Samples
from ...scan.harmonics import StrayFields

# The model's error, as a part of the change of Bz over one sample. It is what lets clean data be fitted.
_MODEL_ERROR = 0.02
# The outline is known to a pixel, so there the error is the whole change. It fades over this many samples.
_RIM_DEPTH = 1.5


class Weighting:
    """The weights of all injections, whose Bz is roughly the nodal arrays `fields`. All is collective.

    The noise is the data's and the model's together. `freedom` counts the data left after the stray fields.
    """

    def __init__(self, space: Space, samples: Samples, outline: Outline, fields: list[np.ndarray]) -> None:
        self._space, self._samples = space, samples
        depths = outline.distance(samples.points) / samples.spacing
        slopes = self.slopes(fields)
        sums = total(space.comm, np.append(slopes.sum(axis=1), len(depths)))
        slopes = np.maximum(slopes, sums[:-1, None] / max(sums[-1], 1))
        model_error = (_MODEL_ERROR + np.exp(-depths / _RIM_DEPTH)) * samples.spacing * slopes
        self.weights = 1 / np.hypot(samples.noise, model_error)
        strays = StrayFields(outline.points, samples.spacing).at(samples.points)
        counts = total(space.comm, np.count_nonzero(self.weights, axis=1))
        if counts.min() < 1.5 * strays.shape[1]:
            raise InputError(
                f"Bz is known in only {counts.min():.0f} pixels, too few to tell it from a stray field. "
                "Check the mask and the roi, or use the method `fast`."
            )
        self._strays = [_orthonormal(space.comm, strays * weights[:, None]) for weights in self.weights]
        self.freedom = int(counts.sum()) - sum(basis.shape[1] for basis in self._strays)

    def __call__(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference in Bz_j, or columns of them, in noise levels and less the best stray field."""
        return self.without_strays(j, (difference.T * self.weights[j]).T)

    def without_strays(self, j: int, weighted: np.ndarray) -> np.ndarray:
        return weighted - self._strays[j] @ total(self._space.comm, self._strays[j].T @ weighted)

    def slopes(self, fields: list[np.ndarray]) -> np.ndarray:
        """|∇Bz| of each field at the samples."""
        space = self._space
        nodal = (space.to_nodes(np.linalg.norm(space.gradient(field), axis=0)) for field in fields)
        return np.array([multiply(self._samples.operator, values) for values in nodal])


def _orthonormal(comm: MPI.Comm, columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the numerical range of a tall matrix whose rows are spread over the ranks."""
    _, values, directions = comm.bcast(np.linalg.svd(triangular_factor(comm, columns), full_matrices=False))
    kept = values > 1e-8 * values[0]
    return columns @ (directions[kept].T / values[kept])
