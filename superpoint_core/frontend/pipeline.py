"""The front-end that the node and the command line share: extract, track, add depth."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

import cv2
import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.engines.agreement import probe_images
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Frame, InputWarning
from superpoint_core.frontend.body.masking import BodyMasking
from superpoint_core.frontend.depth_estimation import DepthEstimator, DepthSettings, calibrated
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor, threads_of
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.gyro import GyroPrediction
from superpoint_core.frontend.orientation import Orientation
from superpoint_core.frontend.plausibility import StreamChecks
from superpoint_core.frontend.tracking import Hints, StreamTracker, Tracked, TrackerSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.grey import GreyConverter
from superpoint_core.limits import parse_size

_JUMP_BACK, _LONG_GAP = "the stamp jumped back", "a long gap"
_LONGEST_FOLLOWING = NANOSECONDS  # between two runs of the network
log = logging.getLogger(__name__)


class StreamSettings(DepthSettings):
    mask: str = Field("", description="Image file; no keypoints are found where it is black.")
    mask_body: bool = Field(True, description="Find the robot's own body in view, and mask it.")
    bit_depth: int = Field(0, ge=0, le=16, description="Bits used in 16-bit images; 0 finds out.")
    max_gap: float = Field(2.0, gt=0, description="Seconds without a frame that end all tracks.")


class FrontendSettings(StreamSettings, TrackerSettings, ExtractorSettings):
    pass


@dataclass(frozen=True)
class Result:
    index: int
    stamp: int
    frame_id: str
    features: Features
    matches: Matches
    previous_index: int  # with the stamp, this frame's own where there is no previous one
    previous_stamp: int
    break_reason: str  # why all tracks ended before this frame, if they did
    grey: Array
    image_name: str
    camera: Camera | None
    right_camera: Camera | None
    depth_scale: float  # the one used; 0 without a depth image
    warnings: tuple[InputWarning, ...]  # all that stand at this frame
    seconds: dict[str, float]
    found_mask: Array | None = None  # `mask` with the robot's body, while one is found

    @property
    def starts_afresh(self) -> bool:
        return self.previous_index == self.index


class Extracted(NamedTuple):
    frame: Frame
    images: list[Array]  # in grey
    views: list[Features]  # none yet, with `detect: auto`
    seconds: float
    number: int  # counts the extractions
    mask: Array | None  # to extract with


class Frontend:
    """One camera's stream of frames to tracked features, undistorted and with their depth."""

    def __init__(
        self,
        settings: FrontendSettings,
        warn: Callable[[str], None] = log.warning,
        peer: Callable[[Array], Features] | None = None,
        mask: Array | None = None,
    ) -> None:
        """`peer` takes the extractor's place, to compare other features under the same rules.

        `mask` is the picture that the setting names.
        """
        assert (mask is None) == (not settings.mask)
        self.settings = settings
        self._warn, self._warned = warn, set[str]()
        self._mask = mask
        if isinstance(peer, StreamExtractor):  # ours, which can run on demand
            self._peer, self._extractor = None, peer
        else:
            self._peer, self._extractor = peer, StreamExtractor(**settings.only(ExtractorSettings))
        self._extracting = threading.Lock()
        self._tracker = StreamTracker(settings)
        self._gyro = GyroPrediction()
        self._to_grey = [GreyConverter(settings.bit_depth) for _ in range(2)]
        self._checks, self._orientation = StreamChecks(), Orientation()
        self._depth = DepthEstimator(self._checks)
        self._body = BodyMasking()
        self._count = 0
        self._previous: Frame | None = None
        self._detected_stamp = 0
        self._pending_break = ""

    def __repr__(self) -> str:
        return repr(self._extractor)

    def warm_up(self, stereo: bool, size: Size | None = None) -> None:
        """Pay the one-off costs now. Without the images' `size`, be ready for any."""
        width, height = size or parse_size(self.settings.best_size)
        views = 2 if stereo and self.settings.stereo_search == "keypoints" else 1
        images = list((probe_images(views, height, width) * 255).astype(np.uint8))
        try:
            features = self._extractor.extract_together(images, None, self._is_on_demand)[0]
        except InputError as error:  # an engine file may have been built for other sizes
            self._warn(f"not warmed up: {error}")
            return
        tracker = StreamTracker(self.settings)
        for _ in range(2):
            tracker.update(features, Hints())
        if size is None:
            self._extractor.expect_any_size()

    def reconfigure(self, settings: FrontendSettings) -> None:
        """Apply everything but the engine's settings, the mask and the bit depth."""
        if settings.only(DepthSettings) != self.settings.only(DepthSettings):
            self._checks = StreamChecks()  # so that a fix ends its warning at once
            self._depth = DepthEstimator(self._checks)
        if settings.any_roll != self.settings.any_roll:
            self.reset("any_roll changed")
        if not settings.mask_body:
            self._body.extract_unmasked()
        self._extractor.reconfigure(settings)
        self._tracker.reconfigure(settings)
        self.settings = settings

    def reset(self, reason: str) -> None:
        self._pending_break = reason
        self._body.extract_unmasked()

    def close(self) -> None:
        self._extractor.close()

    def process(self, frame: Frame) -> Result:
        """A frame that raises `InputError` leaves the tracks as they were."""
        return self.finish(self.extract(frame))

    def extract(self, frame: Frame) -> Extracted:
        """The first half, which may run beside the last frame's `finish`."""
        start = perf_counter()
        raw = [frame.image] if frame.right is None else [frame.image, frame.right]
        images = [to_grey(image) for to_grey, image in zip(self._to_grey, raw, strict=False)]
        size = size_of(images[0])
        with self._extracting:
            number, mask = self._body.mask_to_extract_with(size, self._mask_for(size))
        if self.settings.detect == "auto" and not self.settings.refine:
            self._warn_once("detect `auto` needs `refine`, so the network runs on every frame")
        views = [] if self._is_on_demand else self._detect(frame, images, mask)
        return Extracted(frame, images, views, perf_counter() - start, number, mask)

    def finish(self, extracted: Extracted) -> Result:
        """With `detect: auto`, only this half knows whether the network must run."""
        start, frame, images = perf_counter(), extracted.frame, extracted.images
        break_reason = self._break_before(frame)
        previous = None if break_reason else self._previous
        geometry = calibrated(frame, self.settings)
        hints = self._hints(geometry.camera)
        self._gyro.advance(frame.imu, previous.stamp if previous else None, frame.stamp)
        views, late = extracted.views, 0.0  # seconds of extraction in this half
        tracked = None if views else self._follow(frame, images[0], previous, hints)
        if not (tracked or views):
            before = perf_counter()
            views, late = self._detect(frame, images, extracted.mask), perf_counter() - before
        if not self.settings.mask_body or break_reason not in ("", _LONG_GAP, _JUMP_BACK):
            self._body.forget()
        tracked = tracked or self._update(views[0], extracted, previous, hints)
        matches = tracked.matches
        self._gyro.judge(matches)
        after_tracking = perf_counter()
        right = views[1] if len(views) > 1 else None
        features = self._depth.add_depth(
            geometry, frame, images, tracked, right, self._extract_right, self.settings
        )
        if self.settings.mask_body:
            self._body.watch(
                features, tracked.flow(), geometry.camera, frame.stamp, previous is None
            )
        self._body.settle(extracted.number, self._mask_for(size_of(images[0])))
        dots = self._checks.about_dots(images[0], matches)
        warnings = self._reported([*geometry.warnings, dots, self._body.warning])
        index, self._count, self._previous = self._count, self._count + 1, frame
        self._pending_break = ""
        end = perf_counter()
        return Result(
            index=index,
            stamp=frame.stamp,
            frame_id=frame.frame_id,
            features=features,
            matches=matches,
            previous_index=index - 1 if previous else index,
            previous_stamp=(previous or frame).stamp,
            break_reason=break_reason,
            grey=images[0],
            image_name=frame.name,
            camera=geometry.camera,
            right_camera=geometry.right_camera,
            depth_scale=geometry.depth_scale,
            warnings=warnings,
            seconds={
                "extract": extracted.seconds + late,
                "track": after_tracking - start - late,
                "depth": end - after_tracking,
                "total": extracted.seconds + end - start,
            },
            found_mask=self._body.mask,
        )

    @property
    def _is_on_demand(self) -> bool:
        return self.settings.detect == "auto" and self.settings.refine and self._peer is None

    def _detect(self, frame: Frame, images: list[Array], mask: Array | None) -> list[Features]:
        searched = images if self.settings.stereo_search == "keypoints" else images[:1]
        with self._extracting:
            describe = partial(self._extract, searched, mask)
            return self._orientation.extract(frame.quarter_turns, describe)

    def _hints(self, camera: Camera | None) -> Hints:
        if camera is None:
            return Hints()
        return Hints(
            camera.undistort if camera.distorts else None,
            camera.k[0],
            partial(self._gyro.predict, camera),
        )

    def _follow(
        self, frame: Frame, image: Array, previous: Frame | None, hints: Hints
    ) -> Tracked | None:
        """None if the network must run."""
        if previous is None or previous.quarter_turns != frame.quarter_turns:
            return None
        if not 0 <= frame.stamp - self._detected_stamp < _LONGEST_FOLLOWING:
            return None
        body, given = self._body.mask, self._mask_for(size_of(image))
        mask = body if body is not None and self.settings.mask_body else given
        return self._tracker.follow(image, mask, hints)

    def _update(
        self, features: Features, extracted: Extracted, previous: Frame | None, hints: Hints
    ) -> Tracked:
        if previous is None:
            self._tracker.reset()
        self._detected_stamp = extracted.frame.stamp
        features = self._body.without_body(features, None if self._peer else extracted.number)
        with threads_of(self._extractor, self._is_on_demand):
            return self._tracker.update(features, hints)

    def _extract(self, images: list[Array], mask: Array | None, turns: int) -> list[Features]:
        if turns:
            images = [np.ascontiguousarray(np.rot90(image, turns)) for image in images]
            mask = None if mask is None else np.rot90(mask, turns)
        if self._peer is None:
            return self._extractor.extract_together(images, mask, self._is_on_demand)
        return [replace(self._peer(image), image=image) for image in images]

    def _extract_right(self, image: Array) -> Features:
        with self._extracting:
            return self._extract([image], None, 0)[0]

    def _reported(self, found: list[InputWarning | None]) -> tuple[InputWarning, ...]:
        """The first of each kind, which is logged the first time that it comes."""
        warnings: dict[str, InputWarning] = {}
        for warning in filter(None, found):
            self._warn_once(warnings.setdefault(warning.kind, warning).text, warning.kind)
        return tuple(warnings.values())

    def _mask_for(self, size: Size) -> Array | None:
        if self._mask is None or size_of(self._mask) == size:
            return self._mask
        self._warn_once(f"the mask is stretched to the images' {size[0]}x{size[1]}")
        return cv2.resize(self._mask, size, interpolation=cv2.INTER_NEAREST_EXACT)

    def _break_before(self, frame: Frame) -> str:
        previous = self._previous
        if previous is None:
            return ""
        if self._pending_break:
            return self._pending_break
        if frame.image.shape[:2] != previous.image.shape[:2]:
            return "the resolution changed"
        if frame.frame_id != previous.frame_id:
            return "the frame id changed"
        if frame.stamp < previous.stamp:
            return _JUMP_BACK
        gap = (frame.stamp - previous.stamp) / NANOSECONDS
        if not gap:
            self._warn_once("stamps repeat or are zero; pair messages by their frame counters")
            if frame.arrival is not None and previous.arrival is not None:
                gap = frame.arrival - previous.arrival
        return _LONG_GAP if gap > self.settings.max_gap else ""

    def _warn_once(self, message: str, kind: str = "") -> None:
        if (kind or message) not in self._warned and len(self._warned) < 100:
            self._warned.add(kind or message)
            self._warn(message)
