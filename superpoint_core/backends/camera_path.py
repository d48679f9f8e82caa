"""A recording's path, as its files have it.

Poses are of the camera's optical frame, and the world has that frame's first axes. With a base
frame or an IMU, the world is `map` itself, whose z points up. A stored map remembers which it was.
"""

from time import monotonic
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.losses import Losses
from superpoint_core.backends.protocol import BackendError, MapSnapshot, MapUse
from superpoint_core.backends.registry import kind_of
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frame import InputWarning, Mode
from superpoint_core.frontend.features import Features
from superpoint_core.imu import ImuSamples
from superpoint_core.slam.map_file import stored_z_up

_SLOW_SECONDS = 1.0


class CameraPath:
    def __init__(
        self,
        settings: BackendSettings,
        mode: Mode,
        binary: bool,
        rate: float,
        keeps: bool = False,
        stored: MapUse | None = None,
        base_from_camera: Array | None = None,
        base_is_upright: bool = True,
    ) -> None:
        """Only if it `keeps` every pose is `trajectory` whole. A base is reported if given.

        The runner wants a body with z up, so a base with other axes is turned for it.
        """
        self._runner = Runner(
            settings,
            mode,
            waits=True,
            binary=binary,
            rate=rate,
            keeps_every_pose=keeps,
            stored=stored,
        )
        self._has_base = base_from_camera is not None
        # Where none is named, the body is the camera itself, with x forward and z up.
        mount = np.eye(4) if base_from_camera is None else base_from_camera
        self._body_from_base = np.eye(4)
        if not (self._has_base and base_is_upright):
            self._body_from_base[:3, :3] = BODY_FROM_OPTICAL[:3, :3] @ mount[:3, :3].T
        self.body_from_camera = self._body_from_base @ mount
        self._stored_z_up = stored_z_up(stored.path) if stored else None
        self._is_mono, self._repeats = mode == "mono", kind_of(settings).repeats_lost_poses
        self._losses, self._failure = Losses(stored), ""
        # The last frame's. For a lost one it is None, or the one before if the back-end says so.
        self.pose: Array | None = np.eye(4) if self._repeats else None
        self.odometry_pose: Array | None = None  # the last frame's, in `odom`
        self.is_level = False  # `map` has z against gravity
        self._odom_is_level: bool | None = None  # settled at the first pose
        self._frames = self._frames_with_imu = 0

    @property
    def z_up(self) -> bool:
        return self.is_level or self._has_base if self._stored_z_up is None else self._stored_z_up

    @property
    def files_from_map(self) -> Array:
        return _files_from_frame(self.z_up)

    def add_imu(self, samples: ImuSamples) -> None:
        self._runner.add_imu(samples)

    def add(self, stamp: int, features: Features) -> Estimate:
        start = monotonic()
        try:
            estimate = self._runner.track(stamp, features, self.body_from_camera)
        except BackendError:
            raise
        except InputError as error:  # the front-end has warned of a missing calibration itself
            refusal = (
                (InputWarning("refused_features", str(error)),) if len(features.intrinsics) else ()
            )
            last = self._runner.estimate
            estimate = Estimate(
                "lost", stamp, maps=last.maps, corrections=last.corrections, warnings=refusal
            )
        except KeyboardInterrupt:
            self.close()  # it is in the middle of a frame
            if (seconds := monotonic() - start) > _SLOW_SECONDS:
                self._failure = f"the back-end hung: it had given no answer for {seconds:.0f} s"
            raise
        self._losses.add(estimate)
        self._frames += 1
        self._frames_with_imu += bool(estimate.imu and estimate.imu.state == "used")
        self.odometry_pose = None
        if estimate.pose:
            self.is_level = estimate.is_level
            if self._odom_is_level is None:  # an IMU that is still awaited will level it later
                awaited = estimate.imu is not None and estimate.imu.state != "refused"
                self._odom_is_level = estimate.is_level or awaited
            world = _files_from_frame(self._odom_is_level or self._has_base)
            self.odometry_pose = world @ estimate.pose.odom_from_body @ self._body_from_base
        if estimate.pose or not self._repeats:
            pose = estimate.pose if estimate.in_map else None
            self.pose = self.in_files(pose.map_from_body) if pose else None
        return estimate

    def in_files(self, map_from_body: Array) -> Array:
        return self.files_from_map @ map_from_body @ self._body_from_base

    def imu_summary(self) -> dict[str, Any] | None:
        """As of the last frame. None if no IMU was expected."""
        status = self._runner.estimate.imu
        if status is None:
            return None
        share = round(self._frames_with_imu / max(self._frames, 1), 4)
        return status.summary() | {"used_share": share, "is_level": self.is_level}

    def notes(self) -> list[str]:
        return self._losses.notes(self._is_mono) + [self._failure] * bool(self._failure)

    def trajectory(self) -> list[tuple[int, Array]]:
        return [(stamp, self.in_files(pose)) for stamp, pose in self._runner.trajectory()]

    def map_points(self) -> Array:
        return self._runner.map_points() @ self.files_from_map[:3, :3].T

    def in_map(self) -> tuple[Array, list[tuple[int, Array]]]:
        """The points and the body's poses in `map`, as the node publishes them."""
        return self._runner.map_points(), self._runner.trajectory()

    def map_snapshot(self) -> MapSnapshot | None:
        return self._runner.map_snapshot()

    def close(self) -> None:
        self._runner.close()


def _files_from_frame(z_up: bool) -> Array:
    return np.eye(4) if z_up else BODY_FROM_OPTICAL.T
