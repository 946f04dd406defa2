"""Ranking pairs of pads, and stacks of slices, by what their Bz would tell of some tissues."""

from typing import NamedTuple

import numpy as np

_KEPT = 500  # montages. With each further injection, only so many of the best are tried with every pair.


class Ranked(NamedTuple):
    """The `pairs` of pads by number, the stack's `first` slice, and each tissue's `spread` in ln σ."""

    pairs: tuple[tuple[int, int], ...]
    first: int
    spread: np.ndarray
    score: float


def ranked_montages(
    products: np.ndarray,
    pairs: np.ndarray,
    prior: np.ndarray,
    wanted: np.ndarray,
    injections: int,
    stack: int,
) -> list[Ranked]:
    """The best montages, by the root mean square of the `wanted` tissues' spreads.

    Bz of a pair is the difference of its pads' own, and the information of slices and injections adds up.

    Args:
        products: (slices, pads, tissues, pads, tissues), of the weighted derivatives of each pad's Bz.
        pairs: (n, 2), the pads that may serve together.
        prior: the information (tissues, tissues) that needs no scan.
        injections: the pairs in a montage.
        stack: the number of adjacent slices that are measured.
    """
    a, b = pairs.T
    own = products[:, a, :, a] + products[:, b, :, b] - products[:, a, :, b] - products[:, b, :, a]
    found = []
    for first in range(len(products) - stack + 1):
        single, chosen = own[:, first : first + stack].sum(axis=1), np.zeros((1, 0), dtype=int)
        for _ in range(min(injections, len(pairs))):
            grown = np.column_stack(
                [chosen.repeat(len(pairs), axis=0), np.tile(np.arange(len(pairs)), len(chosen))]
            )
            grown.sort(axis=1)
            grown = np.unique(grown[(np.diff(grown, axis=1) > 0).all(axis=1)], axis=0)
            variances = np.linalg.inv(prior + sum(single[column] for column in grown.T)).diagonal(0, 1, 2)
            scores = np.sqrt(variances[:, wanted].mean(axis=1))
            best = np.argsort(scores, kind="stable")[:_KEPT]
            chosen = grown[best]
        found += [
            Ranked(
                tuple(map(tuple, pairs[grown[k]].tolist())), first, np.sqrt(variances[k]), float(scores[k])
            )
            for k in best
        ]
    return sorted(found, key=lambda each: each.score)[:_KEPT]
