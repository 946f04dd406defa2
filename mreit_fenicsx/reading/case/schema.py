"""The keys of a case file. docs/case-file.md describes them."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    SerializeAsAny,
    Tag,
    WrapValidator,
    field_validator,
    model_serializer,
    model_validator,
)

from ...constants import GAMMA
from ...messages import suggestion
from ...scan.magnet import Magnet

FORMAT_VERSION = 1
# Far more than a scan has. They keep a wrong file from taking all memory.
MOST_ECHOES, MOST_SLICE_FILES, MOST_INJECTIONS = 1024, 1024, 99
MOST_ELECTRODES = 256  # on one side of an injection; the densest caps have as many
ONE, SEVERAL = "<one>", "<several>"  # the two forms of a source or sink, as pydantic's errors name them
SHAPES = (
    "Give position_mm and width_mm (and height_mm for a pad), or position_mm and diameter_mm or size_mm, "
    "or base_mm, tip_mm and diameter_mm for a needle, or group alone."
)
FORMS = "Give bz and bz_unit, or injection_time_ms with plus and minus, or with series and polarity."
PHASE_UNITS = '"rad", "mrad", "deg", or the steps in a full turn, such as 8192 for values of ±4096'
TESLA_PER_UNIT = {"T": 1.0, "uT": 1e-6, "nT": 1e-9, "pT": 1e-12}
TESLA_PER_FREQUENCY = {"Hz": 2 * math.pi / GAMMA, "rad/s": 1 / GAMMA}  # of protons
BZ_UNITS = TESLA_PER_UNIT | TESLA_PER_FREQUENCY


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_image(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


def ascii_micro(value: Any) -> Any:
    return "uT" if value in ("\N{MICRO SIGN}T", "\N{GREEK SMALL LETTER MU}T") else value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Label = Annotated[int, Field(gt=0)]
Name = Annotated[str, Field(min_length=1)]
OneOrMore = BeforeValidator(_as_list)
TwoOrThree = Field(min_length=2, max_length=3)
Point = Annotated[list[float], TwoOrThree]


class Table(BaseModel):
    """A TOML table whose unknown keys are errors."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key in cls.model_fields:
                continue
            if key in Case.model_fields:
                raise ValueError(
                    f"the key '{key}' belongs at the top, above the first [[injection]] or [[tissue]]."
                )
            if key in InjectionTable.model_fields:
                raise ValueError(f"the key '{key}' belongs directly under an [[injection]].")
            raise ValueError(f"unknown key '{key[:80]}'. {suggestion(key[:80], cls.model_fields)}")
        return table

    def given(self, *keys: str) -> list[str]:
        """The keys, among these, that the file sets."""
        return [key for key in keys if key in self.model_fields_set]


class ImageTable(Table):
    file: Name
    variable: Name | None = None
    series: Annotated[int, Field(ge=0)] | None = None

    def __str__(self) -> str:
        if self.series is not None:
            return f"{self.file} (series {self.series})"
        return f"{self.file} (variable {self.variable})" if self.variable else self.file


class SliceFiles(ImageTable):
    """A list of files that each hold some of an image's slices. Its own keys are those of the first."""

    files: tuple[ImageTable, ...]

    def __str__(self) -> str:
        return f"{self.files[0]} and {len(self.files) - 1} more"

    @model_serializer
    def _as_written(self) -> list[dict[str, Any]]:
        return [table.model_dump(exclude_unset=True) for table in self.files]


def _image_or_slices(value: Any, as_table: Callable[[Any], ImageTable]) -> ImageTable:
    if not isinstance(value, list):
        return as_table(_as_image(value))
    if not 0 < len(value) <= MOST_SLICE_FILES:
        raise ValueError(
            f"it lists {len(value)} files. Give one, or one for each of up to {MOST_SLICE_FILES} slices."
        )
    first, *others = (as_table(_as_image(member)) for member in value)
    return SliceFiles(file=first.file, files=(first, *others)) if others else first


ImageKey = Annotated[SerializeAsAny[ImageTable], WrapValidator(_image_or_slices)]


class DiffusionTable(ImageTable):
    convention: Literal["mrtrix", "fsl", "dipy"]
    flip: Literal["x", "y", "z"] | None = None


class EchoTable(Table):
    magnitude: ImageKey | None = None
    phase: ImageKey | None = None
    real: ImageKey | None = None
    imaginary: ImageKey | None = None
    complex: ImageKey | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = ({"magnitude", "phase"}, {"real", "imaginary"}, {"phase"}, {"complex"})
        if self.model_fields_set not in forms:
            raise ValueError("give magnitude and phase, or real and imaginary, or phase or complex alone.")
        return self


Echoes = Annotated[list[EchoTable], Field(min_length=1, max_length=MOST_ECHOES), OneOrMore]


