"""Lets `odom` take up a correction without a jump."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse, pose_from_vector, rigid, vector_of

_SPEED, _SHARE_A_SECOND = 0.1, 0.5  # m/s, and of the distance that is left
_TURN_RATE = np.radians(15)
_LONGEST_SECONDS = 0.25  # that one frame counts for


class Easing:
    """The pose that is shown lags behind the corrected one, and catches up at a limited speed."""

    def __init__(self) -> None:
        self._shown_from_corrected: Array | None = None

    def shown(self, pose: Array) -> Array:
        return pose if self._shown_from_corrected is None else self._shown_from_corrected @ pose

    def hide(self, new_from_old: Array) -> None:
        self._shown_from_corrected = self.shown(inverse(new_from_old))

    def catch_up(self, pose: Array, seconds: float) -> None:
        if self._shown_from_corrected is None:
            return
        lag, seconds = vector_of(inverse(pose) @ self.shown(pose)), min(seconds, _LONGEST_SECONDS)
        sizes = np.linalg.norm(lag.reshape(2, 3), axis=1) + 1e-12
        rates = np.array([_SPEED + _SHARE_A_SECOND * sizes[0], _TURN_RATE])
        left = (1 - rates * max(seconds, 0) / sizes).clip(0)
        shown = pose @ pose_from_vector(lag * np.repeat(left, 3))
        self._shown_from_corrected = shown @ inverse(pose) if left.any() else None

    def covariance(self, pose: Array) -> Array:
        """What the lag adds to a ROS covariance."""
        if self._shown_from_corrected is None:
            return np.zeros((6, 6))
        shift = self.shown(pose)[:3, 3] - pose[:3, 3]
        lag = vector_of(rigid(self._shown_from_corrected[:3, :3], shift))
        return np.outer(lag, lag)
