"""A video of the tracks."""

from pathlib import Path

import cv2

from superpoint_core.errors import InputError
from superpoint_core.exports.drawing import TrackPainter
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Result


class TrackVideo:
    def __init__(self, path: Path, fallback_rate: float) -> None:
        self._path, self._rate = path, fallback_rate
        self._painter = TrackPainter()
        self._first: Result | None = None  # held back until the second frame gives the rate
        self._writer: cv2.VideoWriter | None = None

    def add(self, result: Result) -> None:
        if self._writer is None:
            if self._first is None:
                self._first = result
                return
            period = (result.stamp - self._first.stamp) / NANOSECONDS
            self._open(self._first, 1 / period if 1e-3 < period < 2 else self._rate)
        self._write(result)

    def _open(self, first: Result, rate: float) -> None:
        self._size = first.features.image_size
        codec = cv2.VideoWriter.fourcc(*"mp4v")
        self._writer = cv2.VideoWriter(str(self._path.resolve()), codec, round(rate, 1), self._size)
        if not self._writer.isOpened():
            raise InputError(f"OpenCV cannot write the video {self._path}")
        self._write(first)

    def _write(self, result: Result) -> None:
        assert self._writer is not None
        self._painter.remember(result.features.track_ids, result.features.keypoints)
        picture = self._painter.draw(result.grey, result.features.track_ages)
        self._writer.write(cv2.resize(picture, self._size))

    def close(self) -> None:
        if self._writer is None and self._first is not None:
            self._open(self._first, self._rate)
        if self._writer is not None:
            self._writer.release()
