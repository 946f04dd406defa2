"""How a difference in Bz counts: by its noise, and only as far as no external field explains it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..backend.fenicsx import MPI
from ..backend.parallel import extremes, total, triangular_factor
from ..errors import InputError
from ..forward.equation import BzEquation
from ..mri.smooth_noise import SmoothNoise
from .high_pass import HighPass
from .noise.learning import Residual, first_guess, most_likely, slices_alike
from .noise.waves import Waves
from .noise.whitening import Whitening

type Filter = Callable[[np.ndarray], np.ndarray]

# The model's error, as a part of the change of Bz over one sample. It is what lets clean data be fitted.
_MODEL_ERROR = 0.02
# The outline is known to a pixel, so there the error is the whole change. It fades over this many samples.
_RIM_DEPTH = 1.5
# In the image of a volume, this brings the misfit of random torsos to 1, and lets their fat show.
_RIM_DEPTH_IN_VOLUME = 1.0
_NEGLIGIBLE = 0.1  # noise levels, of a likely field over all samples together
_CACHED = 500_000  # numbers
_EVIDENT, _CLEAR = 0.015, 50.0  # of the range of Bz, and noise levels over all samples together
# The error of broad features rises above the noise at a wave number of √(this · sensitivity) per sample.
_FAR_ERROR, _CUTOFF = 0.006, 0.25
_BEYOND_MODEL = 1.5  # Bodies with many edges leave ripples of up to about the typical error of the model.
_BEYOND_MODEL_IN_VOLUME = 4.0  # With the body beyond their slab unknown, random torsos leave up to 3.
_SETTLED = 0.15  # in the logarithms of size and range, which a few hundred ripples tell no better


class Weighting:
    """The weights of all injections, for about the conductivity last solved for. All is collective.

    The noise is the data's and the model's together. `data` is Bz less the external field that is known.
    `freedom` counts the data that the rest of it leaves. `sensitivity` is by how many noise levels a typical
    sample changes with a unit of ln σ over its own width. When `imaging` a body whose far parts are hardly
    known, broad features count less. The noise starts with the smooth part that the samples' `scatter`
    shows, and else is white until one is learnt or set.
    """

    def __init__(self, equation: BzEquation, *, imaging: bool = False) -> None:
        self._comm, samples = equation.comm, equation.samples
        self.data = samples.bz - [field.known for field in equation.external]
        depths, slopes = equation.depths / samples.spacing, equation.model.slopes()
        sums = total(self._comm, np.append(slopes.sum(axis=1), len(depths)))
        floored = np.maximum(slopes, sums[:-1, None] / max(sums[-1], 1))
        volume = imaging and equation.links is not None
        rim = np.exp(-depths / (_RIM_DEPTH_IN_VOLUME if volume else _RIM_DEPTH))
        model_error = (_MODEL_ERROR + rim) * samples.spacing * floored
        self._model_error = _MODEL_ERROR * samples.spacing * sums[:-1].mean() / max(sums[-1], 1)
        self.weights = 1 / np.hypot(samples.noise, model_error)
        counts = total(self._comm, np.count_nonzero(self.weights, axis=1))
        if counts.min() < 1.5 * equation.external[0].free.shape[1]:
            raise InputError(
                f"Bz is known in only {counts.min():.0f} pixels, too few to tell it from a stray field. "
                "Check the mask and the roi, or use the method `fast`."
            )
        s = samples.spacing * np.linalg.norm(self.weights * slopes, axis=0)
        logs, count = total(self._comm, [np.log(s[s > 0]).sum(), np.count_nonzero(s)])
        self.sensitivity = float(np.exp(logs / count))
        self._passes: list[Filter] = [_unchanged] * len(self.weights)
        self._cutoff = 0.0
        if imaging and equation.links is not None:
            cutoff = min(_CUTOFF, np.sqrt(_FAR_ERROR * self.sensitivity))
            self._passes = [HighPass(self._comm, equation.links, weights, cutoff) for weights in self.weights]
            self._cutoff = cutoff / samples.spacing
        self._samples, self._external, self._count = samples, equation.external, counts.sum()
        self._smooth: SmoothNoise | None = None
        self._white = 1.0  # the white noise's variance over that which the weights stand for
        self._whitenings: Sequence[Filter] = [_unchanged] * len(self.weights)
        self._modes = self._white_modes = self._external_modes()
        self._repeated: tuple[SmoothNoise | None, float] = None, 1.0
        if samples.scatter is not None and self.learn_noise(samples.scatter):
            self._repeated = self._smooth, self._white

    @property
    def smooth_noise(self) -> SmoothNoise | None:
        """The noise's smooth part, or None if it is white. It may be set."""
        return self._smooth

    @smooth_noise.setter
    def smooth_noise(self, noise: SmoothNoise | None) -> None:
        self._assume(noise)

    def learn_noise(self, differences: np.ndarray) -> bool:
        """Learn the smooth noise from data less model (injections, samples). Say if the weighting changed.

        If it did, fit again and call this again. External fields in the differences do no harm. A model
        with many unknowns has absorbed some of the noise: give the differences from one draw of its
        posterior, and not from its best fit, and the rounds are those of expectation maximisation.
        If they show none, that of the repeats holds.
        """
        before = self._smooth
        found = most_likely(self._comm, self._waves, self._residuals(differences), self._variances, before)
        if found is None:
            repeated, self._white = self._repeated
            if before is not repeated:
                self._assume(repeated)
            return before is not repeated
        noise, self._white = found
        if before is not None and noise.is_near(before, _SETTLED):
            return False
        self._assume(noise)
        if (alike := slices_alike(self._waves, self.ripples(differences))) > 1:
            self._assume(replace(noise, slices=alike))
        return True

    def guess_noise(self, differences: np.ndarray) -> SmoothNoise | None:
        """A quick guess at any smooth noise in the differences that exceeds the model's error.

        That error is smooth too where a body has many edges, and is counted already.
        """
        guess = first_guess(self._comm, self._waves, self._residuals(differences), self._variances)
        least = _BEYOND_MODEL_IN_VOLUME if self._cutoff else _BEYOND_MODEL
        return guess if guess and guess.size > least * self._model_error else None

    def excess(self, k: float) -> float:
        """The smooth noise's power over the white noise's at the wave number `k`, for a typical sample."""
        if self._smooth is None:
            return 0.0
        precision = total(self._comm, np.sum(self.weights**2)) / self._count / self._white
        power = self._smooth.slices * self._smooth.spectrum(np.array(k))
        return float(power * precision / self._samples.spacing**2)

    def ripples(self, differences: np.ndarray) -> np.ndarray:
        """The most probable smooth noise in the differences (injections, samples), in the unit of Bz."""
        ripples = np.zeros_like(differences)
        for j, whitening in enumerate(self._whitenings):
            if isinstance(whitening, Whitening):
                ripples[j] = whitening.ripples(self.unexplained(j, differences[j]))
        return ripples

    @property
    def freedom(self) -> int:
        return int(self._count - sum(np.sum(1 - modes.kept**2) for modes in self._modes))

    def keep_evident(self, bz: np.ndarray) -> bool:
        """Keep the `possible` fields only if the model's `bz` needs a large one, and say whether it does."""
        if not self._external[0].possible.shape[1]:
            return False
        evident = False
        for j, (field, modes) in enumerate(zip(self._external, self._modes, strict=True)):
            modes.kept[modes.possible] = 1
            columns = self(j, np.column_stack([field.possible, self.data[j] - bz[j]]))
            products = total(self._comm, columns[:, :-1].T @ columns)
            needed = np.linalg.solve(products[:, :-1], products[:, -1])
            size, whole = (
                np.ptp(extremes(self._comm, values)) for values in (field.possible @ needed, bz[j])
            )
            evident |= size > _EVIDENT * whole and needed @ products[:, -1] > _CLEAR**2
        for modes in (*self._modes, *self._white_modes):
            modes.kept[modes.possible] = not evident
        return bool(evident)

    def __call__(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference in Bz_j, or columns of them, as independent errors of unit variance."""
        return self._modes[j].damped(self._filtered(j, difference))

    def transposed(self, j: int, residual: np.ndarray) -> np.ndarray:
        return self.weights[j] * self._passes[j](self.damped(j, residual))

    def damped(self, j: int, whitened: np.ndarray) -> np.ndarray:
        """The white noise's share of what the weighting gave, without external fields and smooth noise."""
        return self._whitenings[j](self._modes[j].damped(whitened))

    def squared(self, j: int, difference: np.ndarray) -> np.ndarray:
        """`transposed` after the weighting itself, to the few digits that a Hessian needs."""
        modes, weighted = self._modes[j], self._filtered(j, difference)
        rows = modes.short_rows
        shares = total(self._comm, rows @ weighted.astype(rows.dtype)) * (1 - modes.kept**2)
        return self.weights[j] * self._passes[j](
            self._whitenings[j](weighted - shares.astype(rows.dtype) @ rows)
        )

    def unexplained(self, j: int, difference: np.ndarray) -> np.ndarray:
        """A difference less the most probable external field and smooth noise, in noise levels."""
        return self.damped(j, self(j, difference))

    def variance_parts(self, j: int, whitened: np.ndarray) -> dict[str, np.ndarray]:
        """The covariance (n, n) of whitenedᵀ · self(j, data), from "white noise", "smooth noise" and "leads".

        `whitened` holds n columns that the weighting gave, and the parts add up to whitenedᵀ · whitened.
        For a Jacobian's columns and an estimate with the covariance C, the estimate's are C · part · C.
        """
        noise = self._modes[j].damped(whitened)
        whole, both, white = (
            total(self._comm, c.T @ c) for c in (whitened, noise, self._whitenings[j](noise))
        )
        return {"white noise": white, "smooth noise": both - white, "leads": whole - both}

    def _residuals(self, differences: np.ndarray) -> list[Residual]:
        return [
            modes.residual(high_pass(weights * difference), weights)
            for modes, high_pass, weights, difference in zip(
                self._white_modes, self._passes, self.weights, differences, strict=True
            )
        ]

    def _filtered(self, j: int, difference: np.ndarray) -> np.ndarray:
        return self._whitenings[j](self._passes[j]((difference.T * self.weights[j]).T))

    def _external_modes(self) -> list["_Modes"]:
        return [
            _Modes(self._comm, *(self._filtered(j, f) for f in (field.free, field.possible, field.likely)))
            for j, field in enumerate(self._external)
        ]

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self._comm, self._samples)

    def _variances(self, noise: SmoothNoise) -> np.ndarray:
        """Those of the waves' amplitudes, after the high pass.

        Slices are whitened one by one. Ripples that n of them share count n times in each, which is exact
        for a field that they share too, and cautious for any other.
        """
        k = self._waves.k
        passed = k**2 / (k**2 + self._cutoff**2) if self._cutoff else 1.0
        return noise.slices * noise.spectrum(k) * passed**2 / self._waves.area

    def _assume(self, noise: SmoothNoise | None) -> None:
        self._smooth = noise
        if noise is None:
            self._whitenings, self._modes = [_unchanged] * len(self.weights), self._white_modes
            return
        self._whitenings = [
            Whitening(self._waves, w, self._variances(noise) / self._white) for w in self.weights
        ]
        self._modes = self._external_modes()
        for modes, before in zip(self._modes, self._white_modes, strict=True):
            modes.kept[modes.possible] = before.kept[before.possible].any()


