"""Whether what moves in the image is the camera's surroundings, or only something that passes."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.body.motion_field import MotionField, middle
from superpoint_core.frontend.body.points import Points, View

_CLEAR_GAP = 0.8  # the body's depth over the scene's
_DEEP = 1.5  # the scene's far depths over its near ones
_UNIFORM = 0.1  # the spread of the flow over its length
_MOST_PARALLAX = 0.6  # share of the flow in a turn, at four points in five
_LARGE_HULL, _WIDE, _NOT_NARROW = 0.55, 0.7, 0.25  # shares of the free area, and of the width


def is_turn(points: Points, scene: Array, view: View, twist: Array) -> bool:
    """Whether the scene wheels about the camera, in a way that no translation mimics."""
    field = points.field(scene, view)
    parallax = middle(lengths(field.translational(twist)), 0.8)
    if parallax > _MOST_PARALLAX * middle(lengths(field.flow)):
        return False
    jacobians = points.field(scene, view, at_one_metre=not view.has_depth).jacobians
    sliding = MotionField(field.flow, jacobians * (1, 1, 1, 0, 0, 0))
    mimicked = min(middle(sliding.errors(sliding.twist())), field.spread())
    is_clear = mimicked > 2 * middle(field.errors(twist)) + 0.3
    return is_clear and _width(points, scene, view) > _NOT_NARROW


def fills_background(points: Points, scene: Array, body: Array, view: View) -> bool:
    """Whether the scene lies well behind the body, and is too large for a passer-by."""
    known = points.inverse_depths[body]
    farthest = middle(np.where(known > 0, known, np.inf), 0.1)  # unknown is too near
    moving = scene[points.moved[scene] >= middle(points.moved[scene], 0.8) / 4]
    if not view.has_depth or middle(points.inverse_depths[moving]) > _CLEAR_GAP * farthest:
        return False
    body_cells = np.count_nonzero(points.count_by_cell(body))
    left_free = max(view.free_area - body_cells * view.cell**2, view.free_area / 2)
    is_large = cv2.contourArea(cv2.convexHull(points.pixels[scene])) > _LARGE_HULL * left_free
    is_wide, field = _width(points, scene, view) > _WIDE, points.field(scene, view)
    if field.spread() < _UNIFORM * middle(lengths(field.flow)):  # as when a vehicle slides past
        return bool(is_wide and is_large and 2 * len(scene) > body_cells)
    nearness = points.inverse_depths[moving]
    is_deep = middle(nearness, 0.85) > _DEEP * middle(nearness, 0.15)
    return is_wide or is_large or (is_deep and _width(points, moving, view) > 2 * _NOT_NARROW)


def _width(points: Points, scene: Array, view: View) -> float:
    x = points.pixels[scene, 0]
    return (middle(x, 0.97) - middle(x, 0.03)) / view.width
