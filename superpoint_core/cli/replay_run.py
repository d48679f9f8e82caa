"""Plays a recording through the front-end and a back-end, and sums it up."""

import logging
import shutil
from abc import ABC, abstractmethod
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from superpoint_core.backends.camera_path import CameraPath
from superpoint_core.backends.estimate import Estimate
from superpoint_core.backends.protocol import BackendError
from superpoint_core.cli.replay_log import ReplayLog
from superpoint_core.cli.replay_setup import BODY_MASK, Setup
from superpoint_core.errors import InputError
from superpoint_core.evaluation.paths import PathStatistics
from superpoint_core.evaluation.replay import RunStatistics
from superpoint_core.evaluation.report import Report, to_json
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.exports.masks import write_mask
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.files import write_atomically
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame
from superpoint_core.frontend.pipeline import Frontend, Result
from superpoint_core.frontend.plausibility import about_ground_truth
from superpoint_core.geometry.homographies import size_of
from superpoint_core.interrupts import held_interrupts, second_interrupt_ends
from superpoint_core.sources.image_files import read_mask

SUMMARY_VERSION = 1
_NO_PATH_WITH = ("no_depth", "unregistered_depth", "uncalibrated")
log = logging.getLogger(__name__)


class ReplayRun(ABC):
    """What `track` and `slam` share. Each adds its own files and its own report."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._out = setup, setup.options.out
        self._mask = read_mask(setup.frontend.mask)
        self._frontend = Frontend(setup.frontend, mask=self._mask)
        log.info("model: %r", self._frontend)
        self._statistics, self._log = RunStatistics(setup.truth), ReplayLog()
        self._painter, self._stack = TrackPainter(), ExitStack()
        self._path: CameraPath | None = None
        self._writers: list[Any] = []
        self._failures: list[str] = []

    def play(self) -> None:
        source, complete = self._setup.source, False
        try:
            with self._stack:
                self._start()
                for frame in tqdm(
                    source.frames(), "tracking", source.count, unit="frame", disable=None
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
            raise InputError(f"no frame of {self._setup.options.source} could be used: {cause}")

    @abstractmethod
    def _start(self) -> None:
        """Opens the back-ends."""

    @abstractmethod
    def _open_files(self) -> None:
        """At the first good frame, so that a run that fails before it replaces nothing."""

    @abstractmethod
    def _add_estimate(self, estimate: Estimate, path: CameraPath) -> None:
        """Writes the frame's pose."""

    @abstractmethod
    def _report(self, summary: dict[str, Any], last: Result) -> Report:
        """Adds its own to the summary, and writes `report.html` if one is wanted."""

    def _compare(self, frame: Frame, result: Result) -> None:  # noqa: B027
        """Gives the frame to whatever is set beside ours."""

    def _open_path(self, keeps: bool) -> None:
        setup, mode = self._setup, self._setup.source.mode
        self._path = CameraPath(setup.backend, mode, setup.frontend.binary, setup.rate, keeps)
        self._stack.enter_context(closing(self._path))
        self._statistics.path = PathStatistics(setup.truth, mode == "mono")

    def _replace_files(self, names: tuple[str, ...]) -> None:
        for path in (self._out / name for name in names):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        earlier, given = self._out / BODY_MASK, Path(self._setup.frontend.mask).expanduser()
        if earlier.resolve() != given.resolve():
            earlier.unlink(missing_ok=True)
        self._keep(ResultsBag(self._out / "results"))

    def _keep(self, writer: Any) -> None:
        self._writers.append(self._stack.enter_context(closing(writer)))

    def _open_lines(self, path: Path) -> TextIO:
        return self._stack.enter_context(path.open("w", buffering=1))

    def _step(self, frame: Frame | BadFrame, caught: list[int]) -> None:
        try:
            if isinstance(frame, BadFrame):
                raise InputError(frame.reason)
            if self._log.first is None:
                self._frontend.warm_up(frame.right is not None, size_of(frame.image))
            result = self._frontend.process(frame)
        except InputError as error:
            self._log.reject(str(error))
            return
        if not self._writers:
            self._open_files()
        for writer in self._writers:  # first, so that only what was written is counted
            writer.add(result)
        self._log.add(result)
        self._statistics.add(result)
        self._painter.remember(result.features.track_ids, result.features.keypoints)
        if self._setup.needs_poses and not self._log.had_depth:
            for kind, text in result.concerns:
                if kind in _NO_PATH_WITH:
                    raise InputError(f"{self._setup.needs_poses} cannot be estimated: {text}")
        if self._path:
            with second_interrupt_ends(caught):  # a back-end may hang
                estimate = self._path.add(result.stamp, result.features)
            self._log.warn(estimate.warnings)
            self._statistics.add_estimate(result, estimate, self._path.pose)
            self._add_estimate(estimate, self._path)
        with second_interrupt_ends(caught):
            self._compare(frame, result)

    def _summarise(self, first: Result, last: Result, complete: bool) -> None:
        setup, ours, rejections = self._setup, self._statistics, self._log.rejections
        notes = list(dict.fromkeys(setup.source.notes + (self._path.notes() if self._path else [])))
        for note in notes:
            log.warning("%s", note)
        if setup.truth:
            span = first.stamp / NANOSECONDS, last.stamp / NANOSECONDS
            concern = about_ground_truth(span, setup.truth.seconds, ours.with_truth, ours.frames)
            self._log.warn([concern] if concern else [])
        used = {"depth_scale": self._log.depth_scale} if self._log.depth_scale else {}
        summary: dict[str, Any] = {
            "version": SUMMARY_VERSION,
            "source": setup.options.source,
            "mode": setup.source.mode,
            "input": setup.source.origins,
            "complete": complete,
            **ours.summary(),
            "rejected_frames": rejections.total(),
            "rejections": rejections,
            "warnings": self._log.warnings,
            "notes": notes + self._failures + list(self._log.warnings.values()),
            "backend": setup.backend.backend if self._path else None,
            "model": repr(self._frontend),
            "settings": setup.frontend.model_dump() | used,
        }
        report = self._report(summary, last)
        write_atomically(self._out / "summary.json", to_json(summary))
        report.protocol = []  # the log has said it
        print(report.as_text().encode(errors="replace").decode())
        if rejections:
            log.warning("%d frames were skipped; summary.json has the causes", rejections.total())
        written = [path for path in setup.outputs if path.exists()]
        if last.found_mask is not None:
            written.append(write_mask(self._out / BODY_MASK, last.found_mask))
        log.info("wrote %s", ", ".join(map(str, written)))

    def _remarks(self) -> list[str]:
        """For the head of a report."""
        notes = [*(self._path.notes() if self._path else []), *self._failures]
        return [f"Warning: {text}." for text in (*notes, *self._log.warnings.values())]
