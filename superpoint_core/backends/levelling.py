"""Turns a frame so that its z points against gravity."""

from math import atan2, hypot

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import pose_from_vector, rigid

_Z = np.array([0.0, 0, 1])
_WITHOUT_TILT = np.outer([1.0, 1, 1, 0, 0, 1], [1.0, 1, 1, 0, 0, 1])


def tilt_of(up: Array) -> float:
    """The angle between a unit vector and z."""
    return atan2(hypot(up[0], up[1]), up[2])


def level_from_tilted(up: Array, pivot: Array) -> Array:
    """The smallest rotation about the `pivot` that takes `up` to z."""
    axis = np.cross(up, _Z)
    length = np.linalg.norm(axis)
    axis = axis / length if length > 1e-9 else np.array([1.0, 0, 0])  # upside down: keep x
    rotation = pose_from_vector(np.r_[0, 0, 0, axis * tilt_of(up)])[:3, :3]
    return rigid(rotation, pivot - rotation @ pivot)


def with_known_tilt(covariance: Array, tilt_sigma: float, lever: Array) -> Array:
    """A ROS covariance in a level frame, where gravity bounds the error of roll and pitch.

    The frame's own tilt moves a position that lies at `lever` from the pivot.
    """
    x, y, z = lever.tolist()
    by_tilt = tilt_sigma * np.array([[0, -z, y, 1, 0, 0], [z, 0, -x, 0, 1, 0]])
    return covariance * _WITHOUT_TILT + by_tilt.T @ by_tilt
