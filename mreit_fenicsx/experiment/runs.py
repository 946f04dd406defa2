"""Running the experiment, and the paper's figures to compare with."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..backend.fenicsx import MPI
from ..errors import require_positive
from ..methods.harmonic.variants import HARMONIC_METHODS
from ..progress import Progress
from .paper import SheppLogan

# The figures of a `Trial` that the paper gives, by method and noise.
PAPER: dict[tuple[str, float], dict[str, float]] = {
    ("bz", 0.0): {"iterations": 14, "full_solves": 28, "error_max": 0.092},
    ("rbz", 0.0): {"iterations": 14, "full_solves": 8, "difference_to_bz": 5.95e-4},
    ("bz", 0.1): {"error_max": 0.13},
    ("rbz", 0.1): {"difference_to_bz": 9.12e-4},
}


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's run. `error_max` is ‖σ* − σ‖∞ / ‖σ‖∞, and `difference_to_bz` is ‖σ − σ_bz‖∞ / ‖σ_bz‖∞."""

    method: str
    noise: float
    converged: bool
    iterations: int
    full_solves: int
    error_max: float
    difference_to_bz: float | None
    seconds: float
    error_bound: float | None
    image: np.ndarray = field(repr=False)


def run_experiment(
    cells: int,
    noises: Sequence[float],
    methods: Sequence[str],
    seed: int = 0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> tuple[np.ndarray, list[Trial]]:
    """The true image, and a trial of each method at each noise level. Collective."""
    for noise in noises:
        require_positive("The noise", noise, or_zero=True)
    methods, trials = [name for name in HARMONIC_METHODS if name in methods], []
    with Progress(comm.rank == 0) as display:
        display.stage("simulating the data on a finer mesh")
        setting = SheppLogan(cells, comm)
        data = setting.exact_data(3 if cells <= 400 else 2)
        compile_forms(methods, comm)
        for noise in noises:
            bz = None
            for method in methods:
                display.stage(f"{method}, {noise:.0%} noise")
                setting.forget()
                solution = HARMONIC_METHODS[method](setting.problem(data, noise, seed), callback=display.step)
                image = setting.image(solution.sigma)
                bz = image if method == "bz" else bz
                trial = Trial(
                    method=method,
                    noise=noise,
                    converged=solution.converged,
                    iterations=solution.iterations,
                    full_solves=solution.full_solves,
                    error_max=_distance(setting.truth, image),
                    difference_to_bz=None if bz is None else _distance(image, bz),
                    seconds=solution.seconds,
                    error_bound=solution.error_bound,
                    image=image,
                )
                trials.append(trial)
    return setting.truth, trials


def compile_forms(methods: Sequence[str], comm: MPI.Comm) -> None:
    """Fill the form cache by one step on a small mesh, so that no clock counts the compiler."""
    problem = SheppLogan(20, comm).problem(np.zeros((2, 20, 20, 2)))
    for method in methods:
        HARMONIC_METHODS[method](problem, max_iterations=1)


def _distance(image: np.ndarray, reference: np.ndarray) -> float:
    return float(np.abs(image - reference).max() / np.abs(reference).max())
