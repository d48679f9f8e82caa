"""superpoint track"""

import logging
import shutil
import signal
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from superpoint_core.arrays import Array
from superpoint_core.backends.odometry import Odometry
from superpoint_core.errors import InputError
from superpoint_core.evaluation.methods import open_methods
from superpoint_core.evaluation.replay import RunStatistics, replay_report
from superpoint_core.evaluation.report import to_json
from superpoint_core.exports.reconstruction import ReconstructionExport, require
from superpoint_core.exports.results_bag import ResultsBag
from superpoint_core.exports.video import TrackVideo
from superpoint_core.files import write_atomically
from superpoint_core.frame import BadFrame, Frame
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.programs import options as shared
from superpoint_core.programs.node_settings import NodeSettings
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import open_source, readable_frames
from superpoint_core.sources.trajectories import tum_line

SUMMARY_VERSION = 1
_OUTPUTS = ("results", "summary.json", "report.html", "tracks.mp4", "colmap.db", "hloc")
_LOGGED_REJECTIONS = 10
log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    parser.add_argument("source", metavar="SOURCE", help=shared.SOURCE_HELP)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--config", type=Path, metavar="FILE", help="YAML settings; flags win")
    parser.add_argument("--video", action="store_true", help="write tracks.mp4")
    parser.add_argument("--report", action="store_true", help="write report.html, with ORB beside")
    parser.add_argument("--colmap", action="store_true", help="write colmap.db")
    parser.add_argument("--hloc", action="store_true", help="write hloc's HDF5 files")
    parser.add_argument("--trajectory", type=Path, metavar="FILE", help="write poses in TUM format")
    shared.add_ground_truth(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, SourceSettings, "source")
    shared.add_settings(parser, FrontendSettings, "front-end")


def run(options: Namespace) -> None:
    stored = shared.read_parameters(options.config) if options.config else {}
    configured = NodeSettings.parse(stored, str(options.config))
    settings = shared.settings_from(options, FrontendSettings, configured.only(FrontendSettings))
    reading = {name: value for name, value in stored.items() if name in SourceSettings.model_fields}
    source_settings = shared.settings_from(options, SourceSettings, reading)
    source = _open(options, source_settings)
    for package in ["pycolmap"] * options.colmap + ["h5py"] * options.hloc:
        require(package)
    truth = shared.ground_truth(options, source)
    with_odometry = bool(options.trajectory) or (options.report and source.mode != "mono")
    shared.refuse_existing(options, options.trajectory, *(options.out / name for name in _OUTPUTS))
    frontends = {"superpoint": Frontend(settings)}
    log.info("%r", frontends["superpoint"])
    if options.report or (options.trajectory and truth):
        orb = open_methods("orb", settings)[0].extract
        frontends["orb"] = Frontend(settings.changed(binary=True), lambda _: None, orb)
    runs = {
        name: RunStatistics(truth, Odometry(frontend.settings.binary) if with_odometry else None)
        for name, frontend in frontends.items()
    }
    rejected: Counter[str] = Counter()
    complete = False
    try:
        with ExitStack() as stack:
            outputs = _Outputs(options, settings, source_settings.fps, stack)
            for frame in tqdm(
                source.frames(), "tracking", source.count, unit="frame", disable=None
            ):
                with _uninterrupted():
                    _step(frame, frontends, runs, outputs, rejected)
        complete = True
    finally:
        if runs["superpoint"].frames:
            _summarise(options, source, frontends["superpoint"], runs, rejected, complete)
    if not runs["superpoint"].frames:
        cause = next(iter(rejected), "it is empty")
        raise InputError(f"no frame of {options.source} could be used: {cause}")


