"""From a path to whichever kind of source it holds."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.frame import BadFrame, Frame
from superpoint_core.sources.bags import bag_files, open_bag
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.calibration_files import read_cameras
from superpoint_core.sources.demo import open_demo
from superpoint_core.sources.folders import open_folder
from superpoint_core.sources.image_files import IMAGE_SUFFIXES, read_image
from superpoint_core.sources.video import open_video

DEMO = "demo"
log = logging.getLogger(__name__)


def open_source(name: str | Path, settings: SourceSettings | None = None) -> Source:
    settings = settings or SourceSettings.parse({})
    source = _open(Path(name).expanduser(), settings)
    if settings.mode not in ("auto", source.mode):
        raise InputError(f"{name} has one camera, so it cannot be read as {settings.mode}")
    cameras = {}
    if settings.calibration:
        right_file = Path(settings.right_calibration) if settings.right_calibration else None
        left, right = read_cameras(Path(settings.calibration), right_file)
        cameras = {"camera": left} | ({"right_camera": right} if right else {})
    elif settings.right_calibration:
        raise InputError("--right-calibration needs --calibration for the left camera too")
    limit = settings.max_frames or None

    def frames() -> Iterator[Frame | BadFrame]:
        for frame in islice(source.frames(), limit):
            yield replace(frame, **cameras) if isinstance(frame, Frame) else frame  # type: ignore[arg-type]

    count = min(source.count, limit) if source.count and limit else source.count
    return replace(source, frames=frames, count=count)


def readable_frames(source: Source) -> Iterator[Frame]:
    """For tools that only sample a source: a bad frame is logged and passed over."""
    for frame in source.frames():
        if isinstance(frame, Frame):
            yield frame
        else:
            log.warning("skipped a frame: %s", frame.reason)


def _open(path: Path, settings: SourceSettings) -> Source:
    if not path.exists():
        if str(path) == DEMO:
            return open_demo("mono" if settings.mode == "auto" else settings.mode)
        raise InputError(f"{path} does not exist")
    if files := bag_files(path.parent if path.name == "metadata.yaml" else path):
        return open_bag(files, settings)
    if path.is_dir():
        return open_folder(path, settings)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return Source(lambda: iter([Frame(0, read_image(path), name=path.name)]), 1)
    return open_video(path, settings)
