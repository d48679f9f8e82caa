"""Which points belong to the robot: near ones that stay put, although a rigid scene moves.

A standing camera that something passes also sees still and moving points. Most rules here tell
the two apart, and each gives up when in doubt. Lengths are in pixels of a 640x480 image.
"""

from typing import NamedTuple

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.body.motion_field import MotionField, middle

STILL = 2.5  # px, which allows for vibration
REACH = 2.0  # metres; nothing farther is the robot's
FEWEST_POINTS = 12
_LEAST_FLOW, _LEAST_TURN = 0.8, 0.12  # px, and radians
_CLEAR_FLOW = 4.0  # px that a still point should have moved, and the factor by which it did not
_NEAREST = 0.1  # metres, of a point without a depth
_FEWEST_CELLS, _CELLS_BEHIND = 14, 4
_RIGID_SHARE = 0.7
_LARGE_HULL, _WIDE, _NOT_NARROW = 0.55, 0.7, 0.35  # shares of the free area, and of the width


class Points(NamedTuple):
    """Those followed since the reference frame."""

    rows: Array  # in the frame's features
    pixels: Array
    cells: Array  # of a coarse grid
    rays: Array
    flow: Array
    moved: Array  # in the raw image
    inverse_depths: Array  # 0 where unknown
    stood: Array
    is_beside_body: Array  # as known so far


class View(NamedTuple):
    focal: float
    has_depth: bool
    width: int
    free_area: float  # that no mask covers
    cell: float  # its side, in the image's own pixels like the width and the area
    stereo_disparity: float  # at one metre; 0 unless stereo
    was_at_rest: bool  # lately, so that the scene must be made of points that stood then


class Finding(NamedTuple):
    body: Array  # pixels
    scene: Array


class Standstill(NamedTuple):
    """The background stands while something else moves, so the camera stands too."""

    background: Array  # rows in the frame's features


def find_body(points: Points, view: View) -> Finding | Standstill | None:
    has_depth = points.inverse_depths > 0
    is_far = has_depth & (points.inverse_depths < 1 / REACH)
    is_still = points.moved < STILL
    scene = _one_a_cell(points.cells, is_far | (~is_still & (has_depth | (not view.has_depth))))
    if (rigid := _rigid_motion(points, scene, view)) is None:
        return None
    twist, scene = rigid
    if view.was_at_rest and np.count_nonzero(points.stood[scene]) < _FEWEST_CELLS / 2:
        return None  # what moves has come in front of what stood

    still = np.flatnonzero(is_still)
    field = _at_likeliest_depth(points, still, view, twist)
    expected = lengths(field.predicted(twist))
    lags = expected > _CLEAR_FLOW * np.maximum(points.moved[still], 0.25)
    farthest = max(1 / REACH, middle(points.inverse_depths[scene], 0.25))
    is_behind = has_depth[still] & (points.inverse_depths[still] < farthest)
    if _cells_held(points.cells, background := still[lags & is_behind]) >= _CELLS_BEHIND:
        return Standstill(points.rows[background])

    is_body = lags & ~is_behind & (expected > _CLEAR_FLOW) & _has_company(points, still, lags)
    body = still[is_body]
    if not len(body) or not _is_surroundings(points, scene, body, view, twist):
        return None
    if len(body) < FEWEST_POINTS or _is_one_motion(
        _field(points, scene, view), field.only(is_body), twist
    ):
        body = body[points.is_beside_body[body]]
    if not len(body):
        return None
    body = np.concatenate([body, _hidden_from_right_camera(points, body, view)])
    return Finding(points.pixels[body], points.pixels[~is_still])


def _rigid_motion(points: Points, rows: Array, view: View) -> tuple[Array, Array] | None:
    """The twist and the rows that fit it, if most do and they have clearly moved."""
    if len(rows) < _FEWEST_CELLS:
        return None
    field = _field(points, rows, view)
    flow = lengths(field.flow)
    if middle(flow) < least_flow(view.has_depth, view.focal):
        return None
    twist = field.robust_twist()
    fits = field.errors(twist) < (0.5 + 0.15 * flow if view.has_depth else 1 + 0.03 * flow)
    return (twist, rows[fits]) if fits.mean() >= _RIGID_SHARE else None


def least_flow(has_depth: bool, focal: float) -> float:
    """Of the scene. Without depth, only a good turn tells the camera's motion from another's."""
    return _LEAST_FLOW if has_depth else _LEAST_TURN * focal


