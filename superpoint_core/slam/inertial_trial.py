"""Ties a new local map to the lost one, over the time for which the camera was blind."""

from dataclasses import replace

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import adjoint, inverse, pose_from_vector
from superpoint_core.slam.camera_estimate import Motion
from superpoint_core.slam.imu_stream import Readings
from superpoint_core.slam.inertial_state import CLONE, InertialState


class InertialTrial:
    """A copy of the filter that follows the new map, which starts where the IMU puts it.

    The velocity that the new map shows tells how far the IMU had strayed by then.
    """

    def __init__(
        self, state: InertialState, lost_at: Array, start: Array, covariance: Array
    ) -> None:
        """`lost_at` and `start` are world_from_camera: the lost map's last, the new one's first."""
        self._lost_at, self._start = lost_at, start
        self._state = state.cloned().placed(start, covariance)

    def follow(
        self,
        readings: Readings,
        time: float,
        pose: Array,
        covariance: Array,
        drift: Array,
        is_wary: bool,
    ) -> bool:
        """Takes a frame's pose in the new map, unless the IMU contradicts it."""
        expected = self._state.propagated(readings, time + self._state.offset).expectation()
        if not expected.prior.allows(pose, covariance, is_wary):
            return False
        self._state = expected.given(*expected.prior.combined(pose, covariance)).drifted(drift)
        return True

    def outcome(self, pose: Array) -> tuple[InertialState, Array, Motion]:
        """The filter; how the new map must be moved; and the motion from the lost map to `pose`."""
        state, start = self._state, self._start
        move = start @ pose_from_vector(state.values[CLONE]) @ inverse(start)
        onwards = adjoint(inverse(pose) @ start)
        covariance = onwards @ state.covariance[CLONE, CLONE] @ onwards.T
        motion = Motion(inverse(self._lost_at) @ move @ pose, covariance, covariance)
        return replace(state, world_from_imu=move @ state.world_from_imu), move, motion
