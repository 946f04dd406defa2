"""The current of an injection, and the shares of it that its electrodes are given."""

from ...errors import InputError
from ...messages import about
from .schema import ElectrodeTable, InjectionTable

_ROUNDING = 3e-3  # of the current; six shares of 0.167 are 2e-3 too much


def read_currents(table: InjectionTable) -> tuple[float, list[float | None]]:
    """The whole current in A, and each electrode's, the sources first. A wired one has None."""
    sides = {}
    for role, ends in zip(("source", "sink"), table.sides, strict=True):
        with about(role):
            sides[role] = _magnitudes(ends, either_sign=role == "sink")
    sums = {role: sum(shares) for role, shares in sides.items() if shares}
    if not sums and table.current_mA is None:
        raise InputError("current_mA: this key is missing. Add it.")
    whole = table.current_mA or max(sums.values())
    if not whole:
        raise InputError("the current_mA of its electrodes are all 0. Give the current that flowed.")
    if any(abs(total - whole) > _ROUNDING * whole for total in sums.values()):
        entering, leaving = (sums.get(role, whole) for role in sides)
        if abs(entering - leaving) <= _ROUNDING * whole:
            raise InputError(
                f"current_mA is {whole:g}, but its electrodes carry {entering:g} mA. "
                "Correct it, or leave it out."
            )
        raise InputError(
            f"the currents do not sum to zero: {entering:g} mA enters at the source, "
            f"and {leaving:g} mA leaves at the sink. Correct current_mA."
        )
    shares: list[float | None] = []
    for (role, own), ends in zip(sides.items(), table.sides, strict=True):
        shares += [1e-3 * share * (whole / sums[role]) for share in own] or [None] * len(ends)
    return 1e-3 * whole, shares


def _magnitudes(ends: list[ElectrodeTable], *, either_sign: bool) -> list[float]:
    """The sizes of one side's own currents, in mA. It has none if its electrodes are wired together."""
    stated = [end.current_mA for end in ends if end.current_mA is not None]
    if stated and len(stated) < len(ends):
        raise InputError(
            f"current_mA is given for {len(stated)} of its {len(ends)} electrodes. "
            "Give it for each, or for none if they are wired together."
        )
    if stated and min(stated) < 0 and not either_sign:
        raise InputError(f"current_mA is {min(stated):g}, so current leaves there. List it under sink.")
    if stated and min(stated) < 0 < max(stated):
        raise InputError("its current_mA have both signs. List under source those where current enters.")
    return [abs(share) for share in stated]
