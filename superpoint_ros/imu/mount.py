"""The IMU's calibration: what the settings state, with the mount from tf unless they give it."""

import numpy as np

from superpoint_core.errors import InputError
from superpoint_core.geometry.poses import inverse, rotation_angle
from superpoint_core.imu import ImuCalibration
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.given import NO_MOUNT
from superpoint_ros.slam.optical_frames import optical_frame_of
from superpoint_ros.slam.tf_buffer import TransformBuffer

_SAME_ANGLE, _SAME_METRES = np.radians(0.5), 0.005


class ImuMount:
    """`calibration` stays the same object for as long as it holds."""

    def __init__(self, stated: StatedImu) -> None:
        self._stated, self._is_stated = stated, stated.camera_from_imu is not None
        self.time_shift = stated.time_shift or 0.0
        self.calibration: ImuCalibration | None = stated.completed()
        self.problem = ""  # why there is no calibration
        self.is_fixed = self._is_stated  # no link on `/tf` bears on it
        self._found_for: object = None
        self._moving_link = ""

    def update(self, tree: TransformBuffer, image_frame: str, imu_frame: str, stamp: int) -> None:
        key = tree, tree.version, image_frame, imu_frame
        if self._is_stated or (key == self._found_for and (self.is_fixed or self._moving_link)):
            return
        try:
            camera = optical_frame_of(tree, image_frame)[0]
            chains = tree.chain(camera), tree.chain(imu_frame)
            if not imu_frame or chains[0][-1] != chains[1][-1]:
                self.calibration, self.is_fixed = None, False
                raise InputError(f"tf does not join {imu_frame!r} to {camera!r}, so {NO_MOUNT}")
            joints = [each for each in sorted({*chains[0]} ^ {*chains[1]}) if tree.moves(each)]
            # A ZED publishes its fixed mount on /tf, so only a change shows a real joint.
            at = min([stamp, *map(tree.newest_stamp, joints)])
            mount = tree.lookup(camera, imu_frame, at, may_rest=True)
        except InputError as error:
            self.problem = "" if self.calibration else str(error)
            return
        known = self.calibration
        change = inverse(known.camera_from_imu) @ mount if known else None
        is_same = change is not None and (
            rotation_angle(change[:3, :3]) < _SAME_ANGLE
            and np.linalg.norm(change[:3, 3]) < _SAME_METRES
        )
        if joints and not is_same and (self._moving_link or (known and key == self._found_for)):
            self._moving_link, self.calibration = joints[0], None
            self.problem = (
                f"the camera moves against it, at tf's link to {joints[0]!r}. "
                "Use an IMU that is fixed to the camera"
            )
        elif not is_same:
            self.calibration, self.problem = self._stated.completed(mount), ""
            self._moving_link = ""
        self._found_for, self.is_fixed = key, not joints
