"""From a path to whichever kind of source it holds."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame, Mode
from superpoint_core.sources import building
from superpoint_core.sources.bags.source import bag_files, open_bag
from superpoint_core.sources.base import Source, SourceSettings, from_start
from superpoint_core.sources.calibration.rig import Calibration
from superpoint_core.sources.demo import open_demo
from superpoint_core.sources.folders.layout import NO_TIMES
from superpoint_core.sources.folders.source import open_folder
from superpoint_core.sources.image_files import IMAGE_SUFFIXES, read_image
from superpoint_core.sources.imu.choice import with_chosen_imu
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
    source = _with_rig(_cut(source, name, settings), name, settings, calibration)
    return with_chosen_imu(source, settings, calibration)


def open_with_depth(name: str | Path, settings: SourceSettings) -> Source:
    """For poses: `auto` then also renders a second view, and splits side-by-side images."""
    source = open_source(name, settings)
    if source.mode == "mono" and settings.mode == "auto":
        with suppress(InputError):
            return open_source(name, settings.changed(mode="stereo"))
    return source


def open_as_mono(name: str | Path, settings: SourceSettings) -> Source:
    """For tools that read one camera. It notes the settings that do nothing there."""
    source = open_source(name, settings.changed(mode="mono", imu="off"))
    unused = unused_settings(source, settings) + ["mode"] * (settings.mode not in ("auto", "mono"))
    if unused:
        source.notes.append(f"not used for this mono source: {', '.join(unused)}")
    return source


def _open(path: Path, settings: SourceSettings) -> Source:
    if not path.exists():
        if str(path) == DEMO:
            return open_demo(
                "mono" if settings.mode == "auto" or settings.side_by_side else settings.mode
            )
        if recording := building.named_recording(str(path)):
            return building.open_building(recording, settings)
        raise InputError(f"{path} does not exist")
    if files := bag_files(path):
        return open_bag(files, settings)
    if path.is_dir():
        return open_folder(path, settings)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return Source(lambda: iter([Frame(0, read_image(path), name=path.name)]), 1)
    return open_video(path, settings)


def _cut(source: Source, name: str | Path, settings: SourceSettings) -> Source:
    """To `start` and `max_frames`."""
    start, limit = settings.start, settings.max_frames or None

    def frames() -> Iterator[Frame | BadFrame]:
        if source.frames_from:
            return islice(source.frames_from(start), limit)
        return islice(
            from_start(source.frames(), start, lambda f: getattr(f, "stamp", None)), limit
        )

    count = source.count
    if start:
        if next(frames(), None) is None:
            raise InputError(f"{name} ends before its start of {start:g} s")
        count = sum(1 for _ in from_start(source.stamps, start, int)) or None
    count = min(count, limit) if count and limit else count
    return replace(source, frames=frames, count=count, frames_from=None, all_frames=source.frames)


def _with_rig(
    source: Source, name: str | Path, settings: SourceSettings, calibration: Calibration | None
) -> Source:
    split = settings.side_by_side and settings.mode in ("auto", "stereo")
    if settings.mode == "stereo" and source.mode == "mono" and not split:
        first = next((frame for frame in source.frames() if isinstance(frame, Frame)), None)
        split = first is not None and holds_both_views(first, calibration)
    if split and source.mode != "mono":
        raise InputError(f"side_by_side is for one camera's images, but {name} is {source.mode}")
    mode: Mode = "stereo" if split else source.mode
    if settings.mode not in ("auto", mode):
        missing = "right" if settings.mode == "stereo" else "depth"
        ways = [f"--{missing}-folder"] * ("layout" in source.origins)
        ways += ["--side-by-side if each image holds both views"] * (missing == "right")
        advice = f"; give {', or '.join(ways)}" if ways else ""
        raise InputError(f"{name} has no {missing} images{advice}")

    def prepared(frame: Frame | BadFrame) -> Frame | BadFrame:
        if isinstance(frame, BadFrame):
            return frame
        try:
            frame = split_views(frame) if split else frame
        except InputError as error:
            return BadFrame(str(error))
        return calibration.applied_to(frame) if calibration else frame

    origins, mounting = dict(source.origins), source.body_from_camera
    if split:
        origins["right"] = "the right half of each image"
    if calibration:
        origins["calibration"] = calibration.origin
        if calibration.body_from_camera is not None:
            mounting = calibration.body_from_camera
    return replace(
        source,
        frames=lambda: map(prepared, source.frames()),
        mode=mode,
        origins=origins,
        body_from_camera=mounting,
    )


def base_from_camera(source: Source, base_frame: str) -> Array:
    """From the recording's tf. `imu` and `body` also name those of its calibration."""
    tf, known = source.transforms, {}
    if source.imu_calibration:
        known["imu"] = np.linalg.inv(source.imu_calibration.camera_from_imu)
    if source.body_from_camera is not None:
        known = {"imu": source.body_from_camera, "body": source.body_from_camera} | known
    if tf and (found := tf.fixed(base_frame, tf.optical_frame(source.frame_id))) is not None:
        return found
    if base_frame in known:
        return known[base_frame]
    frames = sorted({*known, *(tf.frames if tf else ())})
    raise InputError(
        f"the recording has no fixed transform from {base_frame} to the camera's frame, "
        f"{source.frame_id}; its frames: {', '.join(frames) or 'none'}"
    )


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


def unused_settings(source: Source, settings: SourceSettings) -> list[str]:
    """Those that were changed, and that do nothing for this source."""
    has_images, is_folder = "features" not in source.origins, "layout" in source.origins
    stereo, rgbd = (has_images and source.mode == mode for mode in ("stereo", "rgbd"))
    applies = {
        "topic": source.is_bag,
        "right_topic": source.is_bag and stereo,
        "depth_topic": source.is_bag and rgbd,
        "right_folder": is_folder and stereo,
        "depth_folder": is_folder and rgbd,
        "right_calibration": stereo,
        "side_by_side": stereo,
        "fps": has_images and source.origins.get("times", NO_TIMES) == NO_TIMES,
        "registered": rgbd,
    }
    applies |= dict.fromkeys(ImuSettings.model_fields, source.imu_calibration is not None)
    applies["imu"] |= settings.imu == "off"
    return [name for name, used in applies.items() if not used and settings.is_changed(name)]