def _unchanged(values: np.ndarray) -> np.ndarray:
    return values


class _Modes:
    """Orthonormal `rows` that span the weighted external fields, and the part of each that is `kept`."""

    def __init__(self, comm: MPI.Comm, free: np.ndarray, possible: np.ndarray, likely: np.ndarray) -> None:
        self._comm, self.rows = comm, np.empty((0, len(free)))
        self._extend(free, 0.0)
        first = len(self.rows)
        self._extend(possible, 0.0)
        self.possible = slice(first, len(self.rows))
        self.kept = np.append(np.zeros(len(self.rows)), 1 / np.hypot(1, self._extend(likely, _NEGLIGIBLE)))

    def damped(self, weighted: np.ndarray) -> np.ndarray:
        """With the free fields taken out, and the likely ones scaled down to the noise."""
        return weighted - ((total(self._comm, weighted.T @ self.rows.T) * (1 - self.kept)) @ self.rows).T

    def residual(self, weighted: np.ndarray, weights: np.ndarray) -> Residual:
        """The `weighted` difference with these fields, less the free ones, which may be huge."""
        present = self.kept < 1
        rows, kept = self.rows if present.all() else self.rows[present], self.kept[present]
        values = weighted - (total(self._comm, rows @ weighted) * (kept == 0)) @ rows
        return Residual(values, weights, rows, kept**2 / (1 - kept**2))

    @cached_property
    def short_rows(self) -> np.ndarray:
        """In single precision if they overflow the cache: reading them is most of a Hessian's time."""
        return self.rows.astype(np.float32) if total(self._comm, self.rows.size) > _CACHED else self.rows

    def _extend(self, columns: np.ndarray, cutoff: float) -> np.ndarray:
        """Add the singular vectors of what is new in the `columns`, and give their values."""
        if not columns.shape[1]:
            return np.empty(0)
        comm = self._comm
        for _ in range(2 if len(self.rows) else 0):  # They may be many digits above the noise.
            columns = columns - self.rows.T @ total(comm, self.rows @ columns)
        triangle = triangular_factor(comm, columns)
        _, values, directions = comm.bcast(np.linalg.svd(triangle, full_matrices=False))
        new = values > max(1e-8 * values[0], cutoff)
        rows = (directions[new] / values[new, None]) @ columns.T
        self.rows = np.vstack([self.rows, rows]) if len(self.rows) else rows
        return values[new]
