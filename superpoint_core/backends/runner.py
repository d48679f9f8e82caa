"""Runs a back-end for the node and for the commands, and makes a robot's poses of its camera's."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.checks import (
    are_finite,
    checked_covariance,
    checked_features,
    checked_pose,
)
from superpoint_core.backends.estimate import Estimate, State
from superpoint_core.backends.protocol import (
    Backend,
    BackendError,
    CorrectsItsPast,
    KeepsMap,
    Localises,
    MapSnapshot,
    MapUse,
    Rig,
    TakesImu,
)
from superpoint_core.backends.registry import open_backend
from superpoint_core.backends.robot import Robot
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, InputWarning, Mode
from superpoint_core.frontend.features import Features
from superpoint_core.imu import ImuSamples
from superpoint_core.slam.camera_estimate import CameraEstimate

_USUAL_RATE = 30.0
_KEPT_STAMPS = 10
_FRAMES_WITHOUT_DEPTH = 15  # after which one camera is assumed
_NO_DEPTH = InputWarning("no_depth", "the features have no depth: see the front-end's warnings")


class Runner:
    """Any thread may use `note_stamp`, `add_imu`, `predict`, `estimate` and `close`.

    The rest is for one at a time. Once it is made, the back-end has loaded all that it can without
    a frame.
    """

    def __init__(
        self,
        settings: BackendSettings,
        mode: Mode | None,
        *,
        waits: bool,
        binary: bool = False,
        rate: float | None = None,
        keeps_every_pose: bool = False,
        stored: MapUse | None = None,
    ) -> None:
        """With no `mode`, the features show it. If it `waits`, it maps a frame before the next."""
        self._settings, self._given_mode, self._given_rate = settings, mode, rate
        self._waits, self._binary, self._keeps_every_pose = waits, binary, keeps_every_pose
        self._stored, self._localises = stored, bool(stored and stored.localize)
        self._keeper: KeepsMap | None = None  # the back-end, if it keeps a map
        self._hint: Array | None = None  # map_from_body, until the next frame gives the mount
        self._stamps = deque[int](maxlen=_KEPT_STAMPS)
        self._lock, self._is_closed = threading.Lock(), False
        self._backend: Backend | None = None
        self._imu_taker: TakesImu | None = None  # the back-end, if it takes an IMU
        self._last_imu: ImuSamples | None = None
        self._robot: Robot
        self._predicted: int | None = None  # the stamp of the last prediction
        self.reset()

    def note_stamp(self, stamp: int) -> None:
        """Of every frame that comes, also one that will be dropped. It tells the camera's rate."""
        with self._lock:
            self._stamps.append(stamp)

    def add_imu(self, samples: ImuSamples) -> None:
        """In order, and before the frames that they span. An empty batch announces an IMU."""
        self._last_imu = samples
        if taker := self._imu_taker:
            taker.add_imu(samples)

    def predict(self) -> Estimate | None:
        """The last estimate, carried on to the IMU's newest sample. None if there is no news."""
        prediction = self._robot.prediction
        estimate = prediction.newest() if prediction else None
        if estimate is None:
            return None
        with self._lock:
            # A change of the estimated time shift can set a stamp back a little.
            if self._predicted is not None and 0 <= self._predicted - estimate.stamp < NANOSECONDS:
                return None
            self._predicted = estimate.stamp
        return estimate

    def track(
        self, stamp: int, features: Features, body_from_camera: Array, wheels: Array | None = None
    ) -> Estimate:
        """`wheels` is another sensor's odom_from_body at the stamp.

        An `InputError` leaves everything as it was. After a `BackendError`, a new map starts.
        """
        features = checked_features(features)
        body_from_camera = checked_pose(body_from_camera, "the camera's mount")
        wheels = None if wheels is None else checked_pose(wheels, "the other sensor's odometry")
        self._guide_localiser(body_from_camera, wheels)
        camera = self._track_camera(stamp, features)
        self._settle_scale(camera)
        self.estimate = self._robot.update(stamp, camera, body_from_camera, wheels)
        if self._keeper and camera.world_from_camera is not None:
            self._keeper.place_world(self._robot.map_from_world)
        return self.estimate

    def reset(self) -> None:
        """Forgets the map and the path. `map` and `odom` start again at the next pose."""
        self._drop_backend()
        self._has_depth = self._given_mode != "mono" or self._localises  # the map has the scale
        self._had_wheels = False
        self._has_seen_depth, self._frames_without_depth = False, 0
        self._start_robot()
        self._opened()

    def set_pose(self, map_from_body: Array, covariance: Array | None = None) -> None:
        """Moves `map` so that the last frame has this pose, or else the next that has any.

        A stored map cannot be moved, so there it is only a hint.
        """
        if self._stored:
            self.hint_pose(map_from_body, covariance)
            return
        pose = checked_pose(map_from_body, "the pose")
        covariance = np.zeros((6, 6)) if covariance is None else covariance
        moved = self._robot.set_pose(pose, checked_covariance(covariance, "the pose's covariance"))
        if self.estimate.pose:
            self.estimate = replace(self.estimate, pose=moved)
            if self._keeper:
                self._keeper.place_world(self._robot.map_from_world)

    def hint_pose(self, map_from_body: Array, covariance: Array | None = None) -> None:
        """Where to look first in a stored map. The images have to bear it out."""
        if covariance is not None:
            checked_covariance(covariance, "the pose's covariance")
        if not self._localises:
            raise InputError("a stored map fixes where `map` is; only localising takes a hint")
        self._hint = checked_pose(map_from_body, "the pose")

    def map_snapshot(self) -> MapSnapshot | None:
        """None if the back-end keeps no map."""
        return self._keeper.map_snapshot() if self._keeper else None

    def save_map(self, path: Path) -> None:
        snapshot = self.map_snapshot()
        if snapshot is None:
            raise InputError(f"there is no map to save: {self._settings.backend} is keeping none")
        snapshot.save(path)

    def map_points(self) -> Array:
        """(N, 3) in `map`."""
        backend = self._backend
        with self._surviving_failure():
            points = backend.map_points() if backend else np.zeros((0, 3))
            return points if self._localises else self._robot.in_map(points)

    def trajectory(self) -> list[tuple[int, Array]]:
        """Stamps and map_from_body, as the back-end has corrected them by now.

        Older poses are thinned, unless it `keeps_every_pose`.
        """
        if isinstance(backend := self._backend, CorrectsItsPast):
            with self._surviving_failure():
                return self._robot.trajectory(backend.keyframe_poses())
        return self._robot.trajectory({})

    def close(self) -> None:
        """Also ends a `track` that waits in another thread, which then raises `BackendError`."""
        self._is_closed = True
        self._drop_backend()

    def _guide_localiser(self, body_from_camera: Array, wheels: Array | None) -> None:
        if not (self._localises and isinstance(localiser := self._opened(), Localises)):
            return
        last, had_wheels, self._had_wheels = self.estimate, self._had_wheels, wheels is not None
        if self._hint is not None:
            localiser.hint_pose(self._hint @ body_from_camera)
            self._hint = None
        elif wheels is not None and had_wheels and last.pose and last.in_map:
            localiser.expect_pose(last.pose.map_from_odom @ wheels @ body_from_camera)

    def _track_camera(self, stamp: int, features: Features) -> CameraEstimate:
        if not self._settle_mode(features):
            return self._earlier
        with self._surviving_failure():
            camera = self._opened().track(stamp, features)
            _require_finite(camera)
        needs_depth = self._has_depth and not self._localises
        lacks_depth = needs_depth and len(features) and not len(features.depth)
        self._latest = replace(
            camera,
            maps=self._earlier.maps + camera.maps,
            corrections=self._earlier.corrections + camera.corrections,
            warnings=camera.warnings + ((_NO_DEPTH,) if lacks_depth else ()),
        )
        return self._latest

    def _settle_mode(self, features: Features) -> bool:
        """Whether it is known by now if the camera gives depth."""
        if self._given_mode or self._localises:
            return True
        self._has_seen_depth |= bool(len(features.depth))
        self._frames_without_depth += bool(len(features))
        if not self._has_seen_depth and self._frames_without_depth <= _FRAMES_WITHOUT_DEPTH:
            return False
        if self._has_seen_depth != self._has_depth:  # the poses' unit changes with it
            self._drop_backend()
            self._has_depth = self._has_seen_depth
            if self.estimate.maps:
                self._start_robot()
            self._robot.is_metric = self._has_depth
        return True

    def _settle_scale(self, camera: CameraEstimate) -> None:
        """Poses in two units cannot share a frame, so `map` and `odom` start again."""
        is_metric = self._has_depth or camera.is_metric
        if camera.world_from_camera is not None and is_metric != self._robot.is_metric:
            if self._robot.has_seen:
                self._robot = self._new_robot()
            self._robot.is_metric = is_metric

    def _new_robot(self) -> Robot:
        return Robot(self._settings.planar, self._given_rate, self._keeps_every_pose)

    def _start_robot(self) -> None:
        self._robot = self._new_robot()
        self._robot.is_metric = self._has_depth
        self._earlier: CameraEstimate = CameraEstimate()  # the counts of back-ends that failed
        self._latest = self._earlier
        self.estimate = Estimate(is_metric=self._has_depth)

    def _rate(self) -> float:
        with self._lock:
            intervals = [each for each in np.diff(self._stamps).tolist() if 0 < each < NANOSECONDS]
        return self._given_rate or (NANOSECONDS / median(intervals) if intervals else _USUAL_RATE)

    def _opened(self) -> Backend:
        backend = self._backend
        if backend is None and not self._is_closed:
            rig = Rig(self._has_depth, self._rate)
            backend = open_backend(self._settings, rig, self._binary, self._waits, self._stored)
            self._backend = backend
            self._keeper = backend if isinstance(backend, KeepsMap) else None
            self._imu_taker = backend if isinstance(backend, TakesImu) else None
            if self._imu_taker and self._last_imu is not None:
                self._imu_taker.add_imu(self._last_imu)
        if backend is None or self._is_closed:
            self._drop_backend()
            raise BackendError("the back-end was closed")
        return backend

    @contextmanager
    def _surviving_failure(self) -> Iterator[None]:
        """A back-end that failed is closed, and the next frame opens another."""
        try:
            yield
        except BackendError:
            self._drop_backend()
            self._robot.prediction = None
            maps, corrections = self._latest.maps, self._latest.corrections
            self._earlier = CameraEstimate(maps=maps, corrections=corrections)
            state: State = "lost" if maps else "starting"
            self.estimate = replace(self.estimate, state=state, pose=None, twist=None, inliers=0)
            raise

    def _drop_backend(self) -> None:
        with self._lock:
            backend, self._backend, self._keeper = self._backend, None, None
            self._imu_taker = None
        if backend:
            backend.close()


def _require_finite(camera: CameraEstimate) -> None:
    records = filter(None, (camera.motion, camera.inertial and camera.inertial.bridge))
    parts = [camera.world_from_camera, camera.up]
    parts += [part for record in records for part in vars(record).values()]
    if not all(are_finite(part) for part in parts if part is not None):
        raise BackendError("the back-end's estimate is no longer finite")
