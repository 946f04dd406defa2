"""The simulator's solver for smooth layers on concentric spheres, beside their series."""

from dataclasses import replace

import numpy as np

from mreit_fenicsx.simulation.layered.body import Inclusion, Layer, LayeredBody
from mreit_fenicsx.simulation.layered.solver import LayeredSolver
from mreit_fenicsx.simulation.montage import WiredMontage
from mreit_fenicsx.simulation.wires import circuit_bz


def solved(spheres, points, centre=(0, 0, 0), core_is_inclusion=False):
    """Bz (injections, n) at `points` and the resistances, with the spheres moved to `centre`.

    The solver expands about the origin, so to it spheres elsewhere are neither round nor evenly thick.
    """
    centre = np.array(centre, float)
    layers = [
        Layer(label, lambda p, radius=radius: np.linalg.norm(p - centre, axis=-1) < radius)
        for label, radius in enumerate(spheres.radii, 1)
    ]
    core = [Inclusion(layers.pop().label, centre, spheres.radii[-1] * np.eye(3))] if core_is_inclusion else []
    solver = LayeredSolver(LayeredBody(tuple(layers), tuple(core), spheres.truth, 2 * spheres.radii[0]))
    fields, resistances = [], []
    for pads, leads in zip(spheres.electrodes, spheres.leads + centre, strict=True):
        moved = [pad.moved(lambda point: tuple(point + centre)) for pad in pads]
        flow = solver.flow(WiredMontage.of(*moved, spheres.current))
        fields.append(flow.bz(points + centre) + circuit_bz(leads, flow.contacts, points + centre, 1e-5))
        resistances.append(flow.voltage)
    return spheres.current * np.array(fields), resistances


def series(spheres, points):
    """Bz (injections, n) at `points` in the innermost sphere."""
    return np.array([spheres.bz(injection, points) for injection in range(len(spheres.pads))])


def tissue_errors(spheres, points, bz, known):
    """The errors in ln σ of the labels but the `known` one, when the series is fitted to `bz`."""
    exact, step, slopes = series(spheres, points), 1e-3, []
    for label in sorted(spheres.truth.keys() - {known}):
        sigma = tuple(value * np.exp(step * (own == label)) for own, value in spheres.truth.items())
        slopes.append((series(replace(spheres, conductivities=sigma), points) - exact).ravel() / step)
    return np.linalg.lstsq(np.transpose(slopes), (bz - exact).ravel())[0]
