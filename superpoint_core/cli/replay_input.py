"""Where a replay's features come from: the front-end, or a bag that has recorded them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice, pairwise
from statistics import median
from typing import Any

import numpy as np

from superpoint_core.backends.checks import checked_features
from superpoint_core.errors import InputError
from superpoint_core.exports.messages import features_from
from superpoint_core.frame import NANOSECONDS, BadFrame, Frame
from superpoint_core.frontend.features import Matches
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings, Result
from superpoint_core.geometry.homographies import size_of
from superpoint_core.models.loading import load_weights
from superpoint_core.sources.bags.features import FeaturesRecording
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.image_files import read_mask
from superpoint_core.sources.opening import frame_rate

_NO_IMAGE = np.zeros((0, 0), np.uint8)
_FRAMES_FOR_A_RATE = 6


class ImageInput:
    def __init__(self, source: Source, settings: FrontendSettings) -> None:
        self._source, self._settings, self._is_warm = source, settings, False
        self.mask = read_mask(settings.mask)
        self._frontend = Frontend(settings, mask=self.mask)

    def __repr__(self) -> str:
        return repr(self._frontend)

    def weights_id(self) -> str:
        return load_weights(self._settings.weights).id

    def rate(self, settings: SourceSettings) -> float:
        return frame_rate(self._source, settings)

    def frames(self) -> Iterator[Frame | BadFrame]:
        return self._source.frames()

    def process(self, frame: Frame) -> Result:
        if not self._is_warm:
            self._frontend.warm_up(frame.right is not None, size_of(frame.image))
        result, self._is_warm = self._frontend.process(frame), True
        return result


@dataclass(frozen=True)
class _RecordedFrame(Frame):
    message: Any = None


class FeaturesInput:
    """Its results have no image, matches or times."""

    mask = None

    def __init__(self, recording: FeaturesRecording) -> None:
        self._recording, self._indices = recording, count()
        readable = (frame for frame in self.frames() if isinstance(frame, _RecordedFrame))
        self._first = list(islice(readable, _FRAMES_FOR_A_RATE))

    def __repr__(self) -> str:
        return f"{self.weights_id()}, as recorded"

    def weights_id(self) -> str:
        return str(self._first[0].message.weights_id) if self._first else ""

    def rate(self, settings: SourceSettings) -> float:
        steps = [b.stamp - a.stamp for a, b in pairwise(self._first) if b.stamp > a.stamp]
        return NANOSECONDS / median(steps) if steps else settings.fps

    def frames(self) -> Iterator[Frame | BadFrame]:
        for record in self._recording.records():
            if isinstance(record, BadFrame):
                yield record
            else:
                stamp, message, imu = record
                frame_id = message.header.frame_id
                yield _RecordedFrame(stamp, _NO_IMAGE, frame_id, imu=imu, message=message)

    def process(self, frame: Frame) -> Result:
        assert isinstance(frame, _RecordedFrame)
        features = features_from(frame.message)
        if not len(features.intrinsics):
            raise InputError("its features were recorded without a calibration")
        features, index = checked_features(features), next(self._indices)
        return Result(
            index=index,
            stamp=frame.stamp,
            frame_id=frame.frame_id,
            features=features,
            matches=Matches(),
            previous_index=index,
            previous_stamp=frame.stamp,
            break_reason="",
            grey=_NO_IMAGE,
            image_name="",
            camera=None,
            right_camera=None,
            depth_scale=0.0,
            warnings=(),
            seconds={},
        )