def _field(points: Points, rows: Array, view: View, inverse: Array | None = None) -> MotionField:
    inverse = points.inverse_depths[rows] if inverse is None else inverse
    return MotionField.of(points.rays[rows], points.flow[rows], inverse, view.focal)


def _at_likeliest_depth(points: Points, rows: Array, view: View, twist: Array) -> MotionField:
    """A point without a depth gets that at which it would move least, be it the horizon's."""
    field = _field(points, rows, view, np.ones(len(rows)))
    if view.has_depth:
        parallax, turn = field.jacobians[..., :3] @ twist[:3], field.jacobians[..., 3:] @ twist[3:]
        best = -(parallax * turn).sum(1) / ((parallax * parallax).sum(1) + 1e-9)
        known = points.inverse_depths[rows]
        inverse_depths = np.where(known > 0, known, best.clip(0, 1 / _NEAREST))
        field.jacobians[..., :3] *= inverse_depths[:, None, None]
    return field


def _is_surroundings(points: Points, scene: Array, body: Array, view: View, twist: Array) -> bool:
    """Whether what moves is too large for a passer-by, or wheels about the camera as none does."""
    pixels = points.pixels[scene]
    width = (middle(pixels[:, 0], 0.97) - middle(pixels[:, 0], 0.03)) / view.width
    if view.has_depth:
        body_area = np.count_nonzero(np.bincount(points.cells[body])) * view.cell**2
        free_area = view.free_area - body_area
        if width > _WIDE or cv2.contourArea(cv2.convexHull(pixels)) > _LARGE_HULL * free_area:
            return True
    field = _field(points, scene, view)
    parallax = middle(lengths(field.jacobians[..., :3] @ twist[:3]))
    sliding = field if view.has_depth else _field(points, scene, view, np.ones(len(scene)))
    sliding = MotionField(sliding.flow, sliding.jacobians * (1, 1, 1, 0, 0, 0))
    return (
        width > _NOT_NARROW
        and parallax < 0.6 * middle(lengths(field.flow))
        and middle(sliding.errors(sliding.twist())) > 2 * middle(field.errors(twist)) + 0.3
    )


def _is_one_motion(scene: MotionField, body: MotionField, twist: Array) -> bool:
    """Whether another twist explains both, as when the camera circles the still points."""
    body = body.only(np.arange(0, len(body.flow), len(body.flow) // len(scene.flow) + 1))
    common = scene.joined(body).twist()
    noise = middle(scene.errors(twist))
    shake = middle(lengths(body.flow))
    return bool(
        middle(scene.errors(common)) < 2 * noise + 0.25
        and middle(body.errors(common)) < 2 * noise + shake + 0.5
    )


def _one_a_cell(cells: Array, chosen: Array) -> Array:
    """So that a surface counts by its size, and not by its texture."""
    rows = np.flatnonzero(chosen)[::-1]
    best = np.full(cells.max(initial=0) + 1, -1)
    best[cells[rows]] = rows
    return best[best >= 0]


def _cells_held(cells: Array, rows: Array) -> int:
    """In how many cells these are most of the points, which stray wrong depths seldom are."""
    totals = np.bincount(cells)
    return int(np.count_nonzero(2 * np.bincount(cells[rows], minlength=len(totals)) > totals))


def _has_company(points: Points, still: Array, lags: Array) -> Array:
    """A lone still point among moving ones is a wrong match."""
    cells = points.cells[still]
    counts = np.bincount(cells[lags], minlength=points.cells.max() + 1)
    return (counts[cells] >= 2) | points.is_beside_body[still]


def _hidden_from_right_camera(points: Points, body: Array, view: View) -> Array:
    """Still points without a depth, where the body runs on out of the right camera's view."""
    disparities = view.stereo_disparity * points.inverse_depths[body]
    at_edge = (disparities > 0) & (points.pixels[body, 0] < disparities + view.cell)
    if not at_edge.any():
        return body[:0]
    x, y = points.pixels.T
    rows = np.flatnonzero((points.moved < STILL) & (points.inverse_depths == 0))
    is_level = np.abs(y[rows, None] - y[body[at_edge]]) < view.cell / 2
    return rows[(is_level & (x[rows, None] < x[body[at_edge]])).any(axis=1)]
