# ---
# jupyter:
#   kernelspec: {display_name: Python 3, language: python, name: python3}
# ---

# %% [markdown]
# # The convergence theorem
#
# Let $\sigma^\star$ be smooth, and constant near the boundary. The paper proves that there is an
# $\varepsilon > 0$ such that, if $\|\nabla\ln\sigma^\star\|_{C^{0,\alpha}} < \varepsilon$, the Harmonic Bz
# iterates satisfy
#
# $$\|\ln\sigma^n - \ln\sigma^\star\|_{C^{1,\alpha}} \le C\,2^{-n}\,\varepsilon.$$
#
# That remains true for approximate potentials $u_N^n$, if they are smooth and meet the *quality condition*
#
# $$\|\nabla u_N^n - \nabla u^n\|_{C^{0,\alpha}} \le \frac{\varepsilon^{n+1}}{2 C_A}.$$
#
# Here $C_A$ bounds the inverse of the matrix with the rows $(\partial_y u_j^\star, -\partial_x u_j^\star)$,
# in the norm that is twice the largest entry.
#
# **The discrete norm.** The gradient of a P1 function jumps, so it has no Hölder norm. Maximum norms stand
# in: the error is $\max|e| + \max|\nabla e|$, where $e$ is $\ln\sigma^n - \ln\sigma^\star$ at the nodes,
# interpolated linearly, and the size of a vector is its largest component. The theorem gives no value for
# $\varepsilon$. We take $\max|\nabla\ln\sigma^\star|$, which makes the quality condition as strict as it
# can be.

# %%
from pathlib import Path

# This comes first: with the binary wheel, it loads the MPI library that DOLFINx needs.
from mreit_fenicsx import Body, Drive, Problem, ShuntModel, harmonic_bz

import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

comm = MPI.COMM_WORLD
CELLS = 192
STEPS = 12
CONTRASTS = (1.2, 3, 10, 100)

# %% [markdown]
# ## The experiment
#
# The sides of $[-1, 1]^2$ are the electrodes, at 1 V and 0 V, and $\mu_0 = 1$. The conductivity is a round
# bump that rises from 1 to `contrast`. The data $\nabla^2 B_z = \partial_x\sigma^\star\partial_y u^\star -
# \partial_y\sigma^\star\partial_x u^\star$ are simulated with P2 elements, and the iteration uses P1. So
# $\sigma^\star$ is not its exact fixed point, and the error ends at a floor that depends on the mesh.


# %%
def interpolated(source, space):
    if isinstance(source, ufl.core.expr.Expr):
        source = fem.Expression(source, space.element.interpolation_points)
    function = fem.Function(space)
    function.interpolate(source)
    return function


def largest(values):
    return comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)


class Experiment:
    def __init__(self, contrast, cells=CELLS):
        square = mesh.create_rectangle(comm, [[-1, -1], [1, 1]], [cells, cells])

        def side(axis, at):
            return mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[axis], at))

        def log_truth(x):
            return np.log(contrast) * np.maximum(1 - (x[0] ** 2 + x[1] ** 2) / 0.85**2, 0) ** 4

        self.body = Body(square, [Drive(side(axis, 1), side(axis, -1)) for axis in (0, 1)])
        self.log_truth = interpolated(log_truth, self.body.V)
        self.vectors = fem.functionspace(square, ("DG", 0, (2,)))

        P2, DG0 = fem.functionspace(square, ("Lagrange", 2)), fem.functionspace(square, ("DG", 0))
        sigma = ufl.exp(interpolated(log_truth, P2))
        u, v = ufl.TrialFunction(P2), ufl.TestFunction(P2)
        self.potentials = [
            LinearProblem(
                sigma * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
                fem.Constant(square, 0.0) * v * ufl.dx,
                bcs=[
                    fem.dirichletbc(volts, fem.locate_dofs_topological(P2, 1, facets), P2)
                    for volts, facets in ((1.0, drive.source), (0.0, drive.sink))
                ],
                petsc_options_prefix="data_",
                petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
            ).solve()
            for drive in self.body.drives
        ]
        data = [sigma.dx(0) * u.dx(1) - sigma.dx(1) * u.dx(0) for u in self.potentials]
        self.problem = Problem(self.body, [interpolated(d, DG0) for d in data], mu0=1.0)

    def gradient(self, function):
        """One row for each cell."""
        return interpolated(ufl.grad(function), self.vectors).x.array.reshape(-1, 2)

    def run(self, forward=None):
        """The errors of σ⁰, σ¹, …, and the largest change of ln σ in each step."""
        e, errors = fem.Function(self.body.V), []

        def measure(sigma):
            e.x.array[:] = np.log(sigma) - self.log_truth.x.array
            errors.append(largest(e.x.array) + largest(self.gradient(e)))

        measure(1.0)
        solution = harmonic_bz(
            self.problem,
            forward,
            tolerance=1e-10,
            max_iterations=STEPS,
            callback=lambda step, sigma: measure(sigma.x.array),
        )
        return np.array(errors), np.array([step.change for step in solution.history])


