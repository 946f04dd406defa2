"""From the images in a folder to injections: parts make complex images, those echoes, and those pairs."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...mri.polarity import find_polarity, roughness
from ..case.phase_units import full_turn
from ..images.header import PURPOSES, echo_gap
from .inventory import Found
from .names import PARTS, SIGNS, echo_number, hinted, without

_BESIDE = (0, -1, 1, -1000, 1000)  # from one part's series to the other's; Siemens XA counts in thousands

type Echo = dict[str, Found]  # a complex image, by its parts; the first holds its phase
type Echoes = list[Echo]


@dataclass(frozen=True, eq=False)
class InjectionFiles:
    """What an injection's table names: `bz`, or `images` under their keys. An empty list was not found."""

    bz: Found | None = None
    images: dict[str, Echoes] = field(default_factory=dict)
    polarity: str | None = None
    guesses: tuple[str, ...] = ()

    @property
    def files(self) -> list[Found]:
        """The image's files, led by one that holds Bz or phase."""
        parts = [part for echoes in self.images.values() for echo in echoes for part in echo.values()]
        return [self.bz] if self.bz else parts

    @property
    def echo_gap(self) -> float | None:
        """The time over which the phase accrued, if it is the difference of two echoes; NaN if unknown."""
        echoes = next(iter(self.images.values()), [])
        return _echo_gap(echoes[0]) if len(echoes) == 1 else None


def injection_sets(images: list[Found]) -> list[list[InjectionFiles]]:
    """The ways in which the folder holds a scan. The fullest and least processed comes first."""
    sets = [
        measured
        for alike in _grouped(_complex_images(images), _form)
        for measured in _measured(_with_echoes(alike))
    ]
    fields = [image for image in images if image.kind == "bz"]
    named = [image for image in fields if hinted(image.name, "bz") or image.header.unit]
    guess = () if named else ("it is Bz, since its values are signed and are no wrapped phase",)
    sets += [
        [InjectionFiles(bz=bz, guesses=guess) for bz in alike] for alike in _grouped(named or fields, _place)
    ]
    return sorted(filter(None, sets), key=_merit, reverse=True)


def why_unused(image: Found, sets: list[list[InjectionFiles]]) -> str:
    """Why an image is not in the first of the `sets`."""
    if image.kind in PURPOSES:
        return "it was not scanned for MREIT"
    for one in (one for injections in sets for one in injections if image in one.files):
        if one.echo_gap is not None:
            return "it is of a field-map sequence, and was taken for a B0 map"
        return (
            "other images hold a fuller or less processed scan"
            if all(one.images.values())
            else "it has no partner with the current reversed"
        )
    reasons = {
        "magnitude": "no phase goes with it",
        "real": "no imaginary part goes with it",
        "imaginary": "no real part goes with it",
        "bz": "other images are named as Bz",
        "other": "neither its header nor its values say what it is",
    }
    return reasons.get(image.kind, "it was not taken for the body")


def _merit(injections: list[InjectionFiles]) -> tuple[int, ...]:
    complete = sum(all(one.images.values()) for one in injections)
    first = injections[0].files[0]
    # Magnitudes tell the noise of each voxel, and the body's outline.
    magnitudes = any(image.kind in ("magnitude", "real", "complex") for image in injections[0].files)
    # A B0 map is a phase difference too, so those come last.
    return (
        complete > 0,
        injections[0].echo_gap is None,
        min(complete, 2),
        magnitudes,
        first.kind == "bz",
        not first.ending,
        len(first.sample),
    )


def _complex_images(images: list[Found]) -> list[Echo]:
    echoes: list[Echo] = [{"complex": image} for image in images if image.kind == "complex"]
    for alike in _grouped(images, _place):
        magnitudes, phases, reals, imaginaries = (
            [image for image in alike if image.kind == kind]
            for kind in ("magnitude", "phase", "real", "imaginary")
        )
        for phase, magnitude in zip(phases, _partners(phases, magnitudes), strict=True):
            echoes.append({"phase": phase} | ({"magnitude": magnitude} if magnitude else {}))
        for real, imaginary in zip(reals, _partners(reals, imaginaries), strict=True):
            echoes += [{"real": real, "imaginary": imaginary}] if imaginary else []
    return echoes


