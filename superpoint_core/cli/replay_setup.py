"""The flags that `track`, `slam` and `localize` share, and the recording that they name."""

import logging
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from superpoint_core.arrays import Array
from superpoint_core.backends.registry import backends_for, kind_of
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.cli.replay_input import FeaturesInput, ImageInput
from superpoint_core.errors import InputError
from superpoint_core.exports.messages import DEFINITIONS
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.geometry.poses import inverse
from superpoint_core.programs import options as shared
from superpoint_core.programs.node_settings import NodeSettings, unused_in_mode
from superpoint_core.sources import opening
from superpoint_core.sources.bags.features import FeaturesRecording, open_features
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_core.sources.trajectories import Trajectory

BODY_MASK = "body_mask.png"  # written only where a body is found
_COMMON: tuple[str, ...] = (
    "mode",
    "topic",
    "right_topic",
    "depth_topic",
    "right_folder",
    "depth_folder",
)
_COMMON += ("calibration", "imu", "start", "max_frames")
_COMMON_FRONTEND: tuple[str, ...] = (
    "max_keypoints",
    "detect",
    "rectified",
    "baseline",
    "depth_scale",
    "weights",
)
_COMMON_FRONTEND += ("engine",)
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Command:
    """How the three differ in what they read."""

    defaults: Mapping[str, Any]  # of settings, where they are not the front-end node's
    needs_poses: str = ""  # names what cannot do without poses, for errors
    uses_imu: bool = True
    localises: bool = False  # the map then gives the scale, so one camera will do


@dataclass(frozen=True, kw_only=True)
class Setup:
    options: Namespace
    command: Command
    source: Source
    input: ImageInput | FeaturesInput
    rate: float
    frontend: FrontendSettings
    backend: BackendSettings
    base_from_camera: Array | None  # given --base-frame
    truth: Trajectory | None  # of the base if there is one, else of the camera
    outputs: list[Path]

    @property
    def base_is_upright(self) -> bool:
        """A robot's frames have z up (REP 103). A sensor's may have any axes."""
        return not re.search("imu|gyro|accel|optical|^body$", self.options.base_frame.lower())


def add_sources_and_folder(parser: ArgumentParser) -> None:
    text = f"{shared.SOURCE_HELP}; several are run one by one and compared"
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=text.replace("`", ""))
    text = "the folder for the results"
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=text)


def add_settings(parser: ArgumentParser, defaults: Mapping[str, Any], backend_title: str) -> None:
    text = "give the poses of this frame of the recording's tf, or of imu, and not the camera's"
    parser.add_argument("--base-frame", default="", metavar="FRAME", help=text)
    shared.add_ground_truth(parser)
    shared.add_config(parser)
    shared.add_overwrite(parser)
    for group, title, only, skip in (
        (BackendSettings, backend_title, (), ()),
        (SourceSettings, "source", _COMMON, ()),
        (FrontendSettings, "front-end", _COMMON_FRONTEND, ()),
        (SourceSettings, "source, less often", (), _COMMON),
        (FrontendSettings, "front-end, less often", (), _COMMON_FRONTEND),
    ):
        shared.add_settings(parser, group, title, skip, only, defaults)


def set_up(options: Namespace, command: Command, outputs: list[Path]) -> Setup:
    stored = shared.configured(options)
    backend = shared.settings_from(options, BackendSettings, command.defaults)
    chosen = shared.settings_from(options, FrontendSettings, stored)
    preferred = {**command.defaults, **kind_of(backend).frontend_settings}
    frontend = shared.settings_from(options, FrontendSettings, preferred | stored)
    settings = shared.settings_from(options, SourceSettings, stored)
    source, recorded = _open(options.source, settings, command)
    if command.needs_poses:
        if not command.localises:
            _require_mode(options, source, stored, backend, command.needs_poses)
        _require_calibration(source, command.needs_poses)
    mount = opening.base_from_camera(source, options.base_frame) if options.base_frame else None
    truth = _truth(options, source, mount)
    _refuse_own_input(options.source, outputs)
    shared.refuse_existing(options, *outputs, options.out / BODY_MASK)
    _say_what_is_read(options, source)
    _note_unused(source, settings, chosen, stored, recorded is not None)
    features = FeaturesInput(recorded) if recorded else ImageInput(source, frontend)
    return Setup(
        options=options,
        command=command,
        source=source,
        input=features,
        rate=features.rate(settings),
        frontend=frontend,
        backend=backend,
        base_from_camera=mount,
        truth=truth,
        outputs=outputs,
    )


