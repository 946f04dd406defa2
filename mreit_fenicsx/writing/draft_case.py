"""The case file that `mreit init` writes: what the files show is filled in, and the rest is "?"."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w

from ..errors import InputError
from ..messages import printable
from ..reading.case.schema import BZ_UNITS, FORMAT_VERSION, TESLA_PER_UNIT, ascii_micro
from ..reading.case.settings import UNFILLED
from ..reading.discovery.inventory import Found, Inventory
from ..reading.discovery.names import hinted, without
from ..reading.discovery.pairing import Echoes, InjectionFiles

ASK = f'"{UNFILLED}"'
_THIN = 0.25  # of the images' width: slices that span less are a part of the body, not all of it
_APART = 2.5  # pixels: slices that are further apart may well have gaps
_USUAL_FIELD = 2e-8  # tesla; the spread of Bz is within 30 times this from a head at 1 mA to a gel at 50 mA


def check_free(case: Path) -> None:
    if os.path.lexists(case):
        raise InputError(f"{case} exists, and is never overwritten. Remove it, or name another with -o.")


class Draft:
    """The text of `case`, for the `injections` among the files of `inventory`."""

    def __init__(self, inventory: Inventory, injections: list[InjectionFiles], case: Path) -> None:
        self._inventory, self._injections, self._case = inventory, injections, case
        self._first = first = injections[0].files[0]
        self._mask, self._labels = self._region("mask"), self._region("labels")
        self._body = body = self._mask or self._labels
        width = (first.grid.spacing * first.grid.shape)[:2].max()
        taller = body is not None and body.span > first.span + first.grid.spacing[2]
        self._planar = not taller and (first.span == 0 or (not first.bare and first.span < _THIN * width))
        self._slab = bool(first.span < 2 * _THIN * width)
        self.used = [image for one in injections for image in one.files] + ([body] if body else [])

    def write(self) -> None:
        text = "\n".join(self._lines()) + "\n"
        try:
            stream = self._case.open("x", encoding="utf-8")
        except OSError as error:
            check_free(self._case)
            raise InputError(
                f"{self._case} cannot be written ({error.strerror}). Name another with -o."
            ) from error
        try:
            with stream:
                stream.write(text)
        except OSError as error:
            self._case.unlink()
            raise InputError(f"{self._case} cannot be written ({error.strerror}).") from error

    def _lines(self) -> Iterator[str]:
        yield from _comment(
            f"Written by `mreit init`. Replace each {ASK}, quotes and all, and check what is marked as "
            "a guess. Positions are in mm in the images' world frame: x to the right, y to the front and "
            "z to the head. `mreit inspect` draws the images in that frame, even before this is filled in."
        )
        yield f"format_version = {FORMAT_VERSION}"
        for section in (self._geometry(), self._anatomy(), self._scale()):
            if lines := list(section):
                yield from ["", *lines]
        for j, measured in enumerate(self._injections):
            yield from ["", "[[injection]]", f"current_mA = {ASK}"]
            yield from self._data(measured)
            yield from self._electrodes(j)
        if unused := [image for image in self._inventory.images if image not in self.used]:
            yield from ["", "# Found, and not used:"]
            yield from (f"#   {printable(image)}: {image.describe()}" for image in unused[:100])

    def _geometry(self) -> Iterator[str]:
        if any(image.bare for image in self.used):
            yield from _comment(
                "The arrays have no geometry. Give the size of a voxel, and correct the direction of each "
                'axis: a picture whose rows run downwards is ["-y", "x"]. With a wrong one, the result is '
                "mirrored."
            )
            yield f"voxel_mm = [{', '.join([ASK] * (2 if self._planar else 3))}]"
            yield 'axes = ["x", "y", "z"]'
        if self._planar:
            yield from _comment(
                "The height along z over which the current spreads evenly, as between electrodes as tall "
                "as the body. It is not the slice's thickness. For pads, remove it and give a mask of the "
                "body in 3D."
            )
            yield f"thickness_mm = {ASK}"
        else:
            yield from _comment(
                "The body is 3D, and ends where its mask does. To solve each slice in 2D instead, give "
                "the height over which the current spreads evenly:"
            )
            yield "# thickness_mm = 50"
            grid = self._first.grid
            if grid.spacing[2] > _APART * grid.spacing[0] and not self._first.header.slice_thickness:
                yield f"# The slices are {1e3 * grid.spacing[2]:.3g} mm apart. How thick is each?"
                yield f"slice_thickness_mm = {ASK}"

    def _anatomy(self) -> Iterator[str]:
        if self._mask:
            yield "# A guess: this is the body, since it has only two values."
            yield f"mask = {self._image(self._mask)}"
        elif not self._labels and all(image.kind == "phase" for image in self.used):
            yield "# An image of the body, which phases alone do not show."
            yield f"mask = {ASK}"
        elif not self._labels:
            yield "# No mask was found, so the body is taken from the images."
        if self._labels:
            yield "# " + (
                "Tissues, for `mreit regions`:" if self._mask else "A guess: this is the body, by tissue."
            )
            yield "# " * bool(self._mask) + f"labels = {self._image(self._labels)}"
        for image in (image for image in self._inventory.images if image not in self.used):
            if image.kind in ("other", "diffusion") and len(image.sample) == 6:
                yield f"# diffusion = {{ file = {self._path(image.path)}, convention = {ASK} }}"
            if image.kind == "magnitude" and hinted(image.name, "guide"):
                yield f"# guide = {self._image(image)}"
        for mesh in self._inventory.meshes[:10]:
            yield f"# mesh = {self._path(mesh)}"
        for cap in self._inventory.caps[:10]:
            yield f'# positions = {self._path(cap)}  # with it, name = "C3" places an electrode'

    def _scale(self) -> Iterator[str]:
        centre = "[0, 0]" if self._planar else "[0, 0, 0]"
        yield from _comment(
            "Bz fixes the conductivity only up to a factor. Give it at the rim, if the rim is uniform, as "
            "in a gel."
        )
        yield f"background_conductivity_S_per_m = {ASK}"
        yield "# In a body with skin or fat, remove that line, and give a tissue that you know instead:"
        yield f"# reference = {{ position_mm = {centre}, radius_mm = 8, conductivity_S_per_m = 0.35 }}"
        if self._labels:
            yield "# reference = { label = 1, conductivity_S_per_m = 0.35 }"
            yield "# Labels may be named, share one value, or be held at one; 0 insulates:"
            yield '# tissue = [{ labels = [2, 3], name = "bone" }, { label = 4, conductivity_S_per_m = 0 }]'

    def _data(self, measured: InjectionFiles) -> Iterator[str]:
        for guess in measured.guesses:
            yield f"# A guess: {guess}."
        if measured.bz:
            yield f"bz = {self._image(measured.bz)}"
            yield _unit(measured.bz)
            return
        for key, echoes in measured.images.items():
            if not echoes:
                yield "# No second image was found. Name the one with the current reversed."
            yield f"{key} = {self._echoes(echoes)}"
        if measured.polarity:
            yield f'polarity = "{measured.polarity}"'
        echoes = next(iter(measured.images.values()))
        leading = [next(iter(echo.values())) for echo in echoes]
        times = list(dict.fromkeys(time for image in leading for time in image.header.echo_times))
        volumes = sum(image.fifth if measured.polarity else len(image.sample) for image in leading)
        limit = f": at most the echo time, {', '.join(f'{1e3 * t:g}' for t in times)} ms" * bool(times)
        if (gap := measured.echo_gap) is None:
            yield f"# How long the current flows between the excitation and the echo{limit}."
        else:
            yield "# A guess: these phase differences were scanned with current, and are no B0 maps."
            limit = f": at most {1e3 * gap:.4g} ms" * bool(np.isfinite(gap))
            yield f"# How long the current flows between their two echoes{limit}."
        if volumes > 1 and not times:
            yield f"# There are {volumes} images. If they are echoes and not coils, list a time for each."
        yield "injection_time_ms = " + (f"[{', '.join([ASK] * len(times))}]" if len(times) > 1 else ASK)

    def _electrodes(self, j: int) -> Iterator[str]:
        leads = {
            end: sorted(
                (p for p in self._inventory.leads if hinted(p.stem, end)), key=lambda p: without(p.stem)
            )
            for end in ("source", "sink")
        }
        tracked = not self._planar and all(len(paths) == len(self._injections) for paths in leads.values())
        sizes = ["width_mm"] + ["height_mm"] * (not self._planar)
        sizes += ["z_mm"] * (not self._planar and self._slab and not tracked)
        if j == 0:
            yield from _comment(
                "Current enters at the source. Give each electrode's width along the body's outline"
                + ("" if self._planar else ", and its height along z")
                + (". z_mm is the z of its centre, which so few slices do not show" * ("z_mm" in sizes))
                + ". Their places are found from the data, unless you add position_mm or angle_deg."
                + " While both are found, a wrong sign of Bz, or I+ for I-, leaves the conductivity right."
                * (not tracked)
            )
            yield from _comment(
                "Other shapes take the place of those sizes: position_mm with diameter_mm for a round pad, "
                "or with size_mm = [70, 50] for a rectangle; base_mm, tip_mm and diameter_mm for a needle. "
                "Each may add contact_impedance_ohm_m2, and source or sink may be a list of electrodes."
            )
            if self._inventory.leads and not tracked and not self._planar:
                yield from _comment(
                    f'These look like leads; add lead = "..." to their electrodes: '
                    f"{', '.join(map(self._path, self._inventory.leads[:12]))}"
                )
        if tracked:
            yield "# A guess: which lead is which, from their names."
        for end, paths in leads.items():
            keys = [f"{size} = {ASK}" for size in sizes] + (
                [f"lead = {self._path(paths[j])}"] if tracked else []
            )
            yield f"{end} = {{ {', '.join(keys)} }}"

    def _region(self, kind: str) -> Found | None:
        """The likeliest mask or labels: by name, then by grid, then by size."""
        first = self._first
        fitting = [
            image
            for image in self._inventory.images
            if image.kind == kind
            and not hinted(image.name, "roi")
            and (image.grid.shape == first.grid.shape if image.bare or first.bare else True)
        ]
        return max(
            fitting,
            key=lambda i: (bool(hinted(i.name, "mask")), i.place == first.place, np.mean(i.sample != 0)),
            default=None,
        )

    def _echoes(self, echoes: Echoes) -> str:
        tables = [
            "{ " + ", ".join(f"{part} = {self._image(echo[part])}" for part in sorted(echo)) + " }"
            for echo in echoes
        ]
        if len(tables) > 1:
            return "[\n" + "".join(f"    {table},\n" for table in tables) + "]"
        return tables[0] if tables else ASK

    def _image(self, image: Found) -> str:
        if image.slices:
            return f"[{', '.join(map(self._image, image.slices))}]"
        file = self._path(image.path)
        if image.variable:
            return f"{{ file = {file}, variable = {_string(image.variable)} }}"
        return file if image.series is None else f"{{ file = {file}, series = {image.series} }}"

    def _path(self, path: Path) -> str:
        folder = os.path.relpath(self._inventory.folder.resolve(), self._case.parent.resolve())
        name = (folder / path).as_posix()
        return _string("./" * name.startswith(("~", UNFILLED)) + name)


def _unit(bz: Found) -> str:
    if (unit := ascii_micro(bz.header.unit)) in BZ_UNITS:
        return f'bz_unit = "{unit}"'
    spread = np.std(bz.sample[bz.sample != 0], dtype=float) or 1.0
    unit = min(TESLA_PER_UNIT, key=lambda unit: abs(np.log(spread * TESLA_PER_UNIT[unit] / _USUAL_FIELD)))
    return f'bz_unit = "{unit}"  # a guess, from the size of the values'


def _string(text: str) -> str:
    return tomli_w.dumps({"s": text}).removeprefix("s = ").strip()


def _comment(text: str) -> list[str]:
    return ["# " + line for line in textwrap.wrap(printable(text), 106, break_on_hyphens=False)]
