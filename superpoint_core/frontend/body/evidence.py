"""Which points belong to the robot: near ones that stay put, although a rigid scene moves.

A standing camera that something passes also sees still and moving points. Most rules here tell
the two apart, and each gives up when in doubt.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.body.motion_field import MotionField, middle
from superpoint_core.frontend.body.points import Points, View
from superpoint_core.frontend.body.surroundings import fills_background, is_turn

AT_REST = 0.5  # px
REACH = 2.0  # metres; nothing farther is the robot's
FEWEST_POINTS = 20
_LEAST_FLOW, _LEAST_TURN = 0.8, 0.12  # px, and radians
_CLEAR_FLOW = 4.0  # px that a still point should have moved, and the factor by which it did not
_NEAREST = 0.1  # metres, of a point without a depth
_FEWEST_CELLS, _FEWEST_STILL_CELLS = 14, 4  # of the scene; of a body or a background
_RIGID_SHARE = 0.7
_LARGEST = 0.65  # share of the view


class Finding(NamedTuple):
    body: Array  # pixels
    scene: Array


class Standstill(NamedTuple):
    """The background stands while something else moves, so the camera stands too."""

    background: Array  # rows in the frame's features


def least_flow(has_depth: bool, focal: float) -> float:
    """Of the scene. Without depth, only a good turn tells the camera's motion from another's."""
    return _LEAST_FLOW if has_depth else _LEAST_TURN * focal


def find_body(
    points: Points, view: View, was_at_rest: bool, is_beside_body: Callable[[Array], Array]
) -> Finding | Standstill | None:
    """`is_beside_body` says which pixels are near the body as it is known so far."""
    has_depth, is_still = points.inverse_depths > 0, points.moved < view.still
    is_far = has_depth & (points.inverse_depths < 1 / REACH)
    scene = points.one_a_cell(is_far | (~is_still & (has_depth | (not view.has_depth))))
    if len(scene) < _FEWEST_CELLS:
        return None
    if middle(points.moved[scene]) < AT_REST:
        return Standstill(points.rows[points.moved < AT_REST])
    if (rigid := _rigid_motion(points, scene, view)) is None:
        return None
    twist, scene = rigid

    still = np.flatnonzero(is_still)
    field = _at_likeliest_depth(points, still, view, twist)
    expected = lengths(field.predicted(twist))
    unexplained = _CLEAR_FLOW * np.maximum(points.moved[still], 0.25)
    lags = expected > unexplained
    farthest = max(1 / REACH, middle(points.inverse_depths[scene], 0.25))
    is_behind = has_depth[still] & (points.inverse_depths[still] < farthest)
    if points.cells_held(background := still[lags & is_behind]) >= _FEWEST_STILL_CELLS:
        return Standstill(points.rows[background])
    # Circling the background explains a passer-by too, but is the less likely.
    is_circled = is_behind & (lengths(field.rotational(twist)) > unexplained)
    if points.cells_held(still[is_circled]) >= 2 * _FEWEST_STILL_CELLS:
        return None

    is_beside = is_beside_body(points.pixels[still])
    has_company = points.count_by_cell(still[lags])[points.cells[still]] > 1
    is_body = lags & ~is_behind & (expected > _CLEAR_FLOW) & (has_company | is_beside)
    body = still[is_body]
    is_small = len(body) < FEWEST_POINTS or points.cells_held(body) < _FEWEST_STILL_CELLS
    if is_small or _is_one_motion(points.field(scene, view), field.only(is_body), twist):
        body = still[is_body & is_beside]  # no proof of a body, but a known one may grow
    area = np.count_nonzero(points.count_by_cell(body)) * view.cell**2
    if not 0 < area < _LARGEST * view.free_area:  # a projector's dots stay put all over the image
        return None
    # What was not there while the camera stood has probably come in front of the scene.
    has_come = was_at_rest and np.count_nonzero(points.stood[scene]) < _FEWEST_CELLS / 2
    signs = fills_background(points, scene, body, view), is_turn(points, scene, view, twist)
    if not (all(signs) if has_come and view.has_depth else any(signs)):
        return None
    body = np.concatenate([body, _hidden_from_right_camera(points, body, view)])
    return Finding(points.pixels[body], points.pixels[~is_still])


def _rigid_motion(points: Points, scene: Array, view: View) -> tuple[Array, Array] | None:
    """The twist and the points that fit it, if most do and they have clearly moved."""
    field = points.field(scene, view)
    flow = lengths(field.flow)
    if middle(flow) < least_flow(view.has_depth, view.focal):
        return None
    twist = field.robust_twist()
    fits = field.errors(twist) < (0.5 + 0.15 * flow if view.has_depth else 1 + 0.03 * flow)
    return (twist, scene[fits]) if fits.mean() >= _RIGID_SHARE else None


def _at_likeliest_depth(points: Points, still: Array, view: View, twist: Array) -> MotionField:
    """A point without a depth gets that at which it would move least, be it the horizon's."""
    field = points.field(still, view, at_one_metre=True)
    if view.has_depth:
        parallax, turn = field.translational(twist), field.rotational(twist)
        best = -(parallax * turn).sum(1) / ((parallax * parallax).sum(1) + 1e-9)
        known = points.inverse_depths[still]
        inverse_depths = np.where(known > 0, known, best.clip(0, 1 / _NEAREST))
        field.jacobians[..., :3] *= inverse_depths[:, None, None]
    return field


def _is_one_motion(scene: MotionField, body: MotionField, twist: Array) -> bool:
    """Whether another twist explains both, as when the camera circles the still points."""
    body = body.only(np.arange(0, len(body.flow), len(body.flow) // len(scene.flow) + 1))
    common = scene.joined(body).twist()
    noise, shake = 2 * middle(scene.errors(twist)), middle(lengths(body.flow))
    fits_scene = middle(scene.errors(common)) < noise + 0.25
    return fits_scene and middle(body.errors(common)) < noise + shake + 0.5


def _hidden_from_right_camera(points: Points, body: Array, view: View) -> Array:
    """Still points without a depth, where the body runs on out of the right camera's view."""
    x, y = points.pixels.T
    disparities = view.stereo_disparity * points.inverse_depths[body]
    edge = body[(disparities > 0) & (x[body] < disparities + view.cell)]
    unknown = np.flatnonzero((points.moved < view.still) & (points.inverse_depths == 0))
    is_level = np.abs(y[unknown, None] - y[edge]) < view.cell / 2
    return unknown[(is_level & (x[unknown, None] < x[edge])).any(axis=1)]
