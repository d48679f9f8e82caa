"""One run of `superpoint localize`: poses in a stored map, as they come."""

from typing import Any, TextIO

from superpoint_core.backends.estimate import Estimate
from superpoint_core.cli.path_run import PathRun
from superpoint_core.sources.trajectories import tum_line

FILES = ("results", "summary.json", "report.html", "trajectory.tum")


class LocalizeRun(PathRun):
    _file: TextIO

    def _open_files(self) -> None:
        self._replace_files(FILES)
        self._open_topics()
        self._file = self._open_lines(self._out / "trajectory.tum")
        self._stack.callback(self._conclude)

    def _add_estimate(self, estimate: Estimate) -> None:
        if estimate.pose and estimate.in_map:
            pose = estimate.pose.map_from_body
            self._file.write(tum_line(estimate.stamp, self._path.in_files(pose)))
            self._poses.append((estimate.stamp, pose))
            if len(self._poses) == 1:  # only now can the back-end place the map's points
                self._points = self._path.in_map()[0]
                self._topics.add_map(estimate.stamp, self._points, self._poses)

    def _update_map(self) -> None:
        """The map never changes, and no pose is corrected."""

    def _describe(self, summary: dict[str, Any]) -> str:
        first = self._stamps.index(self._poses[0][0]) if self._poses else None
        summary |= {"localized_share": len(self._poses) / max(len(self._stamps), 1)}
        summary |= {"first_localized_frame": first}
        return (
            f"{len(self._poses)} of {len(self._stamps)} frames were localised in {summary['map']}."
        )
