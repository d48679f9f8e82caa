"""The flags that `track` and `slam` share, and the recording that they name."""

import logging
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from superpoint_core.backends.registry import backends_for, kind_of, suited_to
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.errors import InputError
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.programs import options as shared
from superpoint_core.programs.node_settings import NodeSettings, unused_in_mode
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import first_frame, frame_rate, open_source, unused_settings
from superpoint_core.sources.trajectories import Trajectory

BODY_MASK = "body_mask.png"  # written only where a body is found
_COMMON = ("mode", "topic", "right_topic", "depth_topic", "calibration", "max_frames")
_COMMON_FRONTEND = ("max_keypoints", "rectified", "baseline", "depth_scale", "weights", "engine")
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Setup:
    options: Namespace
    source: Source
    rate: float
    truth: Trajectory | None
    frontend: FrontendSettings
    backend: BackendSettings
    needs_poses: str  # names what cannot do without poses, for errors; empty if nothing does
    outputs: list[Path]


def add_source_and_folder(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help=shared.SOURCE_HELP)
    text = "the folder for the results"
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help=text)


def add_settings(parser: ArgumentParser, backend_title: str) -> None:
    shared.add_ground_truth(parser)
    shared.add_config(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, BackendSettings, backend_title)
    shared.add_settings(parser, SourceSettings, "source", only=_COMMON)
    shared.add_settings(parser, FrontendSettings, "front-end", only=_COMMON_FRONTEND)
    shared.add_settings(parser, SourceSettings, "source, less often", skip=_COMMON)
    shared.add_settings(parser, FrontendSettings, "front-end, less often", skip=_COMMON_FRONTEND)


def set_up(options: Namespace, needs_poses: str, outputs: list[Path]) -> Setup:
    stored = shared.configured(options)
    backend = shared.settings_from(options, BackendSettings)
    frontend = suited_to(backend, shared.settings_from(options, FrontendSettings, stored))
    source_settings = shared.settings_from(options, SourceSettings, stored)
    if needs_poses:
        source = _open_with_depth(options.source, source_settings)
        _require_sensors(options, source, stored, backend, needs_poses)
    else:
        source = open_source(options.source, source_settings)
    truth = shared.ground_truth(options, source)
    shared.refuse_existing(options, *outputs, options.out / BODY_MASK)
    _say_what_is_read(options, source)
    unused = unused_settings(source, source_settings) + unused_in_mode(frontend, source.mode)
    if unused:
        source.notes.append(f"not used for this {source.mode} source: {', '.join(unused)}")
    of_the_node = stored.keys() - {*FrontendSettings.model_fields, *SourceSettings.model_fields}
    if changed := sorted(filter(NodeSettings.parse(stored).is_changed, of_the_node)):
        source.notes.append(f"not used, as only the node has them: {', '.join(changed)}")
    return Setup(
        options=options,
        source=source,
        rate=frame_rate(source, source_settings),
        truth=truth,
        frontend=frontend,
        backend=backend,
        needs_poses=needs_poses,
        outputs=outputs,
    )


def _open_with_depth(name: str, settings: SourceSettings) -> Source:
    named = settings.mode != "auto" or settings.right_topic or settings.depth_topic
    for mode in () if named else ("stereo", "rgbd"):
        with suppress(InputError):  # a bag with one obvious pair needs no topic flags
            return open_source(name, settings.changed(mode=mode))
    return open_source(name, settings)


def _require_sensors(
    options: Namespace, source: Source, stored: dict[str, Any], backend: BackendSettings, what: str
) -> None:
    if source.mode not in kind_of(backend).modes:
        fix = "; for a bag, give --right-topic or --depth-topic"
        if stored.get("mode") == "mono" and "mode" not in options:
            fix = f", but {options.config} says `mode: mono`: give --mode stereo or --mode rgbd"
        raise InputError(
            f"{what} needs stereo or RGB-D{fix}. "
            f"With one camera, use --backend {backends_for('mono')}"
        )
    first = first_frame(source)
    if first and (first.camera is None or (source.mode == "stereo" and first.right_camera is None)):
        raise InputError(
            f"{what} needs a calibration: give --calibration (and --right-calibration)"
            + "".join(f"\n{note}" for note in source.notes)
        )


def _say_what_is_read(options: Namespace, source: Source) -> None:
    count = f", {source.count} frames" if source.count else ""
    lines = [f"reading {options.source}: {source.mode}{count}"]
    origins = source.origins | {"calibration": source.origins.get("calibration", "none")}
    if truth := options.ground_truth or source.ground_truth:
        origins["ground truth"] = str(truth)
    log.info("%s", "\n  ".join(lines + [f"{name}: {origin}" for name, origin in origins.items()]))
