"""What it does to Bz that a mesh leaves out the finest detail of its labels.

Real labels have specks, gaps and rough surfaces, of a voxel or two. A mesh keeps each tissue's volume, but
smooths these away, and a thin layer then conducts more along itself and less across. Each voxel whose centre
falls in a cell of another tissue is put back as a small inclusion there, by Maxwell's formula.
"""

from typing import NamedTuple

import numpy as np

from ..current_model import CurrentModel
from .change import Nuisance


class Detail(NamedTuple):
    """Voxels with other `tissues` than their `cells` on this rank, and the `shares` of those that they fill.

    Tissues are counted from 0, and −1 is air.
    """

    cells: np.ndarray
    tissues: np.ndarray
    shares: np.ndarray


def lost_detail(model: CurrentModel, regions: np.ndarray, detail: Detail, m: np.ndarray) -> Nuisance:
    """The whole effect is one standard deviation, since the detail may be the body's or the labels' alone.

    Args:
        model: last solved for the tissues' ln σ, which is `m`. Collective.
        regions: the tissue of each of its cells.
    """
    sigma = np.append(np.exp(m), 0)
    own, host = sigma[detail.tissues], sigma[regions[detail.cells]]
    direction = np.bincount(detail.cells, 3 * detail.shares * (own - host) / (own + 2 * host), len(regions))
    bz, powers = [], []
    for j, each in enumerate(model.models):
        field, _, voltages = model.tangents(j, direction)
        bz.append(field)
        powers.append(each.circuit.shares @ voltages / (each.circuit.shares @ each.voltages))
    return Nuisance(np.array(bz), np.array(powers), source="outlines")
