"""What a replay runs on each frame: our front-end and a back-end, and ORB to set beside them."""

import logging

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.protocol import BackendError
from superpoint_core.backends.registry import kind_of
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.stock_orbslam import StockOrbSlam
from superpoint_core.frame import Frame, Mode, in_metres
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.grey import GreyConverter
from superpoint_core.sources.trajectories import Trajectory

log = logging.getLogger(__name__)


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
        self._runner: Runner | None = None
        self._stand_in: Array | None = None
        if backend:
            binary = frontend.settings.binary
            self._runner = Runner(backend, mode, waits=True, binary=binary, rate=rate)
            self.statistics.path = PathStatistics(truth, mode == "mono")
            if kind_of(backend).repeats_lost_poses:
                self._stand_in = np.eye(4)

    def add(self, result: Result) -> Array | None:
        """Count the result, and return the frame's pose if it has one."""
        self.statistics.add(result)
        path, pose = self.statistics.path, None
        if self._runner is None or path is None:
            return None
        if len(result.features.intrinsics):
            estimate = self._runner.track(result.stamp, result.features, np.eye(4))
            self.statistics.add_slam_time(result.seconds["total"] + estimate.seconds)
            path.maps, path.corrections = estimate.maps, estimate.corrections
            pose = estimate.pose.map_from_body if estimate.pose else None
        tracked = pose is not None
        if self._stand_in is not None:
            pose = self._stand_in = self._stand_in if pose is None else pose
        path.add(result.stamp, pose, tracked)
        return pose

    def close(self) -> None:
        if self._runner is not None:
            self._runner.close()


class StockContender:
    """ORB-SLAM3 on its own features. If it fails, its remaining frames count as lost."""

    def __init__(
        self, settings: FrontendSettings, truth: Trajectory | None, mode: Mode, rate: float
    ) -> None:
        self._slam = StockOrbSlam(mode, settings.max_keypoints, rate)
        self._path = PathStatistics(truth, mode == "mono")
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
                last = self._slam.last
                self.statistics.add_slam_time(last.seconds)
                self._path.maps, self._path.corrections = last.maps, last.corrections
            except BackendError as error:
                self.failure = f"on its own features, {error}"
                log.warning("%s", self.failure)
        self.statistics.frames += 1
        self._path.add(frame.stamp, pose, pose is not None)

    def close(self) -> None:
        self._slam.close()
