"""From a back-end's camera poses to a robot's, in the frames of REP 103 and REP 105."""

from dataclasses import dataclass

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.base import Progress
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import rigid, rotation_angle

# An optical frame has z forward and y down; a body has x forward and z up.
BODY_FROM_OPTICAL = rigid(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.zeros(3))
_JUMP_METRES, _JUMP_ANGLE = 0.03, np.radians(2)


@dataclass(frozen=True)
class RobotPose:
    in_map: Array  # may jump, when a loop closes
    in_odom: Array  # never jumps, and so drifts
    velocity: Array  # linear, then angular, along the robot's own axes

    @property
    def map_from_odom(self) -> Array:
        return self.in_map @ np.linalg.inv(self.in_odom)


class RobotFrames:
    """`map` and `odom` both start at the robot's first pose. A new map starts at its last one."""

    def __init__(self) -> None:
        self.map_from_world = np.eye(4)
        self._anchors: dict[int, Array] = {}
        self._last = RobotPose(np.eye(4), np.eye(4), np.zeros(6))
        self._stamp = self._maps = self._corrections = 0

    def update(
        self, stamp: int, camera: Array, base_from_camera: Array, progress: Progress
    ) -> RobotPose:
        last, seconds = self._last, (stamp - self._stamp) / NANOSECONDS
        base = camera @ np.linalg.inv(base_from_camera)
        if progress.maps != self._maps or progress.world not in self._anchors:
            self._anchors[progress.world] = last.in_map @ np.linalg.inv(base)
        self.map_from_world = self._anchors[progress.world]
        in_map = self.map_from_world @ base
        step = np.linalg.inv(last.in_map) @ in_map
        if progress.is_correcting or progress.corrections != self._corrections:
            linear, angular = np.split(last.velocity * max(seconds, 0), 2)
            expected = rigid(cv2.Rodrigues(angular)[0], linear)
            step = expected if _is_jump(np.linalg.inv(expected) @ step) else step
        motion = np.r_[step[:3, 3], cv2.Rodrigues(step[:3, :3].copy())[0].ravel()]
        self._last = RobotPose(
            in_map, last.in_odom @ step, motion / seconds if seconds > 0 else np.zeros(6)
        )
        self._stamp, self._maps, self._corrections = stamp, progress.maps, progress.corrections
        return self._last


def _is_jump(surprise: Array) -> bool:
    far = np.linalg.norm(surprise[:3, 3]) > _JUMP_METRES
    return bool(far or rotation_angle(surprise[:3, :3]) > _JUMP_ANGLE)
