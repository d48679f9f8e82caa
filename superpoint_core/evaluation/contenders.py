"""What is measured side by side: a front-end with a back-end, and the stock ORB-SLAM3."""

import logging

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.camera_path import CameraPath
from superpoint_core.backends.protocol import BackendError
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.stock_orbslam import StockOrbSlam
from superpoint_core.frame import Frame, Mode, in_metres
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.geometry.poses import inverse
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
        base_from_camera: Array | None = None,
    ) -> None:
        """With `base_from_camera`, the truth and the path are the base's."""
        self.frontend, self.statistics = frontend, RunStatistics(truth, None, base_from_camera)
        self._path: CameraPath | None = None
        if backend:
            binary = frontend.settings.binary
            self._path = CameraPath(backend, mode, binary, rate, base_from_camera=base_from_camera)
            self.statistics.path = PathStatistics(truth, mode == "mono")

    def add(self, result: Result) -> None:
        self.statistics.add(result)
        if self._path:
            estimate = self._path.add(result.stamp, result.features)
            self.statistics.add_estimate(result, estimate, self._path.pose)

    def close(self) -> None:
        if self._path:
            self._path.close()


class StockContender:
    """ORB-SLAM3 on its own features. If it fails, its remaining frames count as lost."""

    def __init__(
        self,
        settings: FrontendSettings,
        truth: Trajectory | None,
        mode: Mode,
        rate: float,
        base_from_camera: Array | None = None,
    ) -> None:
        # One camera has no scale, in which the mount's offset could be given.
        self._camera_from_base = (
            np.eye(4) if base_from_camera is None else inverse(base_from_camera)
        )
        self._camera_from_base[:3, 3] *= mode != "mono"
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
        pose = None if pose is None else pose @ self._camera_from_base
        self._path.add(frame.stamp, pose, pose is not None)

    def close(self) -> None:
        self._slam.close()
