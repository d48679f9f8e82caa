"""The files that `superpoint track` writes as it goes."""

import shutil
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TextIO

from superpoint_core.arrays import Array
from superpoint_core.exports.reconstruction import ReconstructionExport
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.exports.video import TrackVideo
from superpoint_core.frontend.pipeline import FrontendSettings, Result
from superpoint_core.sources.trajectories import tum_line

_NAMES = ("results", "summary.json", "report.html", "tracks.mp4", "colmap.db", "hloc")


def output_paths(options: Namespace) -> list[Path]:
    return [options.out / name for name in _NAMES] + [options.trajectory] * bool(options.trajectory)


class Outputs:
    """Opens the files at the first good frame, so a run that fails before it replaces nothing."""

    def __init__(
        self, options: Namespace, settings: FrontendSettings, rate: float, stack: ExitStack
    ) -> None:
        self._options, self._settings, self._rate, self._stack = options, settings, rate, stack
        self._writers: list[Any] = []
        self._trajectory: TextIO | None = None

    def add(self, result: Result) -> None:
        if not self._writers:
            self._open()
        for writer in self._writers:
            writer.add(result)

    def add_pose(self, stamp: int, pose: Array | None) -> None:
        if self._options.trajectory and self._trajectory is None:
            opened = self._options.trajectory.open("w", buffering=1)
            self._trajectory = self._stack.enter_context(opened)
        if self._trajectory and pose is not None:
            self._trajectory.write(tum_line(stamp, pose))

    def _open(self) -> None:
        options, out = self._options, self._options.out
        for path in (out / name for name in _NAMES):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        self._keep(ResultsBag(out / "results"))
        if options.video:
            self._keep(TrackVideo(out / "tracks.mp4", self._rate))
        if options.colmap or options.hloc:
            self._keep(ReconstructionExport(out, options.colmap, options.hloc, self._settings))

    def _keep(self, writer: Any) -> None:
        self._writers.append(self._stack.enter_context(closing(writer)))
