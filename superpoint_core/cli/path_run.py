"""What `slam` and `localize` share: poses and the map in the results bag, and the report."""

from abc import abstractmethod
from collections import defaultdict, deque
from typing import Any

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.camera_path import CameraPath
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import MapUse
from superpoint_core.cli.replay_run import ReplayRun
from superpoint_core.cli.replay_setup import Setup
from superpoint_core.evaluation.map_view import MapView
from superpoint_core.evaluation.paths import PathStatistics, unbroken
from superpoint_core.evaluation.replay_report import imu_sentence, replay_report
from superpoint_core.evaluation.report import TRUTH, Report
from superpoint_core.exports.pose_topics import PoseTopics
from superpoint_core.files import write_atomically
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Result
from superpoint_core.sources.trajectories import Trajectory

DEFAULTS = {"backend": "graph", "detect": "auto"}
Poses = list[tuple[int, Array]]


class PathRun(ReplayRun):
    _path: CameraPath
    _topics: PoseTopics

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._stamps: list[int] = []  # of every frame
        self._loops: list[tuple[int, int]] = []
        self._is_metric = True
        # The base's poses and the points, both in `map`.
        self._poses: Poses = []
        self._points = np.zeros((0, 3))

    @abstractmethod
    def _add_estimate(self, estimate: Estimate) -> None:
        """Writes the frame's pose."""

    @abstractmethod
    def _update_map(self) -> None:
        """Brings `_poses` and `_points` up to date."""

    @abstractmethod
    def _describe(self, summary: dict[str, Any]) -> str:
        """Adds its own to the summary, and returns the report's first sentence."""

    def _other_paths(self) -> dict[str, list[Trajectory]]:
        return {}

    def _start(self) -> None:
        setup, stored = self._setup, None
        if setup.options.map:
            path = setup.options.map.expanduser()
            stored = MapUse(path, setup.command.localises, setup.input.weights_id())
        self._open_path(not setup.command.localises, stored)

    def _open_topics(self) -> None:
        base = self._setup.options.base_frame or "camera_link"
        base += "_upright" * (not self._setup.base_is_upright)
        self._topics = PoseTopics(self._bag, base, self._path.body_from_camera)

    def _add(self, frame: Frame, result: Result, estimate: Estimate | None) -> None:
        assert estimate
        self._stamps.append(result.stamp)
        self._loops += [(loop.stamp, loop.earlier_stamp) for loop in estimate.loops]
        self._is_metric = estimate.is_metric if estimate.pose else self._is_metric
        self._add_estimate(estimate)
        self._topics.add(estimate, result.frame_id)
        if result.grey.size:
            self._topics.add_image(result, self._painter)

    def _show_map(self, result: Result) -> None:
        if self._topics.is_map_due:
            self._update_map()
            self._topics.add_map(result.stamp, self._points, self._poses)

    def _conclude(self) -> None:
        """The figures are those of `trajectory.tum`, and the bag ends with its path."""
        final = self._judged(self._poses, self._setup.truth)
        if earlier := self._statistics.path:
            final.maps, final.corrections = earlier.maps, earlier.corrections
        self._statistics.path = final
        if self._stamps:
            self._topics.add_map(self._stamps[-1], self._points, self._poses)

    def _judged(self, poses: Poses, truth: Trajectory | None) -> PathStatistics:
        path = PathStatistics(truth, not self._is_metric)
        for stamp, pose in self._by_frame(poses):
            path.add(stamp, None if pose is None else self._path.in_files(pose), pose is not None)
        return path

    def _by_frame(self, poses: Poses) -> list[tuple[int, Array | None]]:
        """With None for each frame that has no pose. Stamps may repeat."""
        waiting: dict[int, deque[Array]] = defaultdict(deque)
        for stamp, pose in poses:
            waiting[stamp].append(pose)
        return [(at, waiting[at].popleft() if waiting[at] else None) for at in self._stamps]

    def _report(self, summary: dict[str, Any], picture: Array | None) -> Report:
        setup = self._setup
        summary |= {"poses": len(self._poses), "map_points": len(self._points)}
        summary |= {"metric": self._is_metric, "z_up": self._path.z_up}
        summary |= {"map": setup.options.map and str(setup.options.map)}
        summary |= {"backend_settings": setup.backend.model_dump()}
        opening = [self._describe(summary), imu_sentence(summary["imu"]), *self._remarks(summary)]
        runs = {str(setup.backend.backend): self._statistics}
        report = replay_report(
            summary["source"], runs, list(filter(None, opening)), picture, summary
        )
        report.view = self._view().as_html()
        write_atomically(self._out / "report.html", report.as_html())
        return report

    def _view(self) -> MapView:
        others = {
            name: [each.poses[:, :3, 3] for each in stretches]
            for name, stretches in self._other_paths().items()
        }
        if (measured := self._statistics.path) and measured.is_measured:
            to_map = self._path.files_from_map[:3, :3]
            others = {TRUTH: [each @ to_map for each in measured.true_positions()]} | others
        path = unbroken(self._by_frame(self._poses))
        return MapView(self._points, path, self._loops, others, "m" if self._is_metric else "units")