_PLACE = ("position_mm", "angle_deg", "z_mm")
# For each kind of electrode: the keys that it needs, and those that it may have. The first match counts.
_KINDS = {
    "group": (("group",), ()),
    "needle": (("base_mm", "tip_mm", "diameter_mm"), ()),
    "rectangle": (("size_mm",), ("towards_mm", *_PLACE)),
    "upright pad": (("width_mm",), ("height_mm", *_PLACE)),
    "round pad": (("diameter_mm",), _PLACE),
}
_SHAPE_KEYS = tuple(dict.fromkeys(key for needed, optional in _KINDS.values() for key in needed + optional))


class ElectrodeTable(Table):
    position_mm: Point | None = None
    name: Name | None = None
    angle_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    z_mm: float | None = None
    width_mm: Positive | None = None
    height_mm: Positive | None = None
    diameter_mm: Positive | None = None
    size_mm: Annotated[list[Positive], Field(min_length=2, max_length=2)] | None = None
    towards_mm: Point | None = None
    base_mm: Point | None = None
    tip_mm: Point | None = None
    group: Name | None = None
    contact_impedance_ohm_m2: NonNegative = 0.0
    current_mA: float | None = None
    lead: Name | None = None

    @property
    def placed(self) -> bool:
        """Whether its own keys tell where it is, so that its name is only a label."""
        return bool(self.given("position_mm", "angle_deg", "base_mm", "group"))

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        # A needle shares diameter_mm with a round pad, so only its two ends mark it.
        kind = next((kind for kind, (needed, _) in _KINDS.items() if self.given(*needed[:2])), None)
        if kind is None:
            raise ValueError(
                f"{SHAPES[0].lower()}{SHAPES[1:]} "
                "With width_mm and no position_mm, it lies at angle_deg or is found from the data."
            )
        needed, optional = _KINDS[kind]
        if foreign := [key for key in self.given(*_SHAPE_KEYS) if key not in needed + optional]:
            raise ValueError(f"{self.given(*needed)[0]} and {foreign[0]} exclude each other. {SHAPES}")
        if missing := [key for key in needed if not self.given(key)]:
            raise ValueError(f"the key '{missing[0]}' is missing. A {kind} needs {', '.join(needed)}.")
        if self.position_mm and (others := self.given("angle_deg", "z_mm")):
            raise ValueError(f"position_mm and {others[0]} exclude each other. Remove one.")
        if self.given("z_mm") and self.width_mm and not self.height_mm:
            raise ValueError("z_mm is the z of a pad's centre. Add height_mm, or remove z_mm.")
        if not (self.placed or self.name or self.width_mm):
            raise ValueError(
                f"a {kind} is not found from the data. Give position_mm, angle_deg, or its name in positions."
            )
        return self


Side = Annotated[
    Annotated[ElectrodeTable, Tag(ONE)]
    | Annotated[list[ElectrodeTable], Field(min_length=1, max_length=MOST_ELECTRODES), Tag(SEVERAL)],
    Discriminator(lambda value: SEVERAL if isinstance(value, list) else ONE),
]


class ReferenceTable(Table):
    conductivity_S_per_m: Positive
    position_mm: Point | None = None
    radius_mm: Positive | None = None
    label: Label | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.given("position_mm", "radius_mm", "label") not in (["position_mm", "radius_mm"], ["label"]):
            raise ValueError("give position_mm and radius_mm, or label, beside conductivity_S_per_m.")
        return self


class TissueTable(Table):
    label: Label | None = None
    labels: Annotated[list[Label], Field(min_length=1), OneOrMore] | None = None
    name: Name | None = None
    conductivity_S_per_m: NonNegative | None = None
    uncertainty_S_per_m: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_image(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("labels"), str | dict):
            raise ValueError(
                "labels lists numbers here, such as [7, 8]. "
                "An image of labels belongs at the top, above the first [[injection]] or [[tissue]]."
            )
        return table

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if len(self.given("label", "labels")) != 1:
            raise ValueError("give either label, or labels for several that share one conductivity.")
        return self


class SlicesTable(Table):
    count: Annotated[int, Field(gt=0, le=256)]
    centre_mm: Annotated[list[float], Field(min_length=3, max_length=3)]
    pixel_mm: Positive
    spacing_mm: Positive
    tilt_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    field_of_view_mm: Positive = 256.0


