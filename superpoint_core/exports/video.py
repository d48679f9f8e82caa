"""A video of the tracks, with each frame's number, time, counts and state below it."""

from pathlib import Path

import cv2

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Estimate
from superpoint_core.errors import InputError
from superpoint_core.exports.drawing import TrackPainter, captioned
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result

_FEWEST_MATCHES = 10


def caption_of(result: Result, start: int, estimate: Estimate | None) -> tuple[str, bool]:
    """The text, and whether something is amiss. Without a back-end, the state is the tracks'."""
    if estimate:
        state, is_well = estimate.state.replace("_", " "), estimate.state == "tracking"
    elif result.starts_afresh:
        state, is_well = result.break_reason or "starting", not result.break_reason
    else:
        is_well = len(result.matches) >= _FEWEST_MATCHES
        state = "tracking" if is_well else "no tracks"
    seconds = (result.stamp - start) / NANOSECONDS
    counts = f"{len(result.features)} points   {len(result.matches)} matches"
    return f"frame {result.index}   {seconds:.2f} s   {counts}   {state}", not is_well


class TrackVideo:
    def __init__(self, path: Path, fallback_rate: float) -> None:
        self._path, self._rate = path, fallback_rate
        self._painter, self._start, self._size = TrackPainter(), 0, (0, 0)
        self._first: Array | None = None  # held back until the second frame gives the rate
        self._writer: cv2.VideoWriter | None = None

    def add(self, result: Result, estimate: Estimate | None) -> None:
        if self._first is None:
            self._start, self._size = result.stamp, result.features.image_size
        self._painter.remember(result.features.track_ids, result.features.keypoints)
        picture = cv2.resize(
            self._painter.draw(result.grey, result.features.track_ages), self._size
        )
        picture = captioned(picture, *caption_of(result, self._start, estimate))
        if self._first is None:
            self._first = picture
            return
        period = (result.stamp - self._start) / NANOSECONDS
        writer = self._writer or self._open(1 / period if 1e-3 < period < 2 else self._rate)
        writer.write(picture)

    def _open(self, rate: float) -> cv2.VideoWriter:
        assert self._first is not None
        codec, size = cv2.VideoWriter.fourcc(*"mp4v"), self._first.shape[1::-1]
        self._writer = cv2.VideoWriter(str(self._path.resolve()), codec, round(rate, 1), size)
        if not self._writer.isOpened():
            raise InputError(f"OpenCV cannot write the video {self._path}")
        self._writer.write(self._first)
        return self._writer

    def close(self) -> None:
        if self._first is not None:
            (self._writer or self._open(self._rate)).release()
