"""From a path to whichever kind of source it holds."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice, pairwise
from pathlib import Path
from statistics import median

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, Mode
from superpoint_core.sources.bags.source import bag_files, open_bag
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.demo import open_demo
from superpoint_core.sources.folders.layouts import NO_TIMES
from superpoint_core.sources.folders.source import open_folder
from superpoint_core.sources.image_files import IMAGE_SUFFIXES, read_image
from superpoint_core.sources.imu.batches import with_imu
from superpoint_core.sources.imu.calibration import StatedImu
from superpoint_core.sources.imu.files import read_imu_table
from superpoint_core.sources.imu.given import NO_MOUNT, given_imu
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.settings import ImuSettings
from superpoint_core.sources.rigs import given_calibration, holds_both_views, split_views
from superpoint_core.sources.video import open_video

DEMO = "demo"
_FRAMES_FOR_A_RATE = 6
log = logging.getLogger(__name__)


def open_source(name: str | Path, settings: SourceSettings | None = None) -> Source:
    settings = settings or SourceSettings.parse({})
    path = Path(name).expanduser()
    source, calibration = _open(path, settings), given_calibration(settings, path)
    split = settings.side_by_side and settings.mode in ("auto", "stereo")
    if settings.mode == "stereo" and source.mode == "mono" and not split:
        first = first_frame(source)
        split = first is not None and holds_both_views(first, calibration)
    if split and source.mode != "mono":
        raise InputError(f"side_by_side is for one camera's images, but {name} is {source.mode}")
    mode: Mode = "stereo" if split else source.mode
    if settings.mode not in ("auto", mode):
        raise InputError(
            f"{name} has no {'right' if settings.mode == 'stereo' else 'depth'} images"
            + "; give --side-by-side if each image holds both views" * (settings.mode == "stereo")
        )
    limit = settings.max_frames or None

    def prepared(frame: Frame | BadFrame) -> Frame | BadFrame:
        if isinstance(frame, BadFrame):
            return frame
        try:
            frame = split_views(frame) if split else frame
        except InputError as error:
            return BadFrame(str(error))
        return calibration.applied_to(frame) if calibration else frame

    def frames() -> Iterator[Frame | BadFrame]:
        return map(prepared, islice(source.frames(), limit))

    origins, mounting = dict(source.origins), source.body_from_camera
    if split:
        origins["right"] = "the right half of each image"
    if calibration:
        origins["calibration"] = calibration.origin
        mounting = (
            mounting if calibration.body_from_camera is None else calibration.body_from_camera
        )
    count = min(source.count, limit) if source.count and limit else source.count
    opened = replace(
        source, frames=frames, count=count, mode=mode, origins=origins, body_from_camera=mounting
    )
    return _with_imu(opened, settings, calibration)


def _with_imu(source: Source, settings: SourceSettings, of_cameras: Calibration | None) -> Source:
    """An IMU that was only found may be unusable, which is noted. One that was named may not."""
    imu = source.imu
    if table := settings.imu_table:
        readings = cache(partial(read_imu_table, Path(table).expanduser()))
        imu = RecordedImu(
            table, readings, imu.stated if imu and "layout" in source.origins else StatedImu
        )
    elif settings.imu_topics and "image" not in source.origins:
        raise InputError(f"imu: only a bag has topics, and {settings.imu!r} is not a file's name")
    if imu is None:
        return source
    if settings.imu == "off":
        return replace(source, origins=source.origins | {"imu": f"off, so not {imu.origin}"})
    given = given_imu(settings, of_cameras)
    try:
        imu.readings()  # a file is checked now, not at the first frame
        if (calibration := given.over(imu.stated()).completed()) is None:
            raise InputError(NO_MOUNT)
    except InputError as error:
        if settings.imu != "auto":
            raise InputError(f"the IMU ({imu.origin}) cannot be used: {error}") from error
        source.note(f"the IMU ({imu.origin}) is not used: {error}")
        return source
    return replace(
        source,
        frames=lambda: with_imu(source.frames(), imu.readings(), calibration, source.note),
        origins=source.origins | {"imu": imu.origin},
        imu=imu,
        imu_calibration=calibration,
    )


def open_as_mono(name: str | Path, settings: SourceSettings) -> Source:
    """For tools that read one camera. It notes the settings that do nothing there."""
    source = open_source(name, settings.changed(mode="mono", imu="off"))
    unused = unused_settings(source, settings) + ["mode"] * (settings.mode not in ("auto", "mono"))
    if unused:
        source.notes.append(f"not used for this mono source: {', '.join(unused)}")
    return source


def readable_frames(source: Source) -> Iterator[Frame]:
    """For tools that only sample a source: notes are logged, and so is a bad frame passed over."""
    for frame in _readable(source):
        say_notes(source)  # now, since the reader may stop at any frame
        yield frame
    say_notes(source)


def first_frame(source: Source) -> Frame | None:
    return next(_readable(source), None)


def say_notes(source: Source) -> None:
    """Logs each note once, however often the source is read."""
    for note in source.notes:
        if note not in source.said:
            source.said.add(note)
            log.warning("%s", note)


def _readable(source: Source) -> Iterator[Frame]:
    for frame in source.frames():
        if isinstance(frame, Frame):
            yield frame
        else:
            log.warning("skipped a frame: %s", frame.reason)


def frame_rate(source: Source, settings: SourceSettings) -> float:
    """From the first frames' stamps, if they advance."""
    frames = islice(source.frames(), _FRAMES_FOR_A_RATE)
    stamps = source.stamps or [frame.stamp for frame in frames if isinstance(frame, Frame)]
    steps = [later - earlier for earlier, later in pairwise(stamps) if later > earlier]
    return NANOSECONDS / median(steps) if steps else settings.fps


def _open(path: Path, settings: SourceSettings) -> Source:
    if not path.exists():
        if str(path) == DEMO:
            return open_demo(
                "mono" if settings.mode == "auto" or settings.side_by_side else settings.mode
            )
        raise InputError(f"{path} does not exist")
    if files := bag_files(path.parent if path.name == "metadata.yaml" else path):
        return open_bag(files, settings)
    if path.is_dir():
        return open_folder(path, settings)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return Source(lambda: iter([Frame(0, read_image(path), name=path.name)]), 1)
    return open_video(path, settings)


def unused_settings(source: Source, settings: SourceSettings) -> list[str]:
    """Those that were changed, and that do nothing for this source."""
    is_bag = "image" in source.origins
    applies = {
        "topic": is_bag,
        "right_topic": is_bag and source.mode == "stereo",
        "depth_topic": is_bag and source.mode == "rgbd",
        "right_calibration": source.mode == "stereo",
        "side_by_side": source.mode == "stereo",
        "fps": source.origins.get("times", NO_TIMES) == NO_TIMES,
        "registered": source.mode == "rgbd",
    }
    applies |= dict.fromkeys(ImuSettings.model_fields, source.imu_calibration is not None)
    applies["imu"] |= settings.imu == "off"
    return [name for name, used in applies.items() if not used and settings.is_changed(name)]
