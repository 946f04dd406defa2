"""One image from files that each hold some of its slices."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...scan.layout import METRES_PER_UNIT, POSITION_TOLERANCE, Forms, Layout
from .formats import Image
from .frames import stacked


def joined_slices(images: list[tuple[str, Image]]) -> Image:
    """The stack that the named `images` make, in whatever order, and stored as the first of them is."""
    name, first = images[0]
    for other, image in images:
        if image.bare:
            raise InputError(f"{other} has no geometry, so its slice has no place. Save all in one array.")
    axis = first.layout.place(first.layout.grid()).axes[2]
    order = [*(a for a in range(3) if a != axis), axis]
    steps = 1e3 * first.layout.in_metres[:3, order].T
    planes, positions, owners = [], [], []
    for other, image in images:
        affine, values = 1e3 * image.layout.in_metres, np.moveaxis(image.values, axis, 0)
        astray = np.abs(affine[:3, order[:2]].T - steps[:2]).max() * max(first.layout.block)
        if values.shape[1:] != np.moveaxis(first.values, axis, 0).shape[
            1:
        ] or astray > POSITION_TOLERANCE * np.linalg.norm(steps[0]):
            raise InputError(f"{name} and {other} differ in size or orientation, so they are not one stack.")
        if (image.header.unit, image.header.echo_times) != (first.header.unit, first.header.echo_times):
            raise InputError(f"{name} and {other} differ in unit or echo time, so they are not one stack.")
        planes += list(values)
        positions += [affine[:3, 3] + k * affine[:3, axis] for k in range(len(values))]
        owners += [other] * len(values)
    slices, affine = stacked(np.array(positions), steps)
    if len(set(slices)) < len(slices):
        twice = [owner for owner, k in zip(owners, slices, strict=True) if k == np.bincount(slices).argmax()]
        raise InputError(f"{twice[0]} and {twice[1]} hold the same slice. List each slice once.")
    values = np.stack([planes[n] for n in np.argsort(slices)], axis)
    thickness, own = first.header.slice_thickness, float(np.linalg.norm(steps[2]))
    if thickness is None and own < 0.99 * np.linalg.norm(
        affine[:3, 2]
    ):  # a lone slice's step is its thickness
        thickness = 1e-3 * own
    affine[:, order] = affine[:, :3].copy()
    affine[:3] *= 1e-3 / METRES_PER_UNIT[first.layout.unit]
    forms = first.layout.forms
    code = forms.sform_code if forms.sform is None and forms.sform_code else forms.qform_code
    layout = Layout(values.shape[:3], affine, first.layout.unit, Forms(sform_code=code, qform_code=code))
    return replace(
        first, values=values, layout=layout, header=replace(first.header, slice_thickness=thickness)
    )
