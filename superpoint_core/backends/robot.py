"""Makes an `Estimate` of the robot from what a back-end says of the camera."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import BodyPose, Estimate, State, Twist
from superpoint_core.backends.levelling import tilt_of
from superpoint_core.backends.path_history import PastPose, PathHistory
from superpoint_core.backends.planar import IN_PLANE, PlaneWatch, flattened_covariance
from superpoint_core.backends.prediction import Prediction, twist_of
from superpoint_core.backends.robot_frames import RobotFrames
from superpoint_core.backends.twist import TwistEstimator
from superpoint_core.frame import InputWarning
from superpoint_core.geometry.poses import inverse, rigid, transformed_covariance
from superpoint_core.slam.camera_estimate import CameraEstimate, LoopClosure, Motion

_NEW_MAP = InputWarning("new_map", "a new map starts at the last pose; the motion between is lost")
_NEW_MAP_ON_WHEELS = InputWarning("new_map", "a new map starts where the other odometry says")
_UNSCALED_MOUNT = InputWarning(
    "no_scale",
    "one camera has no scale, so its offset on the robot cannot be applied: the poses have the "
    "base's axes, but are of the camera's centre",
)
_UNSCALED_WHEELS = InputWarning(
    "no_scale",
    "one camera has no scale, so it cannot correct the other odometry, which alone moves the "
    "pose: use stereo or RGB-D",
)
# An IMU with wrong axes shows a level robot on its side, and `odom` is slow to take that back.
_MOST_UNCONFIRMED_TILT = np.radians(45)
_ON_ITS_SIDE = InputWarning(
    "imu_tilt",
    "by the IMU the robot lies on its side or back, so its frames are not levelled until its "
    "motion bears that out: check the IMU's mount and signs",
)


class Robot:
    def __init__(self, planar: bool, rate: float | None, keeps_every_pose: bool) -> None:
        self._frames, self._twists = RobotFrames(planar), TwistEstimator(rate)
        self._plane = PlaneWatch() if planar else None
        self._unaided: RobotFrames | None = None  # a filter must not be fed its own output
        self._maps = 0
        self.path = PathHistory(keeps_every_pose)
        self.is_metric = True
        self.prediction: Prediction | None = None  # from the last frame on

    def update(
        self, stamp: int, camera: CameraEstimate, body_from_camera: Array, wheels: Array | None
    ) -> Estimate:
        frames, warnings = self._frames, list(camera.warnings)
        if wheels is not None:
            self._unaided = self._unaided or deepcopy(frames)
            frames.follow_wheels(wheels)
        if not self.is_metric and frames.has_wheels:
            camera = CameraEstimate(maps=camera.maps, seconds=camera.seconds)
            warnings.append(_UNSCALED_WHEELS)
        elif not self.is_metric and body_from_camera[:3, 3].any():
            body_from_camera = rigid(body_from_camera[:3, :3], np.zeros(3))
            warnings.append(_UNSCALED_MOUNT)
        step = frames.step_of(camera.motion, body_from_camera)
        bridge = camera.inertial.bridge if camera.inertial else None
        if bridge and step and wheels is None:
            self.path.close_gap(frames.end_bridge(bridge, step, body_from_camera))
        frames.follow_camera(stamp, camera, body_from_camera, wheels is not None)
        if self._unaided:
            if bridge and step:
                self._unaided.end_bridge(bridge, step, body_from_camera)
            self._unaided.follow_camera(stamp, camera, body_from_camera, False)
        sees, is_reckoned = camera.world_from_camera is not None, False
        if bridge and not sees:
            is_reckoned = (self._unaided or frames).follow_imu(bridge, body_from_camera)
            if self._unaided and wheels is None:
                frames.follow_imu(bridge, body_from_camera)
        warnings += self._level(camera, body_from_camera)
        state: State = "lost" if camera.maps else "starting"
        pose = twist = None
        if sees:
            state, twist = "tracking", self._twist(stamp, step)
            if 0 < self._maps != camera.maps and step is None and camera.stored_map == "none":
                warnings.append(_NEW_MAP if wheels is None else _NEW_MAP_ON_WHEELS)
            self._maps = camera.maps
        else:
            self._twists.skip(stamp)
            state = "dead_reckoning" if is_reckoned or wheels is not None else state
        if bridge and (sees or is_reckoned):  # a step over the whole gap would give only the mean
            twist = twist_of(bridge, body_from_camera, self._plane is not None)
        in_map = camera.stored_map != "sought"
        if state in ("tracking", "dead_reckoning"):
            for each in filter(None, (frames, self._unaided)):
                each.advance(stamp)
            pose = frames.pose()
        if pose and (in_map or camera.keyframe):  # its keyframe may yet be tied to the map
            keyframe = _on_keyframe(camera, body_from_camera)
            by_imu = is_reckoned and wheels is None
            self.path.add(PastPose(stamp, pose.map_from_body, keyframe, frames.stretch, by_imu))
        unaided = self._unaided.pose() if self._unaided else pose
        estimate = Estimate(
            state=state,
            stamp=stamp,
            pose=pose,
            unaided=unaided if sees or is_reckoned else None,
            twist=twist,
            is_metric=self.is_metric or frames.has_wheels,
            maps=camera.maps,
            corrections=camera.corrections,
            inliers=camera.inliers,
            seconds=camera.seconds,
            warnings=(
                *warnings,
                *self._twists.warnings,
                *(self._plane.warnings if self._plane else ()),
            ),
            in_map=in_map,
            loops=tuple(_of_body(loop, body_from_camera) for loop in camera.loops),
            is_level=camera.is_level if camera.stored_map == "found" else frames.is_level,
            imu=camera.imu,
        )
        self.prediction, planar = None, self._plane is not None
        if inertial := camera.inertial:
            self.prediction = Prediction(estimate, inertial.predict, body_from_camera, planar)
        return estimate

    @property
    def has_seen(self) -> bool:
        """Whether the camera has ever given a pose."""
        return self._maps > 0

    @property
    def map_from_world(self) -> Array:
        return self._frames.map_from_world

    def set_pose(self, map_from_body: Array, covariance: Array) -> BodyPose:
        self.path.move(self._frames.set_pose(map_from_body, covariance))
        pose = self._frames.pose()
        if (before := self.prediction) and before.estimate.pose:
            self.prediction = replace(before, estimate=replace(before.estimate, pose=pose))
        return pose

    def trajectory(self, keyframes: dict[int, Array]) -> list[tuple[int, Array]]:
        self.path.correct(keyframes, self._frames.to_map)
        return [(pose.stamp, pose.map_from_body) for pose in self.path.poses]

    def in_map(self, points: Array) -> Array:
        """From the back-end's world. Points without a scale have no place in a map in metres."""
        if not self.is_metric and self._frames.has_wheels:
            return np.zeros((0, 3))
        map_from_world = self._frames.map_from_world
        return points @ map_from_world[:3, :3].T + map_from_world[:3, 3]

    def _level(self, camera: CameraEstimate, body_from_camera: Array) -> list[InputWarning]:
        frames, imu = self._frames, camera.imu
        is_confirmed, may_turn = imu is None or imu.is_confirmed, camera.stored_map != "found"
        is_robot = body_from_camera[:3, 3].any()  # a bare camera may look anywhere
        if imu and imu.state == "refused" and not is_confirmed and frames.is_level and may_turn:
            self.path.move(frames.unlevel_map())
            if (
                is_robot
            ):  # it started about level; turning a bare camera's `odom` would only bend it
                (self._unaided or frames).unlevel_odom()
        if camera.up is None or camera.world_from_camera is None:
            return []
        up = body_from_camera[:3, :3] @ camera.up
        is_first = not (is_confirmed or frames.is_level)
        if is_first and is_robot and tilt_of(up) > _MOST_UNCONFIRMED_TILT:
            return [_ON_ITS_SIDE]
        for each in filter(None, (frames, self._unaided)):
            each.level_odom(up, camera.up_sigma)
            # A back-end with keyframes straightens its own world.
            is_rigid = camera.keyframe is not None
            turn = each.level_map(up, camera.up_sigma, is_rigid) if may_turn else None
            if turn is not None and each is frames:
                self.path.move(turn, frames.stretch)
        return []

    def _twist(self, stamp: int, step: Motion | None) -> Twist | None:
        twist = self._twists.update(stamp, step)
        if self._plane and step:
            self._plane.add(step.previous_from_camera)
        if self._plane and twist:
            return Twist(twist.velocity * IN_PLANE, flattened_covariance(twist.covariance))
        return twist


def _of_body(loop: LoopClosure, body_from_camera: Array) -> LoopClosure:
    return replace(
        loop,
        earlier_from_later=body_from_camera @ loop.earlier_from_later @ inverse(body_from_camera),
        covariance=transformed_covariance(loop.covariance, body_from_camera),
    )


def _on_keyframe(camera: CameraEstimate, body_from_camera: Array) -> tuple[int, Array] | None:
    if camera.keyframe is None or camera.world_from_camera is None:
        return None
    keyframe_from_camera = inverse(camera.keyframe.world_from_keyframe) @ camera.world_from_camera
    return camera.keyframe.name, keyframe_from_camera @ inverse(body_from_camera)
