"""A body that drives on a level floor has only x, y and yaw."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import pose_from_vector, vector_of

IN_PLANE = np.array([1.0, 1, 0, 0, 0, 1])
_OFF_PLANE_VARIANCE = 1e-6  # not zero, since a filter inverts it
_STRETCH = 0.4  # metres or radians of motion that are judged together
_MOST_OFF_PLANE = 0.04  # metres or radians in a stretch: a mount that is about 6 degrees wrong
_OFF_PLANE = InputWarning(
    "not_planar",
    "`planar` is set, but the body climbs or tilts as it moves, so distances and turns come out "
    "too small. A camera with no known mount is taken to be level: give its mount, or turn "
    "`planar` off",
)


def flattened(pose: Array) -> Array:
    yaw = np.arctan2(pose[1, 0] - pose[0, 1], pose[0, 0] + pose[1, 1])
    return pose_from_vector(np.array([pose[0, 3], pose[1, 3], 0, 0, 0, yaw]))


def flattened_covariance(covariance: Array) -> Array:
    return covariance * np.outer(IN_PLANE, IN_PLANE) + np.diag(1 - IN_PLANE) * _OFF_PLANE_VARIANCE


class PlaneWatch:
    """Notices when flattening throws real motion away."""

    def __init__(self) -> None:
        self._stretch = np.eye(4)
        self.warnings: tuple[InputWarning, ...] = ()

    def add(self, step: Array) -> None:
        self._stretch = self._stretch @ step
        motion = vector_of(self._stretch)
        if np.linalg.norm(motion) > _STRETCH:
            off_plane = np.linalg.norm(motion * (1 - IN_PLANE)) / np.linalg.norm(motion) * _STRETCH
            self.warnings = (_OFF_PLANE,) if off_plane > _MOST_OFF_PLANE else ()
            self._stretch = np.eye(4)
