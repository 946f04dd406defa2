"""Small scans and results built by hand, on a rotated, shifted grid with unequal pixels."""

import io
from dataclasses import replace

import numpy as np
from matplotlib.image import imread
from matplotlib.text import Text

from mreit_fenicsx.history import Step
from mreit_fenicsx.results.inspection import Inspection
from mreit_fenicsx.results.result import Result
from mreit_fenicsx.scan.anatomy import BodyMesh
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.scan.injection import Electrode, Injection
from mreit_fenicsx.scan.scan import Scan

# In mm, as complex x + iy: the disc, and an inclusion of 1.5 S/m in its 0.5 S/m.
CENTRE, RADIUS, SPOT = 100 - 50j, 30, 112 - 40j
DPI = 80


def plane(grid):
    return 1e3 * grid.centres() @ (1, 1j, 0)


def make_scan(injections=2, slices=1, thickness=0.04):
    c, s = np.cos(0.6), np.sin(0.6)
    motion = np.array([[c, -s, 0, 0.1], [s, c, 0, -0.05], [0, 0, 1, 0], [0, 0, 0, 1]])
    shape = (48, 34, slices)
    grid = Grid(shape, motion @ Grid.centred(shape, (1.5e-3, 2e-3, 4e-3)).affine)
    offset = plane(grid) - CENTRE

    def injection(direction):
        ends = 1e-3 * (CENTRE + RADIUS * direction * np.array([-1, 1]))
        source, sink = (Electrode((p.real, p.imag, 0.0), 0.012, 0.013) for p in ends)
        return Injection(0.01, source, sink, 1e-9 * (offset / direction).imag)

    drives = tuple(injection(np.exp(1j * np.pi * j / injections)) for j in range(injections))
    return Scan(grid, abs(offset) < RADIUS, drives, thickness, 0.5)


def with_square_mesh(scan, source, sink):
    """The scan with a square of two triangles, whose left and right sides are named."""
    corners = 1e-3 * (CENTRE + RADIUS * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]))
    groups = {source: np.array([[0, 3]]), sink: np.array([[1, 2]])}
    mesh = BodyMesh(np.column_stack([corners.real, corners.imag]), np.array([[0, 1, 2], [0, 2, 3]]), groups)
    return replace(scan, mesh=mesh, injections=(replace(scan.injections[0], source=source, sink=sink),))


def make_result(scan, **changes):
    count = len(scan.injections)
    ones = np.where(scan.mask, np.ones((count, 1, 1, 1)), np.nan)
    current = np.nan_to_num(ones)[..., None] * (3.0, 1.0, 0.0)
    figures = (1.02,) * count, (0.07,) * count
    inspection = Inspection(scan, 5e-10 * ones, 1e-3 * ones, 1e-9 * ones, 2 * current, *figures, (), ())
    sigma = scan.mask * np.where(abs(plane(scan.grid) - SPOT) < 6, 1.5, 0.5)
    history = tuple(Step(n, 10.0**-n, 0.1 * n) for n in (1, 2, 3))
    result = Result(scan, "fast", sigma, current, (1.0,) * count, True, history, 1.0, (), {}, inspection)
    return replace(result, **changes)


def titled(figure, title):
    (axes,) = [axes for axes in figure.axes if axes.get_title() == title]
    return axes


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def line_points(axes, gid):
    (line,) = [line for line in axes.lines if line.get_gid() == gid]
    points = line.get_xydata() @ (1, 1j)
    return points[np.isfinite(points)]


def colours_at(axes, *points):
    """The colours that the saved picture has at points x + iy of the axes."""
    png = io.BytesIO()
    axes.figure.savefig(png, format="png", dpi=DPI)
    pixels = imread(io.BytesIO(png.getvalue()))
    places = axes.transData.transform([(p.real, p.imag) for p in points]) * DPI / axes.figure.dpi
    return [pixels[-1 - int(y), int(x)] for x, y in places]
