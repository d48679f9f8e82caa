"""Frames from a video file."""

from collections.abc import Iterator
from pathlib import Path

import cv2

from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.limits import check_image_size
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.video_topics import require_decoder


def open_video(path: Path, settings: SourceSettings) -> Source:
    # An absolute path, so that FFmpeg cannot take a name with a colon for a network address.
    name = str(path.resolve())
    capture = cv2.VideoCapture(name)
    try:
        size = [int(capture.get(p)) for p in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)]
        if capture.isOpened():
            check_image_size(*size)
        if not capture.grab():
            if capture.isOpened() and _is_av1(capture):
                return _open_with_pyav(path, settings)
            raise InputError(f"{path} is not a bag, an image or a video that can be decoded")
        count, rate = int(capture.get(cv2.CAP_PROP_FRAME_COUNT)), capture.get(cv2.CAP_PROP_FPS)
    finally:
        capture.release()
    period = NANOSECONDS / (rate if 0 < rate < 10000 else settings.fps)
    notes: list[str] = []

    def frames() -> Iterator[Frame]:
        reader, index, stamp = cv2.VideoCapture(name), 0, 0
        try:
            while (read := reader.read())[0]:
                own = round(reader.get(cv2.CAP_PROP_POS_MSEC) * 1000) * 1000
                # A bare stream has no times, and some decoders lose those of the last frames.
                stamp = own if own > stamp else stamp + round(period) * bool(index)
                yield Frame(stamp, read[1])
                index += 1
        finally:
            reader.release()
        if index < count - 1:
            notes.append(f"{path} ends after {index} of its {count} frames")

    return Source(
        frames, count if count > 0 else None, notes=notes, origins={"times": "the video's"}
    )


def _is_av1(capture: cv2.VideoCapture) -> bool:
    return (
        int(capture.get(cv2.CAP_PROP_FOURCC)).to_bytes(8, "little", signed=True)[:4].upper()
        == b"AV01"
    )


def _open_with_pyav(path: Path, settings: SourceSettings) -> Source:
    """Many builds of OpenCV open an AV1 file, but have no decoder for it."""
    av, notes = require_decoder(f"{path} is AV1, which this OpenCV cannot decode. It"), []

    def frames() -> Iterator[Frame]:
        try:
            with av.open(str(path.resolve())) as container:
                for index, picture in enumerate(container.decode(video=0)):
                    seconds = index / settings.fps if picture.time is None else picture.time
                    yield Frame(round(seconds * NANOSECONDS), picture.to_ndarray(format="bgr24"))
        except av.FFmpegError as error:
            notes.append(f"{path} is cut off or damaged ({error}); using what came before that")

    return Source(frames, notes=notes, origins={"times": "the video's"})