def _open(
    name: str, settings: SourceSettings, command: Command
) -> tuple[Source, FeaturesRecording | None]:
    leaves_imu_out = not command.uses_imu and settings.imu != "off"
    if leaves_imu_out:
        settings = settings.changed(imu="off")
    if recorded := open_features(name, settings, DEFINITIONS):
        source = recorded.source
    elif command.needs_poses and (Path(name).expanduser().exists() or not command.localises):
        source = opening.open_with_depth(name, settings)
    else:
        source = opening.open_source(name, settings)
    if leaves_imu_out and source.imu:
        source.origins["imu"] = f"left out ({source.imu.origin}); slam would use it"
        if Path(name).expanduser().exists():
            source.note(f"track leaves the IMU ({source.imu.origin}) out; slam would use it")
    return source, recorded


def _require_mode(
    options: Namespace, source: Source, stored: dict[str, Any], backend: BackendSettings, what: str
) -> None:
    if source.mode not in kind_of(backend).modes:
        fix = "; give --right-topic or --depth-topic" if "image" in source.origins else ""
        fix = "; give --right-folder or --depth-folder" if "layout" in source.origins else fix
        if stored.get("mode") == "mono" and "mode" not in options:
            fix = f", but {options.config} says `mode: mono`: give --mode stereo or --mode rgbd"
        raise InputError(
            f"{what} needs stereo or RGB-D{fix}. "
            f"With one camera, use --backend {backends_for('mono')}"
        )


def _require_calibration(source: Source, what: str) -> None:
    first = opening.first_frame(source)
    if first and (first.camera is None or (source.mode == "stereo" and first.right_camera is None)):
        raise InputError(
            f"{what} needs a calibration: give --calibration (and --right-calibration)"
            + "".join(f"\n{note}" for note in source.notes)
        )


def _truth(options: Namespace, source: Source, base_from_camera: Array | None) -> Trajectory | None:
    """Poses of no stated frame count as the base's, but a data set's own are its camera's."""
    truth = shared.ground_truth(options, source)
    if truth is None or base_from_camera is None:
        return truth
    if truth.of_camera or not (options.ground_truth or source.is_bag):
        return replace(truth, poses=truth.poses @ inverse(base_from_camera), of_camera=False)
    return truth


def _refuse_own_input(name: str, outputs: list[Path]) -> None:
    path = Path(name).expanduser().resolve()
    for output in outputs:
        if output.exists() and path.is_relative_to(output.resolve()):
            raise InputError(f"the results would replace the source {name}: give another --out")


def _note_unused(
    source: Source,
    settings: SourceSettings,
    frontend: FrontendSettings,
    stored: dict[str, Any],
    is_recorded: bool,
) -> None:
    unused = opening.unused_settings(source, settings)
    if of_imu := [name for name in unused if name in ImuSettings.model_fields]:
        source.note(f"not used, as no IMU is: {', '.join(of_imu)}")
    unused = [name for name in unused if name not in of_imu]
    if is_recorded:
        unused += filter(frontend.is_changed, FrontendSettings.model_fields)
    else:
        unused += unused_in_mode(frontend, source.mode)
    if unused:
        kind = "bag of features" if is_recorded else f"{source.mode} source"
        source.note(f"not used for this {kind}: {', '.join(unused)}")
    of_the_node = stored.keys() - {*FrontendSettings.model_fields, *SourceSettings.model_fields}
    if changed := sorted(filter(NodeSettings.parse(stored).is_changed, of_the_node)):
        source.note(f"not used, as only the node has them: {', '.join(changed)}")


def _say_what_is_read(options: Namespace, source: Source) -> None:
    count = f", {source.count} frames" if source.count else ""
    lines = [f"reading {options.source}: {source.mode}{count}"]
    origins = dict(source.origins)
    if "features" not in origins:
        origins.setdefault("calibration", "none")
    if truth := options.ground_truth or source.ground_truth:
        origins["ground truth"] = str(truth)
    log.info("%s", "\n  ".join(lines + [f"{name}: {origin}" for name, origin in origins.items()]))