def _partners(images: list[Found], others: list[Found]) -> list[Found | None]:
    """For each image, the other part: of its name, or of the series beside it, or else of its turn."""

    def partner(image: Found, turn: int) -> Found | None:
        named = [other for other in others if without(other.name, *PARTS) == without(image.name, *PARTS)]
        numbered = [o for step in _BESIDE for o in others if image.number and o.number == image.number + step]
        return next(iter(named + numbered + others[turn:] * (len(others) == len(images))), None)

    return [partner(image, turn) for turn, image in enumerate(images)]


def _with_echoes(images: list[Echo]) -> list[Echoes]:
    """Files that are numbered as echoes, or whose echo times take turns, are the echoes of one scan."""
    numbers = [echo_number(_leading(image).name) for image in images]
    echoes = numbers if None not in numbers else [_leading(image).header.echo_times for image in images]
    columns = [
        [i for i, e in zip(images, echoes, strict=True) if e == echo] for echo in dict.fromkeys(echoes)
    ]
    in_turn = len(columns) < len(images) and len(set(echoes[: len(columns)])) == len(columns)
    if len({len(column) for column in columns}) == 1 and (echoes is numbers or in_turn):
        return [list(scan) for scan in zip(*columns, strict=True)]
    return [[image] for image in images]


def _measured(scans: list[Echoes]) -> list[list[InjectionFiles]]:
    """The time series among the scans, and the pairs that the others make."""
    series, single = [], []
    for echoes in scans:
        first = _leading(echoes[0])
        frames = _values(echoes[0])[:: first.fifth]
        if polarity := find_polarity(frames):
            guess = "its first frame is I+; the pattern itself is in the phases"
            series.append(InjectionFiles(images={"series": echoes}, polarity=polarity, guesses=(guess,)))
        elif len(frames) == 2 and not hinted(first.name, *SIGNS):
            guess = "its two frames are I+ and I-, and not two echoes or coils"
            series.append(InjectionFiles(images={"series": echoes}, polarity="+-", guesses=(guess,)))
        else:
            single.append(echoes)
    return [series, _pairs(single)]


def _pairs(scans: list[Echoes]) -> list[InjectionFiles]:
    def name(echoes: Echoes) -> str:
        return _leading(echoes[0]).name

    plus, minus = (
        sorted((s for s in scans if hinted(name(s), *SIGNS) == sign), key=lambda s: without(name(s), *SIGNS))
        for sign in SIGNS
    )
    guesses = ("which is I+ and which I-, from their names",)
    if not plus or len(plus) != len(minus):
        half, guesses = len(scans) // 2, ("these two are a pair, and the earlier is I+",)
        orders = [
            (scans[::2], scans[1::2]),
            (scans[:half], scans[half:]),
            (scans[:half], scans[: half - 1 : -1]),
        ]
        plus, minus = orders[0]
        if half > 1 and len(scans) == 2 * half:
            misfits = [
                roughness([(_values(p[0])[0], _values(m[0])[0]) for p, m in zip(*order, strict=True)])
                for order in orders
            ]
            plus, minus = orders[
                int(np.argmin(misfits * np.array([1, 2, 2])))
            ]  # the usual order, if in doubt
    return [
        InjectionFiles(images={"plus": p, "minus": m}, guesses=guesses if m else ())
        for p, m in zip(plus, [*minus, []], strict=False)
    ]


def _values(echo: Echo) -> np.ndarray:
    """The complex sample (volumes, x, y)."""
    first, *others = (part.sample.astype(complex if "complex" in echo else float) for part in echo.values())
    other = others[0] if others and others[0].shape == first.shape else np.ones(first.shape)
    if "phase" not in echo:
        return first + 1j * other if others else first
    try:
        turn = full_turn({"": np.moveaxis(first, 0, -1)}, None, echo["phase"].header.unit)
    except InputError:
        turn = np.ptp(first) or 1.0
    return other * np.exp(2j * np.pi / turn * first)


def _leading(echo: Echo) -> Found:
    return next(iter(echo.values()))


def _form(echo: Echo) -> object:
    return _leading(echo).place, tuple(echo), _leading(echo).sample.shape, _echo_gap(echo) is None


def _echo_gap(echo: Echo) -> float | None:
    return echo_gap(_leading(echo).header, echo["magnitude"].header if "magnitude" in echo else None)


def _place(image: Found) -> object:
    return image.place


def _grouped[T](members: Iterable[T], key: Callable[[T], object]) -> list[list[T]]:
    groups = defaultdict(list)
    for member in members:
        groups[key(member)].append(member)
    return list(groups.values())