experiment = Experiment(CONTRASTS[0])
epsilon = largest(experiment.gradient(experiment.log_truth))
# Turning the rows by a right angle only moves the entries of the inverse, and changes their signs.
C_A = 2 * largest(np.linalg.inv(np.stack([experiment.gradient(u) for u in experiment.potentials], axis=1)))
if comm.rank == 0:
    print(f"constants: epsilon {epsilon:.3f}, C_A {C_A:.3f}")

# %% [markdown]
# ## A forward model of your own
#
# A `ForwardModel` is anything with a method `solve`. This one adds a smooth wave to the finite element
# potentials, with a gradient of the size `size(n)` in step $n$.


# %%
class Perturbed:
    def __init__(self, experiment, size):
        self.exact, self.size, self.n = ShuntModel(experiment.body), size, 0
        wave = interpolated(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]), experiment.body.V)
        self.wave = wave.x.array / largest(experiment.gradient(wave))

    def solve(self, sigma):
        potentials = self.exact.solve(sigma)
        for u in potentials:
            u.x.array[:] += self.size(self.n) * self.wave
        self.n += 1
        return potentials


# %% [markdown]
# ## Halving, and a stall
#
# One perturbation is the largest that the quality condition allows. The other starts at the same size and
# never shrinks. `worst ratio` is the largest $e_{n+1}/e_n$ among the steps that start above four times
# the floor.

# %%
exact, changes = experiment.run()
curves = {
    "exact solves": exact,
    "quality condition met": experiment.run(Perturbed(experiment, lambda n: epsilon ** (n + 1) / (2 * C_A)))[
        0
    ],
    "quality condition broken": experiment.run(Perturbed(experiment, lambda n: epsilon / (2 * C_A)))[0],
}
floor = exact[-1]
ratios = {name: (e[1:] / e[:-1])[e[:-1] > 4 * floor].max() for name, e in curves.items()}
if comm.rank == 0:
    for name, errors in curves.items():
        print(f"{name}: worst ratio {ratios[name]:.3f}, last error {errors[-1]:.3e}")


# %% [markdown]
# The floor belongs to the discretisation: on cells twice as large it is higher.

# %%
order = np.log2(Experiment(CONTRASTS[0], CELLS // 2).run()[0][-1] / floor)
if comm.rank == 0:
    print(f"floor: order {order:.2f}")

# %% [markdown]
# ## Higher contrast
#
# The theorem asks for a low contrast. Beyond it the iteration still converges here, but more slowly. The
# rate is the mean factor by which the change of $\ln\sigma$ shrinks over the first five steps.

# %%
runs = {CONTRASTS[0]: (exact, changes)} | {contrast: Experiment(contrast).run() for contrast in CONTRASTS[1:]}
rates = {contrast: (changes[4] / changes[0]) ** (1 / 4) for contrast, (_, changes) in runs.items()}
if comm.rank == 0:
    for contrast, rate in rates.items():
        print(f"contrast {contrast:g}: rate {rate:.3f}")

# %%
if comm.rank == 0:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained")
    for (name, errors), marker in zip(curves.items(), "os^", strict=True):
        left.semilogy(errors, marker=marker, markersize=4, label=name)
    left.axhline(floor, color="0.5", linestyle=":", label="discretisation floor")
    left.set(title=f"contrast {CONTRASTS[0]} (simulated data)", ylabel="max |e| + max |∇e|")
    for contrast, (errors, _) in runs.items():
        label = f"contrast {contrast:g}, rate {rates[contrast]:.2f}"
        right.semilogy(errors / errors[0], marker="o", markersize=4, label=label)
    right.set(title="exact solves", ylabel="error over that of σ⁰")
    for axes, start in ((left, exact[0]), (right, 1)):
        axes.set(xlabel="step n", ylim=axes.get_ylim())
        axes.semilogy(start * 0.5 ** np.arange(STEPS + 1), "k--", linewidth=1, label="halving")
        axes.legend(fontsize=9, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.18), frameon=False)
    Path("out").mkdir(exist_ok=True)
    figure.savefig("out/convergence.png", dpi=130)

# %% [markdown]
# Back to [the contents](00_start_here.ipynb).
