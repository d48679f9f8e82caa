"""superpoint track"""

import logging
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from superpoint_core.backends.registry import suited_to
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.cli.track_outputs import output_paths
from superpoint_core.cli.track_run import Run
from superpoint_core.errors import InputError
from superpoint_core.exports.reconstruction import require
from superpoint_core.frontend.pipeline import FrontendSettings
from superpoint_core.programs import options as shared
from superpoint_core.programs.node_settings import NodeSettings, unused_in_mode
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import (
    first_frame,
    frame_rate,
    open_source,
    unused_settings,
)

EXAMPLES = """\
superpoint track my_bag --out results --video --report
superpoint track my_bag --out results --topic /cam0/image_raw --calibration camchain.yaml
superpoint track kitti_06 --out results --trajectory poses.tum
superpoint track my_bag --out results --trajectory poses.tum --backend orbslam3"""
_COMMON = ("mode", "topic", "right_topic", "depth_topic", "calibration", "max_frames")
_COMMON_FRONTEND = ("max_keypoints", "rectified", "baseline", "depth_scale", "weights", "engine")
log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("source", metavar="SOURCE", help=shared.SOURCE_HELP)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--video", action="store_true", help="write tracks.mp4")
    add("--report", action="store_true", help="write report.html, with ORB beside")
    add("--trajectory", type=Path, metavar="FILE", help="write poses in TUM format")
    shared.add_ground_truth(parser)
    add("--colmap", action="store_true", help="write colmap.db")
    add("--hloc", action="store_true", help="write hloc's HDF5 files")
    shared.add_config(parser)
    shared.add_overwrite(parser)
    shared.add_settings(parser, BackendSettings, "back-end, for --trajectory")
    shared.add_settings(parser, SourceSettings, "source", only=_COMMON)
    shared.add_settings(parser, FrontendSettings, "front-end", only=_COMMON_FRONTEND)
    shared.add_settings(parser, SourceSettings, "source, less often", skip=_COMMON)
    shared.add_settings(parser, FrontendSettings, "front-end, less often", skip=_COMMON_FRONTEND)


def run(options: Namespace) -> None:
    stored = shared.configured(options)
    backend = shared.settings_from(options, BackendSettings)
    if backend != BackendSettings.parse({}) and not options.trajectory:
        raise InputError("--backend and --vocabulary need --trajectory FILE")
    settings = suited_to(backend, shared.settings_from(options, FrontendSettings, stored))
    source_settings = shared.settings_from(options, SourceSettings, stored)
    source = _open(options, source_settings, stored, backend)
    for package in ["pycolmap"] * options.colmap + ["h5py"] * options.hloc:
        require(package)
    truth = shared.ground_truth(options, source)
    shared.refuse_existing(options, *output_paths(options))
    _say_what_is_read(options, source)
    unused = unused_settings(source, source_settings) + unused_in_mode(settings, source.mode)
    if unused:
        source.notes.append(f"not used for this {source.mode} source: {', '.join(unused)}")
    of_the_node = stored.keys() - {*FrontendSettings.model_fields, *SourceSettings.model_fields}
    if changed := sorted(filter(NodeSettings.parse(stored).is_changed, of_the_node)):
        source.notes.append(f"not used, as only the node has them: {', '.join(changed)}")
    Run(options, source, settings, truth, backend, frame_rate(source, source_settings)).play()


def _open(
    options: Namespace, settings: SourceSettings, stored: dict[str, Any], backend: BackendSettings
) -> Source:
    if not options.trajectory:
        return open_source(options.source, settings)
    named = settings.mode != "auto" or settings.right_topic or settings.depth_topic
    for mode in () if named else ("stereo", "rgbd"):
        with suppress(InputError):  # a bag with one obvious pair needs no topic flags
            open_source(options.source, settings.changed(mode=mode))
            settings = settings.changed(mode=mode)
            break
    source = open_source(options.source, settings)
    if source.mode == "mono" and backend.backend == "reference":
        mend = "; for a bag, give --right-topic or --depth-topic"
        if stored.get("mode") == "mono" and "mode" not in options:
            mend = f", but {options.config} says `mode: mono`: give --mode stereo or --mode rgbd"
        raise InputError(
            f"--trajectory needs stereo or RGB-D{mend}. With one camera, use --backend orbslam3"
        )
    first = first_frame(source)
    if first and (first.camera is None or (source.mode == "stereo" and first.right_camera is None)):
        raise InputError(
            "--trajectory needs a calibration: give --calibration (and --right-calibration)"
            + "".join(f"\n{note}" for note in source.notes)
        )
    return source


def _say_what_is_read(options: Namespace, source: Source) -> None:
    count = f", {source.count} frames" if source.count else ""
    lines = [f"reading {options.source}: {source.mode}{count}"]
    origins = source.origins | {"calibration": source.origins.get("calibration", "none")}
    if truth := options.ground_truth or source.ground_truth:
        origins["ground truth"] = str(truth)
    log.info("%s", "\n  ".join(lines + [f"{name}: {origin}" for name, origin in origins.items()]))
