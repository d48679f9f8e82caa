"""One run of `superpoint slam`: the odometry as it comes, then the final path and the map."""

import logging
from typing import Any, TextIO

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.camera_path import CameraPath, optical
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import BackendError
from superpoint_core.cli.replay_run import ReplayRun
from superpoint_core.cli.replay_setup import Setup
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay_report import map_plot, replay_report
from superpoint_core.evaluation.report import Report
from superpoint_core.exports.point_clouds import as_ply
from superpoint_core.files import write_atomically
from superpoint_core.frontend.pipeline import Result
from superpoint_core.sources.trajectories import tum_line

FILES = ("results", "summary.json", "report.html", "trajectory.tum", "odometry.tum", "map.ply")
log = logging.getLogger(__name__)


class SlamRun(ReplayRun):
    _odometry_file: TextIO

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._odometry: list[Array] = []  # positions
        self._lost_stamps: list[int] = []
        self._trajectory: list[tuple[int, Array]] = []
        self._points = np.zeros((0, 3))

    def _start(self) -> None:
        self._open_path(keeps=True)

    def _open_files(self) -> None:
        self._replace_files(FILES)
        self._odometry_file = self._open_lines(self._out / "odometry.tum")
        self._stack.callback(self._finish)  # however the run ends, and before the back-end does

    def _add_estimate(self, estimate: Estimate, path: CameraPath) -> None:
        if estimate.pose is None:
            self._lost_stamps.append(estimate.stamp)
            return
        pose = optical(estimate.pose.odom_from_body)
        self._odometry_file.write(tum_line(estimate.stamp, pose))
        self._odometry.append(pose[:3, 3].copy())

    def _finish(self) -> None:
        assert self._path
        try:
            self._points = self._path.map_points()
            self._trajectory = self._path.trajectory()
        except BackendError as error:
            self._failures.append(f"the map and its corrections are missing: {error}")
            log.warning("%s", self._failures[-1])
        finally:
            self._path.close()
            self._trajectory = self._trajectory or self._path.trajectory()  # as the poses came
            self._score_trajectory()
            lines = (tum_line(stamp, pose) for stamp, pose in self._trajectory)
            write_atomically(self._out / "trajectory.tum", "".join(lines))
            write_atomically(self._out / "map.ply", as_ply(self._points))

    def _score_trajectory(self) -> None:
        """The figures are those of the file, not of the poses as they came."""
        final = PathStatistics(self._setup.truth, self._setup.source.mode == "mono")
        if earlier := self._statistics.path:
            final.maps, final.corrections = earlier.maps, earlier.corrections
        for stamp, pose in self._trajectory:
            final.add(stamp, pose, True)
        for stamp in self._lost_stamps:
            final.add(stamp, None, False)
        self._statistics.path = final

    def _report(self, summary: dict[str, Any], last: Result) -> Report:
        is_metric = self._setup.source.mode != "mono"
        summary |= {"poses": len(self._trajectory), "map_points": len(self._points)}
        summary |= {"metric": is_metric, "backend_settings": self._setup.backend.model_dump()}
        opening = f"{summary['poses']} poses and {summary['map_points']} map points"
        opening += ", in metres." if is_metric else ", in no known unit: one camera has no scale."
        picture = self._painter.draw(last.grey, last.features.track_ages)
        runs = {str(self._setup.backend.backend): self._statistics}
        report = replay_report(summary["source"], runs, [opening, *self._remarks()], picture)
        if self._odometry:
            positions = [pose[:3, 3] for _, pose in self._trajectory]
            paths = {"odometry": np.array(self._odometry), "trajectory": np.array(positions)}
            report.plots.insert(0, map_plot(paths, self._points, "m" if is_metric else "no unit"))
        write_atomically(self._out / "report.html", report.as_html())
        return report
