"""Single measurements. Each runs in a process of its own, and prints one line of JSON."""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import mreit_fenicsx as mreit
from mreit_fenicsx import SheppLogan

# isort: split
# That loaded DOLFINx, by a name that the release has too.
import dolfinx
import numpy as np
from baseline import SOLVERS, plain_harmonic_bz
from command import report
from dolfinx import fem
from mpi4py import MPI

COMM = MPI.COMM_WORLD


def data(folder, cells):
    """The paper's data. On the larger meshes they come from the mesh itself, to save time."""
    exact = SheppLogan(int(cells)).exact_data(3 if int(cells) <= 260 else 1)
    np.save(Path(folder, f"data{cells}.npy"), exact)
    return {}


def harmonic(folder, cells, method, noise):
    """One reconstruction, with the mesh and data in memory and the forms compiled."""
    methods = {"bz": mreit.harmonic_bz, "rbz": mreit.rbz, "fast": mreit.fast}

    def solve(problem):
        if method in SOLVERS:
            return plain_harmonic_bz(problem, method)
        solution = methods[method](problem)
        return solution.sigma, solution.iterations, solution.seconds

    solve(SheppLogan(20).problem(np.zeros((2, 20, 20, 2))))
    setting = SheppLogan(int(cells))
    problem = setting.problem(np.load(Path(folder, f"data{cells}.npy")), float(noise))
    COMM.Barrier()
    sigma, iterations, seconds = solve(problem)
    image, reference = setting.image(sigma), Path(folder, f"bz{cells}-{noise}.npy")
    if method == "bz" and COMM.rank == 0:
        np.save(reference, image)
    difference = np.abs(image - np.load(reference)).max() / image.max() if COMM.rank == 0 else None
    return {"seconds": seconds, "iterations": iterations, "difference": difference}


def regions(cells):
    """A region model for five regions over a factor of 10, against the full model."""
    body = SheppLogan(int(cells)).body
    numbers = np.arange(body.mesh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = dolfinx.mesh.compute_midpoints(body.mesh, 2, numbers).T
    labels = (np.hypot(np.abs(x) - 0.4, np.abs(y) - 0.4) < 0.25) * (1 + (x > 0) + 2 * (y > 0))
    tags = dolfinx.mesh.meshtags(body.mesh, 2, numbers, labels.astype(np.int32))
    start = time.perf_counter()
    model = mreit.build_region_model(body, tags, dict.fromkeys(range(5), (0.1, 1.0)))
    offline = time.perf_counter() - start

    full, sigma = mreit.ShuntModel(body), fem.Function(fem.functionspace(body.mesh, ("DG", 0)))
    space, full_times, online_times, bounds, errors = body.space, [], [], [], []
    forward = mreit.RegionForward(model, body, tags)
    for values in 10 ** np.random.default_rng(1).uniform(-1, 0, (200, 5)):
        sigma.x.array[:] = values[labels]
        start = time.perf_counter()
        exact = full.solve(sigma)
        middle = time.perf_counter()
        for _ in range(20):
            solution = model.solve(values)
        full_times.append(middle - start)
        online_times.append((time.perf_counter() - middle) / 20)
        for u, v, bound in zip(forward.solve(sigma), exact, solution.error_bounds, strict=True):
            squares = [
                space.integral(np.sum(space.gradient(w) ** 2, axis=0))
                for w in (u.x.array - v.x.array, u.x.array)
            ]
            errors.append(np.sqrt(squares[0] / squares[1]))
            bounds.append(bound)
    return {
        "size": max(map(len, model.bases)),
        "training": model.training_bound,
        "unseen": max(bounds),
        "effectivity": np.quantile(np.divide(bounds, errors), [0, 0.5, 1]).tolist(),
        "offline": offline,
        "full": np.median(full_times),
        "online": np.median(online_times),
    }


def online_bz(folder):
    """The saved model of a fit, against one solve of the same body and its field."""
    from mreit_fenicsx.workflow.bz_model import whole_part
    from mreit_fenicsx.workflow.tissue_levels import Levels

    model, scan = (
        mreit.load_region_model(Path(folder, "out/model.npz")),
        mreit.read_case(Path(folder, "case.toml")),
    )
    level, sigma = Levels(*whole_part(scan, None, COMM)).own(), np.sqrt(model.bounds.prod(axis=1))
    full, regions = level.model, level.regions
    full.solve(np.log(sigma)[regions])  # All set-up is left out.
    sigma = sigma * 1.1 ** np.resize([1, -1], len(sigma))
    start = time.perf_counter()
    full.solve(np.log(sigma)[regions])
    middle = time.perf_counter()
    for _ in range(200):
        solution = model.solve(sigma)
        model.bz(solution)
    return {
        "full": middle - start,
        "online": (time.perf_counter() - middle) / 200,
        "bound": solution.error_bounds.max(),
    }


def footprint(folder, method, body):
    """The memory that a run is said to need, beside its peak. A "mesh" has the voxels cut into simplices."""
    from mreit_fenicsx.problem.meshing import voxel_cells
    from mreit_fenicsx.scan.body import BodyMesh
    from mreit_fenicsx.workflow.footprint import needed_memory

    scan, labels = mreit.read_case(Path(folder, "case.toml")), Path(folder, "labels.nii.gz")
    labels, plane = mreit.read_labels(labels, scan), scan.thickness is not None
    if body == "mesh":
        points, cells = voxel_cells(scan.mask, scan.grid, "triangle" if plane else "tetrahedron")
        # Right angles would leave most couplings 0.
        points[:, :2] += (
            0.05 * scan.grid.spacing[0] * np.random.default_rng(0).uniform(-1, 1, (len(points), 2))
        )
        tags = np.repeat(np.asarray(getattr(labels, "values", labels))[scan.mask], 4 if plane else 6)
        scan, labels = (
            replace(scan, mesh=BodyMesh(points, cells, {}, tags if method == "regions" else None)),
            None,
        )
    if method == "regions":
        mreit.fit_regions(scan, labels, force=True)
    else:
        mreit.reconstruct(scan, method, force=True, progress=False)
    return {"estimate": needed_memory(scan, method, 1) / 1e9}


def kernel(name, *arguments):
    import kernels  # The release has other modules.

    return getattr(kernels, name)(*arguments)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mreit.InputWarning)
    report(COMM, globals()[sys.argv[1]](*sys.argv[2:]))
