"""One run of `superpoint track`: frame by frame, then its summary."""

import logging
from argparse import Namespace
from collections import Counter
from contextlib import ExitStack, closing
from typing import Any

from tqdm import tqdm

from superpoint_core.backends.protocol import BackendError
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.cli.track_outputs import Outputs, output_paths
from superpoint_core.errors import InputError
from superpoint_core.evaluation.contenders import Contender, StockContender
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.replay_report import replay_report
from superpoint_core.evaluation.report import to_json
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.files import write_atomically
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.frontend.plausibility import about_ground_truth
from superpoint_core.geometry.homographies import size_of
from superpoint_core.interrupts import held_interrupts
from superpoint_core.sources.base import Source
from superpoint_core.sources.image_files import read_mask
from superpoint_core.sources.trajectories import Trajectory

SUMMARY_VERSION = 1
_LOGGED_REJECTIONS = 10
_NO_PATH_WITH = ("no_depth", "unregistered_depth", "uncalibrated")
_BESIDE_STOCK = (
    "Both columns are ORB-SLAM3, with as many points, and each frame mapped before the next. "
    "`orb` is the stock system on the images, with a vocabulary trained as ours was."
)
log = logging.getLogger(__name__)


class Run:
    def __init__(
        self,
        options: Namespace,
        source: Source,
        settings: FrontendSettings,
        truth: Trajectory | None,
        backend: BackendSettings,
        rate: float,
    ) -> None:
        self._options, self._source, self._settings, self._truth = options, source, settings, truth
        mask = read_mask(settings.mask)
        self._backend, self._rate = backend, rate
        wants_path = options.trajectory or (options.report and source.mode != "mono")
        behind = (truth, backend if wants_path else None, source.mode, rate)
        self._ours = Contender(Frontend(settings, mask=mask), *behind)
        self._contenders = {"superpoint": self._ours}
        self._stock: StockContender | None = None
        log.info("model: %r", self._ours.frontend)
        wants_report = options.report or (options.trajectory and truth)
        if wants_report and backend.backend == "orbslam3":
            self._stock = StockContender(settings, truth, source.mode, rate)
        elif wants_report:
            orb = open_methods("orb", settings)[0].extract
            peer = Frontend(settings.changed(binary=True), lambda _: None, orb, mask)
            self._contenders["orb"] = Contender(peer, *behind)
        self._failure = ""
        self._rejected: Counter[str] = Counter()
        self._warnings: dict[str, str] = {}
        self._painter = TrackPainter()
        self._first: Result | None = None
        self._last: Result | None = None
        self._depth_scale = 0.0
        self._had_depth = False

    def play(self) -> None:
        source, complete = self._source, False
        try:
            with ExitStack() as stack:
                for contender in filter(None, (*self._contenders.values(), self._stock)):
                    stack.enter_context(closing(contender))
                outputs = Outputs(self._options, self._settings, self._rate, stack)
                for frame in tqdm(
                    source.frames(), "tracking", source.count, unit="frame", disable=None
                ):
                    with held_interrupts():  # so that no file ends in half a record
                        self._step(frame, outputs)
            complete = True
        except BackendError as error:
            self._failure = str(error)
            raise InputError(f"{error}. What came before is kept") from error
        finally:
            if self._first and self._last:
                self._summarise(self._first, self._last, complete)
        if self._last is None:
            cause = next(iter(self._rejected), "it is empty")
            raise InputError(f"no frame of {self._options.source} could be used: {cause}")

    def _step(self, frame: Frame | BadFrame, outputs: Outputs) -> None:
        try:
            if isinstance(frame, BadFrame):
                raise InputError(frame.reason)
            if self._first is None:
                self._ours.frontend.warm_up(frame.right is not None, size_of(frame.image))
            results = [each.frontend.process(frame) for each in self._contenders.values()]
        except InputError as error:
            self._reject(str(error))
            return
        outputs.add(results[0])  # first, so that only what was written is counted
        self._note(results[0])
        poses = [c.add(r) for c, r in zip(self._contenders.values(), results, strict=True)]
        if self._options.trajectory and not self._had_depth:
            for concern in results[0].concerns:
                if concern.kind in _NO_PATH_WITH:
                    raise InputError(f"--trajectory cannot be estimated: {concern.text}")
        outputs.add_pose(frame.stamp, poses[0])
        if self._stock:
            self._stock.add(frame, results[0])

    def _reject(self, cause: str) -> None:
        if self._rejected.total() < _LOGGED_REJECTIONS:
            log.warning("skipped a frame: %s", cause)
        known = cause in self._rejected or len(self._rejected) < _LOGGED_REJECTIONS
        self._rejected[cause if known else "other causes"] += 1

    def _note(self, result: Result) -> None:
        features = result.features
        if self._first is None and result.camera:
            log.info("camera: %s", result.camera.describe())
        if len(features.depth) and not self._had_depth:
            unit, baseline = result.depth_scale, features.baseline
            log.info("%s", f"depth: {unit:g} m a unit" if unit else f"baseline: {baseline:.4g} m")
        self._first, self._last = self._first or result, result
        self._had_depth |= bool(len(features.depth) and len(features.intrinsics))
        self._depth_scale = result.depth_scale or self._depth_scale
        self._warnings = dict(result.concerns) | self._warnings
        self._painter.remember(features.track_ids, features.keypoints)

    def _about_the_path(self) -> list[str]:
        path = self._ours.statistics.path
        if path is None or self._backend.backend != "orbslam3" or path.maps == 1:
            return []
        if path.maps:
            return [
                f"ORB-SLAM3 was lost and started {path.maps} maps in all: the poses "
                "jump to a new origin with each, unless it merged them"
            ]
        need = "a move sideways" if self._source.mode == "mono" else "100 points with a depth"
        return [f"ORB-SLAM3 never started, so there are no poses: it needs {need}"]

    def _summarise(self, first: Result, last: Result, complete: bool) -> None:
        options, source, ours = self._options, self._source, self._ours.statistics
        notes = list(dict.fromkeys(source.notes + self._about_the_path()))
        for note in notes:
            log.warning("%s", note)
        if self._truth:
            span = first.stamp / NANOSECONDS, last.stamp / NANOSECONDS
            if concern := about_ground_truth(
                span, self._truth.seconds, ours.with_truth, ours.frames
            ):
                self._warnings[concern.kind] = concern.text
                log.warning("%s", concern.text)
        notes += filter(None, (self._failure, self._stock.failure if self._stock else ""))
        used = {"depth_scale": self._depth_scale} if self._depth_scale else {}
        summary: dict[str, Any] = {
            "version": SUMMARY_VERSION,
            "source": options.source,
            "mode": source.mode,
            "input": source.origins,
            "complete": complete,
            **ours.summary(),
            "rejected_frames": self._rejected.total(),
            "rejections": self._rejected,
            "warnings": self._warnings,
            "notes": notes + list(self._warnings.values()),
            "backend": self._backend.backend if ours.path else None,
            "model": repr(self._ours.frontend),
            "settings": self._settings.model_dump() | used,
        }
        runs = {name: contender.statistics for name, contender in self._contenders.items()}
        protocol = ["Every column used the same tracker, depth code and odometry."] * (
            len(runs) > 1
        )
        if self._stock:
            runs["orb"], protocol = self._stock.statistics, [_BESIDE_STOCK]
        protocol += [f"Warning: {text}." for text in self._warnings.values()]
        picture = self._painter.draw(last.grey, last.features.track_ages)
        report = replay_report(options.source, runs, protocol, picture)
        if "orb" in runs:
            summary["orb"] = runs["orb"].summary()
            write_atomically(options.out / "report.html", report.as_html())
        write_atomically(options.out / "summary.json", to_json(summary))
        report.protocol = []  # the log has said it
        print(report.as_text().encode(errors="replace").decode())
        if self._rejected:
            log.warning(
                "%d frames were skipped; summary.json has the causes", self._rejected.total()
            )
        log.info(
            "wrote %s", ", ".join(str(path) for path in output_paths(options) if path.exists())
        )