def _open(options: Namespace, settings: SourceSettings) -> Source:
    if not options.trajectory:
        return open_source(options.source, settings)
    named = settings.mode != "auto" or settings.right_topic or settings.depth_topic
    for mode in () if named else ("stereo", "rgbd"):
        with suppress(InputError):  # a bag with one obvious pair needs no topic flags
            open_source(options.source, settings.changed(mode=mode))
            settings = settings.changed(mode=mode)
            break
    source = open_source(options.source, settings)
    if source.mode == "mono":
        raise InputError(
            "--trajectory needs stereo or RGB-D; for a bag, give --right-topic or --depth-topic"
        )
    first = next(readable_frames(source), None)
    if first and (first.camera is None or (source.mode == "stereo" and first.right_camera is None)):
        raise InputError(
            "--trajectory needs a calibration: give --calibration (and --right-calibration)"
        )
    return source


class _Outputs:
    """Opens the files at the first good frame, so a run that fails before it replaces nothing."""

    def __init__(
        self, options: Namespace, settings: FrontendSettings, rate: float, stack: ExitStack
    ) -> None:
        self._options, self._settings, self._rate, self._stack = options, settings, rate, stack
        self._writers: list[Any] = []

    def add(self, result: Result) -> None:
        if not self._writers:
            self._open()
        for writer in self._writers:
            writer.add(result)

    def add_pose(self, stamp: int, pose: Array) -> None:
        if self._options.trajectory:
            self._trajectory.write(tum_line(stamp, pose))

    def _open(self) -> None:
        options, out = self._options, self._options.out
        for path in (out / name for name in _OUTPUTS):
            if path.is_dir():
                shutil.rmtree(path)
            path.unlink(missing_ok=True)
        self._keep(ResultsBag(out / "results"))
        if options.video:
            self._keep(TrackVideo(out / "tracks.mp4", self._rate))
        if options.colmap or options.hloc:
            self._keep(ReconstructionExport(out, options.colmap, options.hloc, self._settings))
        if options.trajectory:
            self._trajectory = self._stack.enter_context(options.trajectory.open("w", buffering=1))

    def _keep(self, writer: Any) -> None:
        self._writers.append(self._stack.enter_context(closing(writer)))


def _step(
    frame: Frame | BadFrame,
    frontends: dict[str, Frontend],
    runs: dict[str, RunStatistics],
    outputs: _Outputs,
    rejected: Counter[str],
) -> None:
    try:
        if isinstance(frame, BadFrame):
            raise InputError(frame.reason)
        results = {name: frontend.process(frame) for name, frontend in frontends.items()}
    except InputError as error:
        if rejected.total() < _LOGGED_REJECTIONS:
            log.warning("skipped a frame: %s", error)
        known = str(error) in rejected or len(rejected) < _LOGGED_REJECTIONS
        rejected[str(error) if known else "other causes"] += 1
        return
    outputs.add(results["superpoint"])  # first, so that only what was written is counted
    for name, result in results.items():
        runs[name].add(result)
    outputs.add_pose(frame.stamp, runs["superpoint"].pose)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the frame is written, so that no file ends in half a record."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [
        signal.signal(number, lambda number, _: caught.append(number)) for number in numbers
    ]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt


def _summarise(
    options: Namespace,
    source: Source,
    frontend: Frontend,
    runs: dict[str, RunStatistics],
    rejected: Counter[str],
    complete: bool,
) -> None:
    notes = list(dict.fromkeys(source.notes or ()))
    for note in notes:
        log.warning("%s", note)
    summary = {
        "version": SUMMARY_VERSION,
        "source": options.source,
        "mode": source.mode,
        "complete": complete,
        **runs["superpoint"].summary(),
        "rejected_frames": rejected.total(),
        "rejections": rejected,
        "notes": notes,
        "model": repr(frontend),
        "settings": frontend.settings.model_dump(),
    }
    report = replay_report(options.source, runs)
    if "orb" in runs:
        summary["orb"] = runs["orb"].summary()
        write_atomically(options.out / "report.html", report.as_html())
    write_atomically(options.out / "summary.json", to_json(summary))
    print(report.as_text().encode(errors="replace").decode())
    if rejected:
        log.warning("%d frames were skipped; summary.json has the causes", rejected.total())
