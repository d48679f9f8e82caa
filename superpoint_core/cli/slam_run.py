"""One run of `superpoint slam`: the odometry as it comes, then the final path and the map."""

import logging
from typing import Any, TextIO

from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import BackendError, MapSnapshot
from superpoint_core.cli.path_run import PathRun, Poses
from superpoint_core.cli.replay_setup import Setup
from superpoint_core.evaluation.paths import unbroken
from superpoint_core.exports.point_clouds import as_ply
from superpoint_core.files import write_atomically
from superpoint_core.frame import NANOSECONDS
from superpoint_core.interrupts import held_interrupts
from superpoint_core.sources.trajectories import Trajectory, tum_line

MAP_FILE = "map.spmap"
FILES: tuple[str, ...] = (
    "results",
    "summary.json",
    "report.html",
    "trajectory.tum",
    "odometry.tum",
    "map.ply",
)
FILES += (MAP_FILE,)
log = logging.getLogger(__name__)


class SlamRun(PathRun):
    _odometry_file: TextIO

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._odometry: Poses = []
        self._was_metric = True  # at the last pose
        self._snapshot: MapSnapshot | None = None

    def _open_files(self) -> None:
        # A map that is extended in place stays until the new one is whole.
        stored, own = self._setup.options.map, self._out / MAP_FILE
        in_place = stored and stored.expanduser().resolve() == own.resolve()
        self._replace_files(name for name in FILES if not (in_place and name == MAP_FILE))
        self._open_topics()
        self._odometry_file = self._open_lines(self._out / "odometry.tum")
        self._stack.callback(self._finish)  # however the run ends, and before the back-end does

    def _add_estimate(self, estimate: Estimate) -> None:
        if estimate.pose and self._path.odometry_pose is not None:
            if self._odometry and estimate.is_metric != self._was_metric:
                self._start_odometry_again()
            self._was_metric = estimate.is_metric
            self._odometry_file.write(tum_line(estimate.stamp, self._path.odometry_pose))
            self._odometry.append((estimate.stamp, estimate.pose.odom_from_body))

    def _start_odometry_again(self) -> None:
        """One file cannot hold poses in two units."""
        self._odometry.clear()
        self._odometry_file.seek(0)
        self._odometry_file.truncate()
        self._setup.source.note(
            f"the unit of the poses changed at frame {len(self._stamps)}, as when an IMU gives one "
            "camera its scale, so odometry.tum starts there"
        )

    def _update_map(self) -> None:
        self._points, self._poses = self._path.in_map()

    def _finish(self) -> None:
        is_current = False
        try:
            self._snapshot = self._path.map_snapshot()
            self._update_map()
            is_current = True
        except BackendError as error:
            self._failures.append(f"the map and its corrections are missing: {error}")
            log.warning("%s", self._failures[-1])
        finally:
            self._path.close()
            if not is_current:
                self._update_map()  # no points, and the poses as they were last corrected
            with held_interrupts():
                self._write_files()

    def _write_files(self) -> None:
        path = self._path
        try:
            lines = (tum_line(stamp, path.in_files(pose)) for stamp, pose in self._poses)
            write_atomically(self._out / "trajectory.tum", "".join(lines))
            if self._snapshot and self._snapshot.keyframes:
                self._snapshot.save(self._out / MAP_FILE, z_up=path.z_up)
            points = self._points @ path.files_from_map[:3, :3].T
            write_atomically(self._out / "map.ply", as_ply(points))
        finally:
            self._conclude()

    def _other_paths(self) -> dict[str, list[Trajectory]]:
        """In a stored map, `odom` starts somewhere else than `map`."""
        if self._setup.options.map:
            return {}
        return {"odometry": unbroken(self._by_frame(self._odometry))}

    def _describe(self, summary: dict[str, Any]) -> str:
        summary["keyframes"] = self._snapshot.keyframes if self._snapshot else None
        summary["loop_closures"] = len(self._loops) if self._snapshot else None
        if "ate_m" in summary and self._statistics.path:
            odometry = self._judged(self._odometry, self._statistics.path.truth)
            summary["odometry_ate_m"] = odometry.summary().get("ate_m")
        summary["loops"] = [[stamp / NANOSECONDS for stamp in loop] for loop in self._loops]
        text = f"{summary['poses']} poses and {summary['map_points']} map points"
        text += (
            ", in metres." if self._is_metric else ", in no known unit: one camera has no scale."
        )
        if self._snapshot:
            text += f" The map has {summary['keyframes']} keyframes."
        return text + f" It extends {summary['map']}." * bool(summary["map"])
