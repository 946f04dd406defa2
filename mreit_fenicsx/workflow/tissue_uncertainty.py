"""A fit's values and uncertainties as they are published: in S/m, and by the labels of the input."""

from typing import Any

import numpy as np

from ..anatomy.segmentation import Segmentation
from ..results.budget import DATA_SOURCES, Offset
from ..results.region_result import COVERAGE
from .error_control import ControlledFit
from .parts import Subproblem

_LINEAR = 0.1  # in ln σ; with less uncertainty, the misfit's profile moves an interval's ends by a percent


def uncertainty_fields(part: Subproblem, tissues: Segmentation, controlled: ControlledFit) -> dict[str, Any]:
    """Those of a `RegionResult`. Collective."""
    sigma, shown = np.exp(controlled.finest.found.m), tissues.by_input_label
    variances = {
        source: own.diagonal()[: len(sigma)].clip(0) for source, own in controlled.covariances.items()
    }

    def spread(*sources: str) -> np.ndarray:
        return shown(sigma * np.sqrt(sum(variances[source] for source in sources)))

    return {
        "conductivity": shown(sigma),
        "std": spread("white noise", "smooth noise"),
        "uncertainty": spread(*variances),
        "budget": {"data": spread(*DATA_SOURCES)}
        | {s: spread(s) for s in variances if s not in DATA_SOURCES},
        "data_budget": {source: spread(source) for source in DATA_SOURCES},
        "limits": shown(sigma[:, None] * np.exp(_interval(controlled))),
        "correlation": shown(shown(correlation_of(controlled)).T).T,
        "offsets": _offsets(part, controlled),
    }


def correlation_of(controlled: ControlledFit) -> np.ndarray:
    """That of the tissues' errors from the data and the geometry."""
    count = len(controlled.spread)
    covariance = sum(
        own[:count, :count]
        for source, own in controlled.covariances.items()
        if source not in ("discretisation", "outlines")
    )
    spread = np.sqrt(np.diagonal(covariance)).clip(1e-150)
    return covariance / spread[:, None] / spread


def _interval(controlled: ControlledFit) -> np.ndarray:
    """The steps in ln σ (tissues, 2) to the ends of the 95% intervals."""
    fit, spread = controlled.finest, controlled.spread
    steps, online = np.outer(spread, [-COVERAGE, COVERAGE]), fit.search.online()
    for q in np.flatnonzero(spread > _LINEAR).tolist():
        steps[q] = [online.profile(fit.found.m, q, step) for step in steps[q]]
    return steps


def _offsets(part: Subproblem, controlled: ControlledFit) -> tuple[Offset, ...]:
    found, offsets = controlled.finest.found, []
    covariance = controlled.covariance[len(found.m) :, len(found.m) :]
    for name, unit in dict.fromkeys((each.name, each.unit) for each in found.nuisances if each.name):
        own = np.flatnonzero([each.name == name for each in found.nuisances])
        vectors = part.scan.magnet.outward(part.restored(np.array([found.nuisances[k].vector for k in own])))
        spread = np.sqrt(np.diagonal(vectors.T @ covariance[np.ix_(own, own)] @ vectors))
        offsets.append(Offset(name, found.amounts[own] @ vectors, spread, unit))
    return tuple(offsets)
