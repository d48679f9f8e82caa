"""Flags made from settings, and the checks that every command shares."""

import logging
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, get_args

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.evaluation.report import Report
from superpoint_core.files import write_atomically
from superpoint_core.grey import GreyConverter
from superpoint_core.programs.node_settings import NodeSettings, from_first_release
from superpoint_core.programs.parameter_files import read_parameters
from superpoint_core.settings import S, Settings
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.opening import open_as_mono, readable_frames
from superpoint_core.sources.trajectories import Trajectory, read_trajectory

SOURCE_HELP = "a bag, a video, a folder of images, a data set's folder, `demo` or `building`"
log = logging.getLogger(__name__)


def add_settings(
    parser: ArgumentParser,
    group: type[Settings],
    title: str,
    skip: Iterable[str] = (),
    only: Iterable[str] = (),
    defaults: Mapping[str, Any] | None = None,
) -> None:
    """`defaults` are a command's own, for the help to name."""
    section = parser.add_argument_group(title)
    for name in only or [name for name in group.model_fields if name not in skip]:
        field = group.model_fields[name]
        value = (defaults or {}).get(name, field.default)
        default = "" if value == "" else f" (default: {value})"
        extra: dict[str, Any] = {"metavar": "|".join(get_args(field.annotation)) or "VALUE"}
        if field.annotation is bool:
            extra = {"action": BooleanOptionalAction}
        text = f"{field.description}{default}".replace("`", "")
        section.add_argument(f"--{name.replace('_', '-')}", default=SUPPRESS, help=text, **extra)


def settings_from(options: Namespace, group: type[S], base: Mapping[str, Any] | None = None) -> S:
    given = {name: value for name, value in vars(options).items() if name in group.model_fields}
    stored = {name: value for name, value in (base or {}).items() if name in group.model_fields}
    return group.parse(stored | given)


def as_flags(settings: Settings) -> list[str]:
    flags = {name.replace("_", "-"): value for name, value in settings.given().items()}
    return [
        f"--{'' if value else 'no-'}{flag}" if isinstance(value, bool) else f"--{flag}={value}"
        for flag, value in flags.items()
    ]


def add_config(parser: ArgumentParser) -> None:
    text = "settings in YAML, or a ROS parameter file; flags win"
    parser.add_argument("--config", type=Path, metavar="FILE", help=text)
    text = "whose parameters, if that file is for several nodes"
    parser.add_argument("--node", default="", metavar="NAME", help=text)


def configured(options: Namespace) -> dict[str, Any]:
    """The node's settings that `--config` gives, checked."""
    if not options.config:
        if options.node:
            raise InputError("--node needs --config")
        return {}
    found = read_parameters(options.config, NodeSettings.model_fields, options.node)
    for remark in found.remarks:
        log.warning("%s", remark)
    return NodeSettings.parse(from_first_release(found.values), str(options.config)).given()


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def refuse_existing(options: Namespace, *paths: Path | None) -> None:
    """Check before the work starts, so that it is not lost at the end."""
    for path in filter(None, paths):
        if path.exists() and not options.overwrite:
            raise InputError(f"{path} exists; give --overwrite to replace it")
        if path.is_dir() and path.suffix:
            raise InputError(f"{path} is a folder, where a file is to be written")
        path.parent.mkdir(parents=True, exist_ok=True)


def add_report_outputs(parser: ArgumentParser) -> None:
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the results as JSON")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write a self-contained report")
    add_overwrite(parser)


def deliver(report: Report, options: Namespace) -> None:
    try:
        print(report.as_text().encode(errors="replace").decode())
    finally:  # a closed pipe must not cost a long evaluation its files
        if options.json:
            write_atomically(options.json, report.as_json())
        if options.html:
            write_atomically(options.html, report.as_html())


def add_ground_truth(parser: ArgumentParser) -> None:
    text = "true poses, if the source has none: a file, a bag's topic, or tf:PARENT:CHILD"
    parser.add_argument("--ground-truth", type=Path, metavar="POSES", help=text)


def ground_truth(options: Namespace, source: Source) -> Trajectory | None:
    path = options.ground_truth or source.ground_truth
    return read_trajectory(path, source) if path else None


def add_vocabulary_shape(parser: ArgumentParser) -> None:
    parser.add_argument("--branching", type=int, choices=range(2, 21), default=10, metavar="2..20")
    text = "ORB-SLAM expects 6 (the default)"
    parser.add_argument(
        "--levels", type=int, choices=range(1, 11), default=6, metavar="1..10", help=text
    )


def sample_images(source: Source, count: int) -> Iterator[Array]:
    """Up to `count` grey frames, spread evenly over the source."""
    stride = -(-(source.count or 1) // count)
    frames = islice(readable_frames(source), 0, stride * count, stride)
    return map(GreyConverter(), (frame.image for frame in frames))


def add_topic(parser: ArgumentParser) -> None:
    parser.add_argument("--topic", default="", help="a bag's image topic, if it has several")


def open_one_camera(name: str | Path, options: Namespace) -> Source:
    return open_as_mono(name, SourceSettings.parse({"topic": options.topic}))