class InjectionTable(Table):
    current_mA: Positive | None = None
    source: Side
    sink: Side
    voltage_V: Positive | None = None
    noise_nT: Positive | None = None
    bz: ImageKey | None = None
    bz_unit: Annotated[Literal["T", "uT", "nT", "pT", "Hz", "rad/s"], BeforeValidator(ascii_micro)] | None = (
        None
    )
    plus: Echoes | None = None
    minus: Echoes | None = None
    series: Echoes | None = None
    polarity: str | None = None
    injection_time_ms: Annotated[list[float], Field(min_length=1), OneOrMore] | None = None
    phase_unit: Literal["rad", "mrad", "deg"] | int | None = None

    @property
    def sides(self) -> tuple[list[ElectrodeTable], list[ElectrodeTable]]:
        """The injection's sources and its sinks."""
        return _as_list(self.source), _as_list(self.sink)

    @property
    def echoes(self) -> list[EchoTable]:
        """All of the injection's MR images."""
        return [*(self.plus or ()), *(self.minus or ()), *(self.series or ())]

    @field_validator("phase_unit", mode="before")
    @classmethod
    def _known_phase_unit(cls, unit: Any) -> Any:
        if unit not in ("rad", "mrad", "deg") and not (type(unit) is int and unit > 0):
            raise ValueError(f"it is {unit!r}. Give {PHASE_UNITS}.")
        return unit

    @field_validator("polarity")
    @classmethod
    def _two_currents(cls, polarity: str) -> str:
        signs = "".join(polarity.replace("\N{MINUS SIGN}", "-").replace(",", " ").split())
        if not set(signs) <= set("+-0") or len(set(signs)) < 2:
            raise ValueError(
                f'it is {polarity!r}. Give the pattern of +, - and 0 that repeats, such as "+-".'
            )
        return signs

    @field_validator("injection_time_ms")
    @classmethod
    def _current_flows(cls, times: list[float]) -> list[float]:
        if 0 in times:
            raise ValueError("it is 0, so that echo holds no Bz. Give the time, or leave the echo out.")
        return times

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        field, pair, series = (
            self.given("bz", "bz_unit"),
            self.given("plus", "minus"),
            self.given("series", "polarity"),
        )
        images = pair + series + self.given("injection_time_ms", "phase_unit")
        for one, other in ((field, images), (pair, series)):
            if one and other:
                raise ValueError(f"{one[0]} and {other[0]} exclude each other. {FORMS}")
        for key in (
            ("series", "polarity") if series else ("plus", "minus") if images else ("bz",) if field else ()
        ):
            if not self.given(key):
                raise ValueError(f"the key '{key}' is missing. {FORMS}")
        return self


class Case(Table):
    format_version: int = FORMAT_VERSION
    mask: ImageKey | None = None
    labels: ImageKey | None = None
    guide: ImageKey | None = None
    diffusion: Annotated[DiffusionTable, BeforeValidator(_as_image)] | None = None
    roi: ImageKey | None = None
    mesh: Name | None = None
    mesh_unit: Literal["m", "mm"] | None = None
    thickness_mm: Positive | None = None
    slice_thickness_mm: Positive | None = None
    extent_z_mm: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    resolution_mm: Annotated[list[Positive], Field(min_length=1, max_length=2), OneOrMore] | None = None
    positions: Name | None = None
    slices: SlicesTable | None = None
    slices_like: ImageKey | None = None
    signal_labels: Annotated[list[Label], Field(min_length=1), OneOrMore] | None = None
    lead_uncertainty_mm: NonNegative = 1.0
    label_uncertainty_mm: NonNegative | None = None
    registration_uncertainty_mm: NonNegative | None = None
    electrode_uncertainty_mm: NonNegative | None = None
    reference: ReferenceTable | None = None
    tissue: Annotated[list[TissueTable], OneOrMore] = []
    background_conductivity_S_per_m: Positive | None = None
    b0_direction: Annotated[list[float], Field(min_length=3, max_length=3)] = [0.0, 0.0, 1.0]
    bz_sign: Literal[1, -1] = 1
    voxel_mm: Annotated[list[Positive], TwoOrThree] | None = None
    origin_mm: Point | None = None
    axes: list[str] = ["x", "y", "z"]
    injection: Annotated[list[InjectionTable], Field(min_length=1, max_length=MOST_INJECTIONS), OneOrMore]

    @property
    def magnet(self) -> Magnet:
        return Magnet(tuple(self.b0_direction))

    @property
    def unmeasured(self) -> list[int]:
        """The numbers of the injections that name no data."""
        return [n for n, table in enumerate(self.injection, 1) if not (table.bz or table.echoes)]

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: list[str]) -> list[str]:
        complete = [*axes, "z"] if len(axes) == 2 else axes
        if sorted(axis.removeprefix("-") for axis in complete) != ["x", "y", "z"]:
            raise ValueError(f'it is {axes}. Name each axis once, as in ["-y", "x", "z"].')
        return complete

    @model_validator(mode="after")
    def _companions(self) -> Self:
        for key, needed in (("mesh_unit", "mesh"), ("origin_mm", "voxel_mm"), ("axes", "voxel_mm")):
            if self.given(key) and not self.given(needed):
                raise ValueError(f"{key} has no meaning without {needed}. Add {needed}, or remove {key}.")
        if (keys := self.given("slices", "slices_like", "signal_labels")) and not self.unmeasured:
            raise ValueError(
                f"{keys[0]} is for a plan with no Bz. The data have their own slices, so remove it."
            )
        if self.slices and self.slices_like:
            raise ValueError("slices and slices_like exclude each other. Remove one.")
        if self.extent_z_mm and (whole := self.given("thickness_mm", "mesh")):
            raise ValueError(f"{whole[0]} gives the body's height already. Remove it, or extent_z_mm.")
        return self
