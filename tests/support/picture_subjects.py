"""Small scans and results built by hand, on a rotated, shifted grid with unequal pixels."""

import io
from dataclasses import replace

import numpy as np
from matplotlib.image import imread
from matplotlib.text import Text
from scipy.spatial.transform import Rotation

from mreit_fenicsx.history import Step
from mreit_fenicsx.results.inspection import Inspection
from mreit_fenicsx.results.region_result import BodyFields, RegionResult
from mreit_fenicsx.results.result import Result
from mreit_fenicsx.scan.body import BodyMesh, Volume
from mreit_fenicsx.scan.electrode import Electrode
from mreit_fenicsx.scan.grid import Grid
from mreit_fenicsx.scan.injection import Injection
from mreit_fenicsx.scan.scan import Scan

# In mm, as complex x + iy: the disc, and an inclusion of 1.5 S/m in its 0.5 S/m.
CENTRE, RADIUS, SPOT = 100 - 50j, 30, 112 - 40j
DPI = 80
# In mm: the centre of a ball of that radius, and that of an inclusion in it, which lies on its own x axis.
BALL, PIP = np.array([100.0, -50.0, 20.0]), np.array([112.0, -50.0, 20.0])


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


def distance(points, place):
    """In mm, from positions in metres."""
    return np.linalg.norm(1e3 * points - place, axis=-1)


def make_ball(degrees=30, slices=3, pixels=36):
    """Labels on a grid of their own, and Bz within 20 mm of the centre, on slices turned about x.

    They are 3 mm thick and 12 mm apart. Only the first injection, along x, has tracked leads.
    """

    def placed(grid, turn):
        motion = np.eye(4)
        motion[:3, :3], motion[:3, 3] = Rotation.from_euler("x", turn, degrees=True).as_matrix(), 1e-3 * BALL
        return Grid(grid.shape, motion @ grid.affine)

    own = placed(Grid.centred((44, 42, 40), (1.5e-3, 1.6e-3, 1.7e-3)), 0)
    labels = (distance(own.centres(), BALL) < RADIUS) * np.where(distance(own.centres(), PIP) < 6, 7, 2)
    grid = placed(Grid.centred((pixels, pixels, slices), (2e-3, 2e-3, 12e-3)), degrees)
    offsets = np.where(distance(grid.centres(), BALL)[..., None] < 20, 1e3 * grid.centres() - BALL, np.nan)

    def injection(axis):
        ways = np.outer([-1, 1], np.eye(3)[axis])
        source, sink = (Electrode(tuple(1e-3 * (BALL + RADIUS * way)), 0.014, 0.014) for way in ways)
        paths = [1e-3 * (BALL + np.array([RADIUS * way, 40 * way, 40 * way - (0, 0, 200)])) for way in ways]
        leads = dict(zip(("source_lead", "sink_lead"), paths, strict=True)) if axis == 0 else {}
        return Injection(1e-3, source, sink, 1e-9 * offsets[..., 1 - axis], **leads)

    anatomy, injections = Volume(labels, own), (injection(0), injection(1))
    return Scan(grid, anatomy.on(grid) > 0, injections, background=0.5, anatomy=anatomy, slice_thickness=3e-3)


def with_cube_mesh(scan):
    """The ball's scan in the cube around it, of six tetrahedra, whose two sides across x are named."""
    corners = 1e-3 * (BALL + RADIUS * (2 * np.argwhere(np.ones((2, 2, 2))) - 1))
    cells = np.array([[0, a, b, 7] for a, b in ((1, 3), (3, 2), (2, 6), (6, 4), (4, 5), (5, 1))])
    groups = {"Left": np.array([[0, 1, 3], [0, 2, 3]]), "Right": np.array([[4, 5, 7], [4, 6, 7]])}
    mesh = BodyMesh(corners, cells, groups, np.array([2, 2, 2, 7, 7, 7]))
    injection = replace(scan.injections[0], source="Left", sink="Right", source_lead=None, sink_lead=None)
    return replace(scan, anatomy=None, mesh=mesh, injections=(injection,))


def make_ball_result(scan, **changes):
    """The ball has 0.5 S/m, and its inclusion 1.5."""
    sigma = scan.mask * np.where(distance(scan.grid.centres(), PIP) < 6, 1.5, 0.5)
    return make_result(scan, **{"conductivity": sigma} | changes)


def make_regions(scan, **changes):
    """The ball's two tissues. The leads' field is 5 nT, and the model is 0.2 nT, twice the noise, too low."""
    bz = np.array([injection.bz for injection in scan.injections])
    labels = scan.mask * np.where(distance(scan.grid.centres(), PIP) < 6, 7, 2)
    body = scan.body.values if scan.mesh is None else scan.mesh.tags
    sigma = np.select([body == 7, body > 0], [1.5, 0.5])
    field = (body > 0)[..., None] * np.arange(1.0, 1 + 3 * len(bz)).reshape(-1, *[1] * body.ndim, 3)
    result = RegionResult(
        scan=scan,
        label_image=labels,
        labels=(2, 7),
        conductivity=np.array([0.5, 1.5]),
        std=np.array([0.0, 0.1]),
        reference=2,
        misfit=2.0,
        converged=True,
        seconds=1.0,
        warnings=(),
        settings={},
        uncertainty=np.array([0.0, 0.5]),
        budget={"data": np.array([0.0, 0.3]), "discretisation": np.array([0.0, 0.4])},
        correlation=np.diag([0.0, 1.0]),
        model_bz=bz - 2e-10,
        residual=2 + 0 * bz,
        bz_without_leads=bz - 5e-9,
        fields=BodyFields(None if scan.mesh else scan.body.grid, sigma, sigma[..., None] * field, field),
    )
    return replace(result, **changes)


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


def assert_tidy(figure):
    """Nothing overlaps or leaves the page."""
    boxes = [axes.get_position() for axes in figure.axes]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    ink = figure.get_tightbbox()
    assert np.all(ink.min >= 0)
    assert np.all(ink.max <= figure.get_size_inches())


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
