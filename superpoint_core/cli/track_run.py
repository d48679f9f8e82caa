"""One run of `superpoint track`: its files, and ORB beside it for the report."""

from contextlib import closing, suppress
from typing import Any, TextIO

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.registry import kind_of
from superpoint_core.cli.replay_run import ReplayRun
from superpoint_core.errors import InputError
from superpoint_core.evaluation.contenders import Contender, StockContender
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.replay_report import replay_report
from superpoint_core.evaluation.report import Report
from superpoint_core.exports.reconstruction import ReconstructionExport
from superpoint_core.exports.video import TrackVideo
from superpoint_core.files import write_atomically
from superpoint_core.frame import Frame
from superpoint_core.frontend.pipeline import Frontend, Result
from superpoint_core.sources.trajectories import tum_line

FILES = ("results", "summary.json", "report.html", "tracks.mp4", "colmap.db", "hloc")
_BESIDE_ORB = "Every column used the same tracker, depth code and odometry."
_BESIDE_STOCK = (
    "Both columns are ORB-SLAM3, with as many points, and each frame mapped before the next. "
    "`orb` is the stock system on the images, with a vocabulary trained as ours was."
)


class TrackRun(ReplayRun):
    _peer: Contender | StockContender | None = None
    _trajectory: TextIO | None = None
    _video: TrackVideo | None = None
    _export: ReconstructionExport | None = None

    @property
    def _wants_report(self) -> bool:
        options = self._setup.options
        return bool(options.report or options.compare or (options.trajectory and self._setup.truth))

    def _start(self) -> None:
        setup, options, mode = self._setup, self._setup.options, self._setup.source.mode
        if options.trajectory or (options.report and mode != "mono"):
            self._open_path(keeps=False)
        if not self._wants_report or options.compare is False or "features" in setup.source.origins:
            return
        mount, truth = setup.base_from_camera, setup.truth
        if kind_of(setup.backend).has_stock_features:
            self._peer = StockContender(setup.frontend, truth, mode, setup.rate, mount)
        else:
            orb = open_methods("orb", setup.frontend)[0].extract
            settings = setup.frontend.changed(binary=True)
            frontend = Frontend(settings, lambda _: None, orb, setup.input.mask)
            backend = setup.backend if self._path else None
            self._peer = Contender(frontend, truth, backend, mode, setup.rate, mount)
        self._stack.enter_context(closing(self._peer))

    def _open_files(self) -> None:
        options, out, settings = self._setup.options, self._out, self._setup.frontend
        self._replace_files(FILES)
        if options.video:
            video = TrackVideo(out / "tracks.mp4", self._setup.rate)
            self._video = self._stack.enter_context(closing(video))
        if options.colmap or options.hloc:
            export = ReconstructionExport(out, options.colmap, options.hloc, settings)
            self._export = self._stack.enter_context(closing(export))

    def _add(self, frame: Frame, result: Result, estimate: Estimate | None) -> None:
        if self._setup.options.trajectory and self._trajectory is None:
            self._trajectory = self._open_lines(self._setup.options.trajectory)
        if self._trajectory and self._path and self._path.pose is not None:
            self._trajectory.write(tum_line(result.stamp, self._path.pose))
        if self._video:
            self._video.add(result, estimate)
        if self._export:
            self._export.add(result)

    def _all_statistics(self) -> list[RunStatistics]:
        return [self._statistics, *([self._peer.statistics] if self._peer else [])]

    def _compare(self, frame: Frame, result: Result) -> None:
        if isinstance(self._peer, StockContender):
            self._peer.add(frame, result)
            if self._peer.failure and not self._failures:
                self._failures.append(self._peer.failure)
        elif self._peer:
            with suppress(InputError):  # a frame that only ORB refuses must not end our run
                self._peer.add(self._peer.frontend.process(frame))

    def _report(self, summary: dict[str, Any], picture: Array | None) -> Report:
        runs, protocol = {"superpoint": self._statistics}, []
        if self._peer:
            runs["orb"], summary["orb"] = self._peer.statistics, self._peer.statistics.summary()
            protocol = [_BESIDE_STOCK if isinstance(self._peer, StockContender) else _BESIDE_ORB]
        report = replay_report(summary["source"], runs, protocol + self._remarks(summary), picture)
        if self._wants_report:
            write_atomically(self._out / "report.html", report.as_html())
        return report
