"""What a calibration file says about a rig."""

from dataclasses import dataclass, field, replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import Frame
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.geometry.homographies import size_of
from superpoint_core.sources.imu.calibration import StatedImu


@dataclass(frozen=True)
class Calibration:
    left: Camera
    right: Camera | None = None
    body_from_camera: Array | None = None
    depth_unit: float = 0.0
    unrectified: "Calibration | None" = None  # where one file serves both kinds of image
    origin: str = ""
    imu: StatedImu = field(default_factory=StatedImu)

    def applied_to(self, frame: Frame) -> Frame:
        raw = self.unrectified
        chosen = raw if raw and raw.left.size == size_of(frame.image) != self.left.size else self
        return replace(
            frame,
            camera=chosen.left,
            right_camera=chosen.right or frame.right_camera,
            depth_unit=self.depth_unit or frame.depth_unit,
        )


def stereo_calibration(left: Camera, right: Camera, right_from_left: Array) -> Calibration:
    turn = right_from_left[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=0.01):
        raise InputError("the rotation between the cameras is not a rotation matrix")
    return Calibration(*stereo_cameras(left, right, right_from_left))


def with_baseline(left: Camera, baseline: float) -> Calibration:
    """For a rectified pair that one camera describes."""
    shifted = left.projection
    shifted[0, 3] = -shifted[0, 0] * baseline
    return Calibration(left, replace(left, p=tuple(shifted.ravel().tolist())))
