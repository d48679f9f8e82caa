"""Rigid motions as 4x4 matrices. Quaternions are x, y, z, w.

A frame needs these about a hundred times, and on so few numbers plain floats beat NumPy's calls.
"""

import math
from collections.abc import Sequence

import numpy as np

from superpoint_core.arrays import Array

_IDENTITY = np.eye(4)


def rigid(rotation: Array, shift: Array) -> Array:
    pose = _IDENTITY.copy()
    pose[:3, :3], pose[:3, 3] = np.asarray(rotation).reshape(3, 3), np.asarray(shift).ravel()
    return pose


def translation_by(shift: Array) -> Array:
    pose = _IDENTITY.copy()
    pose[:3, 3] = shift
    return pose


def pose_from(position: Array, quaternion: Array) -> Array:
    """The quaternion may have any length."""
    return _pose(np.ravel(position).tolist(), np.asarray(quaternion, float).tolist())


def quaternion_of(pose: Array) -> Array:
    """Its w is not negative."""
    return np.array(_quaternion(pose.tolist()))


def rotation_angle(rotation: Array) -> float:
    """In radians."""
    return float(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1)))


def inverse(pose: Array) -> Array:
    (a, b, c, x), (d, e, f, y), (g, h, i, z), *_ = pose.tolist()
    u, v, w = -a * x - d * y - g * z, -b * x - e * y - h * z, -c * x - f * y - i * z
    return np.array([a, d, g, u, b, e, h, v, c, f, i, w, 0.0, 0.0, 0.0, 1.0]).reshape(4, 4)


def pose_from_vector(vector: Array) -> Array:
    """From a translation and then a rotation vector."""
    *position, x, y, z = np.asarray(vector).tolist()
    half = math.hypot(x, y, z) / 2
    half = half if half < math.inf else math.nan
    scale = math.sin(half) / half / 2 if half else 0.5
    return _pose(position, (x * scale, y * scale, z * scale, math.cos(half)))


def vector_of(pose: Array) -> Array:
    """The translation, and then the rotation vector."""
    rows = pose.tolist()
    x, y, z, w = _quaternion(rows)
    sine = math.hypot(x, y, z)
    scale = 2 * math.atan2(sine, w) / sine if sine else 2.0
    return np.array([rows[0][3], rows[1][3], rows[2][3], x * scale, y * scale, z * scale])


def orthonormalised(pose: Array) -> Array:
    """Rounding would otherwise build up in a product of many rotations."""
    rows = pose.tolist()
    return _pose([row[3] for row in rows[:3]], _quaternion(rows))


def adjoint(a_from_b: Array) -> Array:
    """(6, 6): takes a small motion along b's axes to the same motion along a's."""
    (a, b, c, x), (d, e, f, y), (g, h, i, z), *_ = a_from_b.tolist()
    values = [
        *(a, b, c, y * g - z * d, y * h - z * e, y * i - z * f),
        *(d, e, f, z * a - x * g, z * b - x * h, z * c - x * i),
        *(g, h, i, x * d - y * a, x * e - y * b, x * f - y * c),
        *(0.0, 0.0, 0.0, a, b, c),
        *(0.0, 0.0, 0.0, d, e, f),
        *(0.0, 0.0, 0.0, g, h, i),
    ]
    return np.array(values).reshape(6, 6)


def transformed_covariance(covariance: Array, a_from_b: Array) -> Array:
    """From that of a small motion along b's axes to the same along a's."""
    jacobian = adjoint(a_from_b)
    return jacobian @ covariance @ jacobian.T


def _pose(position: Sequence[float], quaternion: Sequence[float]) -> Array:
    x, y, z, w = quaternion
    scale = 2 / (x * x + y * y + z * z + w * w or 1)
    xx, xy, xz, xw = x * x * scale, x * y * scale, x * z * scale, x * w * scale
    yy, yz, yw, zz, zw = y * y * scale, y * z * scale, y * w * scale, z * z * scale, z * w * scale
    values = [
        *(1 - yy - zz, xy - zw, xz + yw, position[0]),
        *(xy + zw, 1 - xx - zz, yz - xw, position[1]),
        *(xz - yw, yz + xw, 1 - xx - yy, position[2]),
        *(0.0, 0.0, 0.0, 1.0),
    ]
    return np.array(values).reshape(4, 4)


def _quaternion(rows: list[list[float]]) -> list[float]:
    """Shepperd's method: from whichever of its four values is far from zero."""
    (a, b, c, *_), (d, e, f, *_), (g, h, i, *_), *_ = rows
    if a + e + i > 0:
        values = h - f, c - g, d - b, 1 + a + e + i
    elif a >= e and a >= i:
        values = 1 + a - e - i, b + d, c + g, h - f
    elif e >= i:
        values = b + d, 1 - a + e - i, f + h, c - g
    else:
        values = c + g, f + h, 1 - a - e + i, d - b
    length = math.copysign(math.hypot(*values), values[3])
    return [each / length for each in values]
