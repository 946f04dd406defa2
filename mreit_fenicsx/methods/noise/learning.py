"""The size and the range of smooth noise, by restricted maximum likelihood. All is collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...backend.fenicsx import MPI
from ...backend.parallel import on_root, total
from ...mri.smooth_noise import SmoothNoise
from .waves import Waves
from .whitening import needed_waves

# Twice the gain in log likelihood. With three parameters, white noise gains this once in 1000 scans at most.
_CLEAR = 16.0
_SHORTEST = 1.5  # samples: the shortest range that the waves can hold
_MOST_SLICES = 5  # to learn from. Each holds hundreds of ripples, and takes its time.
_EFFORT = 8  # The search's factorisations take as long as whitening this many times the slices.
_ALIKE = 0.2  # the correlation between two slices' ripples that chance seldom reaches


@dataclass(frozen=True, eq=False)
class Residual:
    """The `values` of one injection's difference, times its `weights`.

    They hold external fields too: any combination of the `rows`, whose coefficients have these `precisions`
    beforehand, which are 0 if they are free.
    """

    values: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    precisions: np.ndarray


def most_likely(
    comm: MPI.Comm,
    waves: Waves,
    residuals: Sequence[Residual],
    variances: Callable[[SmoothNoise], np.ndarray],
    start: SmoothNoise | None,
) -> tuple[SmoothNoise, float] | None:
    """The smooth noise, if the evidence for it is clear, and the white noise's variance over the weights'.

    That is at least 1. It is learnt too, so that white noise which was understated does not pass for smooth.
    `variances` gives those of the waves for a noise.
    """
    if not (guess := first_guess(comm, waves, residuals, variances)):
        return None
    likelihood, start = _Likelihood(comm, waves, residuals, variances), start or guess

    def noise(x: np.ndarray) -> SmoothNoise:
        # The power at low k is known best, and hardly depends on the range, so the search is in that.
        length = float(np.clip(start.range * np.exp(x[1]), _SHORTEST * waves.step, waves.extent / 2))
        size = float(start.size * np.exp(x[0]) * start.range / length)
        return SmoothNoise(size, length, min(float(abs(x[2])), 1.0))

    def search() -> tuple[SmoothNoise, float] | None:
        from scipy.optimize import minimize  # slow to import, and white noise never needs it

        first = np.array([0, 0, start.roughness]) + np.vstack([np.zeros(3), np.diag([0.3, 0.2, 0.1])])
        options = {"initial_simplex": first, "xatol": 0.1, "fatol": 1.0, "maxfev": 100}
        best = noise(
            minimize(lambda x: likelihood(noise(x))[0], first[0], method="Nelder-Mead", options=options).x
        )
        deviance, white = likelihood(best)
        if likelihood(SmoothNoise(0.0, best.range))[0] - deviance < _CLEAR:
            return None
        return SmoothNoise(best.size * white**0.5, best.range, best.roughness), white

    return on_root(comm, search)


def slices_alike(waves: Waves, ripples: np.ndarray) -> float:
    """The mean over the slices of the summed correlations of their `ripples` with those of all slices."""
    images = np.hstack([waves.images(own).reshape(len(waves.slices), -1) for own in ripples])
    products, apart = images @ images.T, waves.slices - waves.slices[:, None]
    powers = images**2 @ (images != 0).T  # of one slice, where the other has samples too
    alike = 1.0
    for gap in np.unique(apart[apart > 0]):
        pairs = apart == gap
        correlation = products[pairs].sum() / max(
            np.sqrt(powers[pairs].sum() * powers.T[pairs].sum()), 1e-300
        )
        if correlation < _ALIKE:
            break
        alike += 2 * correlation * pairs.sum() / len(images)
    return float(alike)


def first_guess(
    comm: MPI.Comm,
    waves: Waves,
    residuals: Sequence[Residual],
    variances: Callable[[SmoothNoise], np.ndarray],
) -> SmoothNoise | None:
    """The best of a table of sizes and ranges by Whittle's likelihood, which takes the waves as orthogonal.

    It is quick, and overstates the evidence, so white noise seldom gets further.
    """
    if waves.extent < 4 * _SHORTEST * waves.step:
        return None
    count, powers, gains, squares = needed_waves(np.ones_like(waves.k), 1), 0.0, 0.0, np.zeros(2)
    for own in residuals:
        left = own.values - (total(comm, own.rows @ own.values) / (1 + own.precisions)) @ own.rows
        powers += np.sum(waves.sums((own.weights * left)[:, None], count) ** 2, axis=(0, 2))
        gains += total(comm, own.weights @ own.weights)
        squares += total(comm, [left @ left, np.count_nonzero(own.weights)])
    blocks = len(residuals) * len(waves.slices)
    powers = powers / gains / max(squares[0] / squares[1], 1)
    best, most = None, _CLEAR / 2
    for length in np.geomspace(_SHORTEST * waves.step, waves.extent / 2, 16):
        shape = variances(SmoothNoise(1.0, length))[:count] * gains / blocks
        strengths = np.geomspace(0.03, 1e6, 40) / shape.max()
        expected = 1 + np.outer(strengths, shape)
        evidence = blocks * np.sum(powers * (1 - 1 / expected) - np.log(expected), axis=1)
        if evidence.max() > most:
            best, most = SmoothNoise(np.sqrt(strengths[evidence.argmax()]), length), evidence.max()
    return comm.bcast(best)


class _Likelihood:
    """That of the residuals in a few slices, with the ripples and the external fields integrated out."""

    def __init__(
        self,
        comm: MPI.Comm,
        waves: Waves,
        residuals: Sequence[Residual],
        variances: Callable[[SmoothNoise], np.ndarray],
    ) -> None:
        # At even steps through the samples, which favours the large slices.
        sizes = np.cumsum(waves.in_slices(np.ones(len(waves.slice_of))))
        chosen = np.unique(np.searchsorted(sizes, sizes[-1] * (np.arange(_MOST_SLICES) + 0.5) / _MOST_SLICES))
        within, count = (
            np.isin(waves.slice_of, chosen),
            needed_waves(np.ones_like(waves.k), _EFFORT * len(chosen)),
        )
        self._variances, self._slices, self._freedom, self._terms = variances, _EFFORT * len(chosen), 0.0, []
        for own in residuals:
            columns = np.column_stack([own.rows.T, own.values]) * within[:, None]
            # The ridge holds the fields that lie in other slices alone.
            squares = total(comm, columns.T @ columns) + np.diag(np.append(own.precisions, 0) + 1e-9)
            sums = waves.sums(own.weights[:, None] * columns, count)[chosen]
            self._terms.append((squares, sums, waves.products(own.weights, count, chosen)))
            free = np.linalg.eigvalsh(squares[np.ix_(*2 * [np.flatnonzero(own.precisions == 0)])]) > 1e-6
            self._freedom += total(comm, np.count_nonzero(own.weights[within])) - free.sum()

    def __call__(self, noise: SmoothNoise) -> tuple[float, float]:
        """−2 ln of it, and the white noise's variance, of which `noise` is taken in units. On one rank."""
        variances, log_determinant, chi_square = self._variances(noise), 0.0, 0.0
        for squares, sums, products in self._terms:
            count = needed_waves(variances * products[:, 0, 0].max(), self._slices)
            sizes, left = np.sqrt(variances[:count, None]), squares.copy()
            for own, product in zip(sums, products, strict=True):
                matrix = sizes * product[:count, :count] * sizes.T
                matrix.flat[:: count + 1] += 1
                factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
                explained = linalg.solve_triangular(
                    factor, sizes * own[:count], lower=True, check_finite=False
                )
                left -= explained.T @ explained
                log_determinant += 2 * np.log(factor.diagonal()).sum()
            fields, shares = left[:-1, :-1], left[:-1, -1]
            log_determinant += np.linalg.slogdet(fields)[1]
            chi_square += left[-1, -1] - shares @ np.linalg.solve(fields, shares)
        white = max(float(chi_square / self._freedom), 1.0)
        return chi_square / white + self._freedom * np.log(white) + log_determinant, white
