"""What a replay runs on each frame: our front-end and a back-end, and ORB to set beside them."""

import logging

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.base import Backend, BackendError
from superpoint_core.backends.orbslam.points import SUITED_SETTINGS
from superpoint_core.backends.selection import BackendSettings, open_backend
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.stock_orbslam import StockOrbSlam
from superpoint_core.frame import Frame, Mode, in_metres
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.grey import GreyConverter
from superpoint_core.sources.trajectories import Trajectory

log = logging.getLogger(__name__)


def suited_to(backend: BackendSettings, settings: FrontendSettings) -> FrontendSettings:
    if backend.backend == "orbslam3":
        return settings.parse(SUITED_SETTINGS | settings.given())
    return settings


class Contender:
    """A front-end, and the back-end behind it if a path is wanted."""

    def __init__(
        self,
        frontend: Frontend,
        truth: Trajectory | None,
        backend: BackendSettings | None,
        mode: Mode,
        rate: float,
    ) -> None:
        self.frontend, self.statistics = frontend, RunStatistics(truth)
        self._backend: Backend | None = None
        self._stand_in: Array | None = None
        if backend:
            self._backend = open_backend(backend, mode, frontend.settings.binary, rate, waits=True)
            self.statistics.path = PathStatistics(truth, mode == "mono", self._backend.progress)
            if backend.backend == "reference":  # whose lost frames repeat the last pose
                self._stand_in = np.eye(4)

    def add(self, result: Result) -> Array | None:
        """Count the result, and return the frame's pose if it has one."""
        self.statistics.add(result)
        if self._backend is None or self.statistics.path is None:
            return None
        pose = self._backend.track(result.stamp, result.features)
        self.statistics.add_slam_time(result.seconds["total"] + self._backend.progress.seconds)
        tracked = pose is not None
        if self._stand_in is not None:
            pose = self._stand_in = self._stand_in if pose is None else pose
        self.statistics.path.add(result.stamp, pose, tracked)
        return pose

    def close(self) -> None:
        if self._backend is not None:
            self._backend.close()


class StockContender:
    """ORB-SLAM3 on its own features. If it fails, its remaining frames count as lost."""

    def __init__(
        self, settings: FrontendSettings, truth: Trajectory | None, mode: Mode, rate: float
    ) -> None:
        self._slam = StockOrbSlam(mode, settings.max_keypoints, rate)
        self._path = PathStatistics(truth, mode == "mono", self._slam.progress)
        self.statistics = RunStatistics(truth, self._path)
        self._mode, self._to_grey = mode, GreyConverter(settings.bit_depth)
        self.failure = ""

    def add(self, frame: Frame, result: Result) -> None:
        """`result` is our front-end's, for the cameras and the units that it settled on."""
        images, cameras = [result.grey], list(filter(None, (result.camera, result.right_camera)))
        if frame.right is not None:
            images.append(self._to_grey(frame.right))
        elif frame.depth is not None:
            images.append(in_metres(frame.depth, result.depth_scale))
        baseline, pose = result.features.baseline, None
        if cameras and (baseline or self._mode == "mono") and not self.failure:
            try:
                pose = self._slam.track(frame.stamp, images, cameras, baseline)
                self.statistics.add_slam_time(self._slam.progress.seconds)
            except BackendError as error:
                self.failure = f"on its own features, {error}"
                log.warning("%s", self.failure)
        self.statistics.frames += 1
        self._path.add(frame.stamp, pose, pose is not None)

    def close(self) -> None:
        self._slam.close()
