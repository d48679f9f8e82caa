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
from superpoint_core.frame import NANOSECONDS, Concern, Frame
from superpoint_core.frontend.body.masking import BodyMasking
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.orientation import Orientation
from superpoint_core.frontend.placing import Placer, PlacingSettings, calibrated
from superpoint_core.frontend.plausibility import StreamChecks
from superpoint_core.frontend.tracker import StreamTracker, TrackerSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.grey import GreyConverter
from superpoint_core.limits import parse_size
from superpoint_core.native.calling import kernel_threads

_JUMP_BACK, _LONG_GAP = "the stamp jumped back", "a long gap"
log = logging.getLogger(__name__)


class StreamSettings(PlacingSettings):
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
    concerns: tuple[Concern, ...]  # all that stand at this frame
    seconds: dict[str, float]
    found_mask: Array | None = None  # `mask` with the robot's body, while one is found

    @property
    def starts_afresh(self) -> bool:
        return self.previous_index == self.index


class Extracted(NamedTuple):
    frame: Frame
    images: list[Array]  # in grey
    views: list[Features]
    seconds: float
    number: int  # counts the extractions


class Frontend:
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
        self._peer = peer
        self.settings = settings
        self._warn, self._warned = warn, set[str]()
        self._mask = mask
        self._extractor = StreamExtractor(**settings.only(ExtractorSettings))
        self._extracting = threading.Lock()
        self._tracker = StreamTracker(**settings.only(TrackerSettings))
        self._to_grey = [GreyConverter(settings.bit_depth) for _ in range(2)]
        self._checks, self._orientation = StreamChecks(), Orientation()
        self._placer = Placer(self._checks)
        self._body = BodyMasking()
        self._count = 0
        self._previous: Frame | None = None
        self._pending_break = ""

    def __repr__(self) -> str:
        return repr(self._extractor)

    def warm_up(self, stereo: bool, size: Size | None = None) -> None:
        """Pay the one-off costs now. Without the images' `size`, be ready for any."""
        width, height = size or parse_size(self.settings.best_size)
        views = 2 if stereo and self.settings.stereo_search == "keypoints" else 1
        images = list((probe_images(views, height, width) * 255).astype(np.uint8))
        try:
            features = self._extractor.extract_together(images, None)[0]
        except InputError as error:  # an engine file may have been built for other sizes
            self._warn(f"not warmed up: {error}")
            return
        tracker = StreamTracker()
        for _ in range(2):
            tracker.update(features)
        if size is None:
            self._extractor.expect_any_size()

    def reconfigure(self, settings: FrontendSettings) -> None:
        """Apply everything but the engine's settings, the mask and the bit depth."""
        if settings.only(PlacingSettings) != self.settings.only(PlacingSettings):
            self._checks = StreamChecks()  # so that a mend ends its warning at once
            self._placer = Placer(self._checks)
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
        searched = images if self.settings.stereo_search == "keypoints" else images[:1]
        with self._extracting:
            size = size_of(images[0])
            number, mask = self._body.mask_to_extract_with(size, self._mask_for(size))
            describe = partial(self._extract, searched, mask)
            views = self._orientation.extract(frame.quarter_turns, describe)
        return Extracted(frame, images, views, perf_counter() - start, number)

    def finish(self, extracted: Extracted) -> Result:
        start, (frame, images, views, _, number) = perf_counter(), extracted
        break_reason = self._break_before(frame)
        previous = None if break_reason else self._previous
        if previous is None:
            self._tracker.reset()
        given_mask = self._mask_for(size_of(images[0]))
        if not self.settings.mask_body or break_reason not in ("", _LONG_GAP, _JUMP_BACK):
            self._body.forget()
        views = [self._body.without_body(views[0], None if self._peer else number), *views[1:]]
        placed = calibrated(frame, views[0], self.settings)
        lens = placed.camera.undistort if placed.camera and placed.camera.distorts else None
        with kernel_threads(self.settings.threads):
            placed.features, matches, steps = self._tracker.update_through(views[0], lens)
        tracked = perf_counter()
        self._placer.place(placed, frame, images, views, self._extract_right, self.settings)
        features = placed.features
        if self.settings.mask_body:
            self._body.watch(features, steps, placed.camera, frame.stamp, previous is None)
        self._body.settle(number, given_mask)
        dots = self._checks.about_dots(images[0], matches)
        concerns = self._reported([*placed.concerns, dots, self._body.concern])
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
            camera=placed.camera,
            right_camera=placed.right_camera,
            depth_scale=placed.depth_scale,
            concerns=concerns,
            seconds={
                "extract": extracted.seconds,
                "track": tracked - start,
                "depth": end - tracked,
                "total": extracted.seconds + end - start,
            },
            found_mask=self._body.mask,
        )

    def _extract(self, images: list[Array], mask: Array | None, turns: int) -> list[Features]:
        if turns:
            images = [np.ascontiguousarray(np.rot90(image, turns)) for image in images]
            mask = None if mask is None else np.rot90(mask, turns)
        if self._peer is None:
            return self._extractor.extract_together(images, mask)
        return [replace(self._peer(image), image=image) for image in images]

    def _extract_right(self, image: Array) -> Features:
        with self._extracting:
            return (self._peer or self._extractor)(image)

    def _reported(self, found: list[Concern | None]) -> tuple[Concern, ...]:
        """The first of each kind, which is logged the first time that it comes."""
        concerns: dict[str, Concern] = {}
        for concern in filter(None, found):
            self._warn_once(concerns.setdefault(concern.kind, concern).text, concern.kind)
        return tuple(concerns.values())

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
