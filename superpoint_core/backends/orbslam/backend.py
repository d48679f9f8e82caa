"""ORB-SLAM3 as a back-end that reads only `Features`, and an IMU's samples."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.orbslam.imu_feed import ImuFeed
from superpoint_core.backends.orbslam.process import require_orbslam
from superpoint_core.backends.orbslam.run import FEWEST_USEFUL, Run, depth_of
from superpoint_core.backends.orbslam.session import Session
from superpoint_core.backends.protocol import BackendError, Rig
from superpoint_core.backends.rolling_shutter import RollingShutter
from superpoint_core.backends.shipped_vocabularies import vocabulary_for
from superpoint_core.frame import InputWarning
from superpoint_core.frontend.features import Features
from superpoint_core.imu import ImuSamples
from superpoint_core.slam.camera_estimate import CameraEstimate

_SMALLEST_SIDE = 480  # px
_SMALL_IMAGE = InputWarning(
    "small_image",
    f"on images under {_SMALLEST_SIDE} px wide, ORB-SLAM3 may drift by metres while it tracks: "
    "give it larger ones, or use the back-end reference",
)
_PATIENCE = 10_000_000_000  # ns
_NO_SCALE_YET = InputWarning(
    "imu_no_scale",
    "with one camera and an IMU, ORB-SLAM3 gives no pose until it has found the scale: move the "
    "camera to and fro for a few seconds, or set imu to off for poses without a scale",
)
_LEFT_OUT = InputWarning(
    "imu_left_out",
    "the IMU is back, but ORB-SLAM3 can use it only in its next map: this one goes on by the "
    "images alone, and its scale may drift",
)


class _Past(NamedTuple):
    """What earlier runs had mapped when they ended."""

    world: int
    keyframe_poses: dict[int, Array]
    points: Array


_NO_PAST = _Past(0, {}, np.zeros((0, 3), np.float32))


class OrbSlam:
    """Each map starts at the last pose of the one before.

    A replay has nothing else to place them by, so there it gives the poses and points of them all.
    """

    def __init__(self, rig: Rig, vocabulary: str, waits: bool) -> None:
        """`vocabulary` is the user's own file, if any."""
        require_orbslam()
        self._monocular, self._rate, self._waits = not rig.has_depth, rig.rate, waits
        self._vocabulary = cache(lambda weights: vocabulary_for(weights, vocabulary).as_text())
        if vocabulary:
            self._vocabulary("")  # so that it fails now
        self._imu, self._shutter, self._past = ImuFeed(), RollingShutter(), _NO_PAST
        self._run: Run | None = None
        self._camera: tuple[object, ...] = ()
        self._last, self._is_closed = CameraEstimate(), False  # the last that had a pose
        self._last_frame: tuple[int, Features] | None = None  # if it had a pose
        self._posed_at: int | None = None
        self._load()

    def add_imu(self, samples: ImuSamples) -> None:
        self._imu.stream.add(samples)

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        self._imu.check(stamp, self._rate())
        camera = (features.image_size, *features.intrinsics, features.weights_id)
        if camera != self._camera:
            self._end_run()
            self._camera, self._shutter, self._last_frame = camera, RollingShutter(), None
        elif self._run and self._must_change_mode(self._run):
            self._end_run()
        features = self._shutter.straightened(stamp, features)
        now = CameraEstimate(maps=self._last.maps, corrections=self._last.corrections)
        if self._run or self._start_run(features):
            assert self._run
            now = self._run.track(stamp, features)
            self._last = replace(self._run.last, corrections=now.corrections)
        self._last_frame = None if now.world_from_camera is None else (stamp, features)
        if now.world_from_camera is not None:
            is_metric = not self._monocular or now.is_metric
            unmoved = hash((now.world, now.corrections))
            self._imu.checks.compare(stamp, now.world_from_camera, unmoved, is_metric)
        status = self._imu.status(self._run.biases if self._run else None)
        return replace(now, imu=status, warnings=self._warnings(stamp, now, features))

    def keyframe_poses(self) -> dict[int, Array]:
        poses = self._run.keyframe_poses(self._waits) if self._run else {}
        return self._known_past().keyframe_poses | poses

    def map_points(self) -> Array:
        points = self._run.map_points(self._waits) if self._run else _NO_PAST.points
        return np.concatenate([self._known_past().points, points])

    def close(self) -> None:
        self._is_closed = True
        self._session.close()

    def _load(self) -> None:
        self._session = Session("ours", self._waits, self._last)
        try:
            if self._is_closed:
                raise BackendError("ORB-SLAM3 was closed")
            self._session.load()
        except BaseException:
            self._session.close()
            raise

    def _known_past(self) -> _Past:
        return self._past if self._waits or self._past.world == self._last.world else _NO_PAST

    def _must_change_mode(self, run: Run) -> bool:
        """It cannot take up or drop an IMU while it runs."""
        imu = self._imu
        if not run.imu:
            return imu.is_trusted
        if not imu.is_unusable:
            return imu.has_moved
        # Starting anew would cost one camera its scale, unless that was wrong all along.
        was_wrong = imu.checks.state == "refused" and not imu.checks.is_confirmed
        return was_wrong or not (self._monocular and self._last.is_metric)

    def _end_run(self) -> None:
        if self._run:
            if self._run.imu and self._imu.is_unusable:
                self._imu.note_failure()
            self._past = _Past(self._last.world, self.keyframe_poses(), self.map_points())
            self._last = replace(self._last, world_from_camera=self._run.last_pose())
            self._run = None
            self._session.close()
            self._load()

    def _start_run(self, features: Features) -> bool:
        """Whether it is to track this frame."""
        if (len(features) if self._monocular else (depth_of(features) > 0).sum()) < FEWEST_USEFUL:
            return False
        imu = None if self._imu.is_unusable else self._imu
        if self._monocular and self._last.is_metric != bool(imu):  # the poses' unit changes
            self._past = _NO_PAST
        self._run = run = Run(self._session, features, self._monocular, self._last)
        run.start(features, self._rate(), self._vocabulary(features.weights_id), imu)
        if imu and not self._waits:
            return (
                False  # starting takes so long that the next frame would end a young inertial map
            )
        if self._last_frame and not self._monocular:
            run.take_over(*self._last_frame)
        return True

    def _warnings(
        self, stamp: int, now: CameraEstimate, features: Features
    ) -> tuple[InputWarning, ...]:
        run, warnings = self._run, [self._imu.warning]
        if self._posed_at is None or now.world_from_camera is not None:
            self._posed_at = stamp
        if now.world_from_camera is not None and max(features.image_size) < _SMALLEST_SIDE:
            warnings.append(_SMALL_IMAGE)
        if run and run.imu and not self._imu.is_unusable:
            if run.is_left_out:
                warnings.append(_LEFT_OUT)
            elif self._monocular and self._session.has_map and stamp - self._posed_at > _PATIENCE:
                warnings.append(_NO_SCALE_YET)
        return tuple(filter(None, warnings))
