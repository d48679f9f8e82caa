"""Plays a recording through the front-end and a back-end, and sums it up."""

import logging
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.backends.camera_path import CameraPath
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import BackendError, MapUse
from superpoint_core.cli.replay_log import ReplayLog
from superpoint_core.cli.replay_setup import BODY_MASK, Setup
from superpoint_core.errors import InputError
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.report import Report, to_json
from superpoint_core.evaluation.truth_fit import fit_truth
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.exports.masks import write_mask
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.files import write_atomically
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, InputWarning
from superpoint_core.frontend.pipeline import Result
from superpoint_core.frontend.plausibility import about_ground_truth
from superpoint_core.interrupts import held_interrupts, second_interrupt_ends

SUMMARY_VERSION = 1
_NO_PATH_WITH = ("no_depth", "unregistered_depth", "uncalibrated")
_ON_EPIPOLAR_LINE, _LEAST_ON_EPIPOLAR_LINE = "matches_within_4px_of_epipolar_line", 0.5
log = logging.getLogger(__name__)


class ReplayRun(ABC):
    """What `track`, `slam` and `localize` share. Each adds its own files and its own report."""

    _bag: ResultsBag

    def __init__(self, setup: Setup) -> None:
        self._setup, self._out = setup, setup.options.out
        log.info("model: %r", setup.input)
        self._statistics = RunStatistics(setup.truth, None, setup.base_from_camera)
        self._log = ReplayLog()
        self._painter, self._stack = TrackPainter(), ExitStack()
        self._path: CameraPath | None = None
        self._failures: list[str] = []

    def play(self) -> None:
        setup, complete = self._setup, False
        try:
            with self._stack:
                self._start()
                frames = setup.input.frames()
                for frame in tqdm(
                    frames, "tracking", setup.source.count, unit="frame", disable=None
                ):
                    with held_interrupts() as caught:  # so that no file ends in half a record
                        self._step(frame, caught)
            complete = True
        except BackendError as error:
            self._failures.append(str(error))
            raise InputError(f"{error}. What came before is kept") from error
        finally:
            if self._log.first and self._log.last:
                self._summarise(self._log.first, self._log.last, complete)
        if self._log.last is None:
            cause = next(iter(self._log.rejections), "it is empty")
            raise InputError(f"no frame of {setup.options.source} could be used: {cause}")

    @abstractmethod
    def _start(self) -> None:
        """Opens the back-ends."""

    @abstractmethod
    def _open_files(self) -> None:
        """At the first good frame, so that a run that fails before it replaces nothing."""

    @abstractmethod
    def _add(self, frame: Frame, result: Result, estimate: Estimate | None) -> None:
        """Writes the frame's pose, and whatever else the command makes of a frame."""

    @abstractmethod
    def _report(self, summary: dict[str, Any], picture: Array | None) -> Report:
        """Adds its own to the summary, and writes `report.html` if one is wanted."""

    def _compare(self, frame: Frame, result: Result) -> None:  # noqa: B027
        """Gives the frame to whatever is set beside ours."""

    def _all_statistics(self) -> list[RunStatistics]:
        return [self._statistics]

    def _open_path(self, keeps: bool, stored: MapUse | None = None) -> CameraPath:
        setup, mode = self._setup, self._setup.source.mode
        self._path = CameraPath(
            setup.backend,
            mode,
            setup.frontend.binary,
            setup.rate,
            keeps,
            stored,
            setup.base_from_camera,
            setup.base_is_upright,
        )
        self._statistics.path = PathStatistics(setup.truth, mode == "mono")
        return self._stack.enter_context(closing(self._path))

    def _replace_files(self, names: Iterable[str]) -> None:
        for path in (self._out / name for name in names):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        earlier, given = self._out / BODY_MASK, Path(self._setup.frontend.mask).expanduser()
        if earlier.resolve() != given.resolve():
            earlier.unlink(missing_ok=True)
        self._bag = self._stack.enter_context(closing(ResultsBag(self._out / "results")))

    def _open_lines(self, path: Path) -> TextIO:
        return self._stack.enter_context(path.open("w", buffering=1))

    def _step(self, frame: Frame | BadFrame, caught: list[int]) -> None:
        try:
            if isinstance(frame, BadFrame):
                raise InputError(frame.reason)
            if self._path and frame.imu is not None:  # whatever becomes of the frame
                self._path.add_imu(frame.imu)
            result = self._setup.input.process(frame)
        except InputError as error:
            self._log.reject(str(error))
            return
        if self._log.first is None:
            self._open_files()
        if result.grey.size:  # recorded features are not written a second time
            self._bag.add(result)  # first, so that only what was written is counted
            self._painter.remember(result.features.track_ids, result.features.keypoints)
        self._log.add(result)
        self._statistics.add(result)
        self._require_geometry(result)
        estimate = None
        with second_interrupt_ends(caught):  # a back-end may hang
            if self._path:
                estimate = self._path.add(result.stamp, result.features)
                self._log.warn(estimate.warnings)
                self._statistics.add_estimate(result, estimate, self._path.pose)
        self._add(frame, result, estimate)
        with second_interrupt_ends(caught):
            self._show_map(result)
            self._compare(frame, result)

    def _show_map(self, result: Result) -> None:  # noqa: B027
        """After `_add`. It may ask the back-end, which may hang."""

    def _require_geometry(self, result: Result) -> None:
        command = self._setup.command
        if command.needs_poses and not self._log.had_depth:
            for kind, text in result.warnings:
                if kind in (("uncalibrated",) if command.localises else _NO_PATH_WITH):
                    raise InputError(f"{command.needs_poses} cannot be estimated: {text}")

    def _check_truth(self, first: Result, last: Result) -> dict[str, Any]:
        """Finds ground truth of another frame or clock. Returns what the summary says of that."""
        truth, ours = self._setup.truth, self._statistics
        if truth is None:
            return {}
        fit = fit_truth(ours.path.stretches(), truth) if ours.path else None
        if fit:
            self._log.warn(fit.warnings(self._setup.options.base_frame or "the camera"))
            truth = fit.applied_to(truth)
            for statistics in self._all_statistics():
                statistics.judge_by(truth)
        span = first.stamp / NANOSECONDS, last.stamp / NANOSECONDS
        warning = about_ground_truth(span, truth.seconds, ours.with_truth, ours.frames)
        self._log.warn([warning] if warning else [])
        if (share := ours.summary().get(_ON_EPIPOLAR_LINE, 1)) < _LEAST_ON_EPIPOLAR_LINE:
            text = (
                f"only {share:.0%} of the matches agree with the true motion: check that the "
                "ground truth is of the camera's optical frame, and on the recording's clock"
            )
            self._log.warn([InputWarning("ground_truth_motion", text)])
        return {"ground_truth_fit": fit.summary()} if fit else {}

    def _summarise(self, first: Result, last: Result, complete: bool) -> None:
        setup, ours, rejections = self._setup, self._statistics, self._log.rejections
        notes = list(dict.fromkeys(setup.source.notes + (self._path.notes() if self._path else [])))
        for note in notes:
            log.warning("%s", note)
        fitted = self._check_truth(first, last)
        used = {"depth_scale": self._log.depth_scale} if self._log.depth_scale else {}
        summary: dict[str, Any] = {
            "version": SUMMARY_VERSION,
            "source": setup.options.source,
            "mode": setup.source.mode,
            "input": setup.source.origins,
            "complete": complete,
            **ours.summary(),
            **fitted,
            "rejected_frames": rejections.total(),
            "rejections": rejections,
            "warnings": self._log.warnings,
            "notes": notes + self._failures + list(self._log.warnings.values()),
            "backend": setup.backend.backend if self._path else None,
            "base_frame": setup.options.base_frame or None,
            "imu": self._path.imu_summary() if self._path else None,
            "model": repr(setup.input),
            "settings": setup.frontend.model_dump() | used,
        }
        has_image = last.grey.size > 0
        picture = self._painter.draw(last.grey, last.features.track_ages) if has_image else None
        report = self._report(summary, picture)
        write_atomically(self._out / "summary.json", to_json(summary))
        report.protocol = []  # the log has said it
        print(report.as_text().encode(errors="replace").decode())
        if rejections:
            log.warning("%d frames were skipped; summary.json has the causes", rejections.total())
        written = [path for path in setup.outputs if path.exists()]
        if last.found_mask is not None:
            written.append(write_mask(self._out / BODY_MASK, last.found_mask))
        log.info("wrote %s", ", ".join(map(str, written)))

    def _remarks(self, summary: dict[str, Any]) -> list[str]:
        """For the head of a report."""
        remarks = [f"Warning: {text}." for text in summary["notes"]]
        if skipped := summary["rejected_frames"]:
            cause = self._log.rejections.most_common(1)[0][0]
            remarks.append(f"Warning: {skipped} frames were skipped. The commonest cause: {cause}.")
        return remarks if summary["complete"] else ["The run did not finish.", *remarks]
