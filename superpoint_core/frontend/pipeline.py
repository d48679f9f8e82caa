"""The front-end that the node and the command line share: extract, track, add depth."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.engines.agreement import probe_images
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.frontend.depth import sample_depth, with_depth
from superpoint_core.frontend.extractor import ExtractorSettings, StreamExtractor
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.stereo import StereoMatcher
from superpoint_core.frontend.tracker import StreamTracker, TrackerSettings
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.grey import GreyConverter, single_channel
from superpoint_core.limits import parse_size
from superpoint_core.settings import Settings
from superpoint_core.sources.image_files import read_image

log = logging.getLogger(__name__)


class StreamSettings(Settings):
    mask: str = Field("", description="Image file; no keypoints are found where it is black.")
    bit_depth: int = Field(0, ge=0, le=16, description="Bits used in 16-bit images; 0 finds out.")
    max_gap: float = Field(2.0, gt=0, description="Seconds without a frame that end all tracks.")
    rectified: bool = Field(False, description="Images are already rectified: use P, not K and D.")
    stereo_search: Literal["blocks", "keypoints"] = Field(
        "blocks", description="Stereo: `keypoints` also runs the network on the right image."
    )
    min_depth: float = Field(0.1, gt=0, description="Stereo: nearest depth searched, in metres.")
    depth_scale: float = Field(0.001, gt=0, description="RGB-D: metres in one unit of 16UC1.")
    max_depth_step: float = Field(
        0.05, gt=0, description="RGB-D: a larger relative step beside a keypoint is an edge."
    )
    virtual_baseline: float = Field(0.08, gt=0, description="RGB-D: metres, for `right_x`.")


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
    seconds: dict[str, float]

    @property
    def starts_afresh(self) -> bool:
        return self.previous_index == self.index


class Frontend:
    def __init__(
        self,
        settings: FrontendSettings,
        warn: Callable[[str], None] = log.warning,
        peer: Callable[[Array], Features] | None = None,
    ) -> None:
        """`peer` takes the extractor's place, to compare other features under the same rules."""
        self._peer = peer
        self.settings = settings
        self._warn, self._warned = warn, set[str]()
        self._mask = _read_mask(settings.mask)
        self._extractor = StreamExtractor(**settings.only(ExtractorSettings))
        self._tracker = StreamTracker(**settings.only(TrackerSettings))
        self._to_grey = [GreyConverter(settings.bit_depth) for _ in range(2)]
        self._stereo_matcher = lru_cache(maxsize=1)(StereoMatcher)
        self._count = 0
        self._previous: Frame | None = None
        self._pending_break = ""

    def __repr__(self) -> str:
        return repr(self._extractor)

    def warm_up(self, stereo: bool) -> None:
        """Pay the one-off costs now, at `best_size`, rather than on the first frame."""
        width, height = parse_size(self.settings.best_size)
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

    def reconfigure(self, settings: FrontendSettings) -> None:
        """Apply everything but the engine's settings, the mask and the bit depth."""
        if settings.any_roll != self.settings.any_roll:
            self.reset("any_roll changed")
        self._extractor.reconfigure(settings)
        self._tracker.reconfigure(settings)
        self.settings = settings

    def reset(self, reason: str) -> None:
        self._pending_break = reason

    def close(self) -> None:
        self._extractor.close()

    def process(self, frame: Frame) -> Result:
        """A frame that raises `InputError` leaves the tracks as they were."""
        start = perf_counter()
        raw = [frame.image] if frame.right is None else [frame.image, frame.right]
        images = [to_grey(image) for to_grey, image in zip(self._to_grey, raw, strict=False)]
        searched = images if self.settings.stereo_search == "keypoints" else images[:1]
        if self._peer is None:
            views = self._extractor.extract_together(searched, self._mask_for(size_of(images[0])))
        else:
            views = [self._peer(image) for image in searched]
        extracted = perf_counter()
        features, camera = views[0], self._usable(frame.camera, images[0])
        if camera is not None:
            undistorted = camera.undistort(features.keypoints)
            features = replace(
                features, undistorted_keypoints=undistorted, intrinsics=camera.intrinsics
            )
        right_camera = self._usable(frame.right_camera, images[1]) if len(images) > 1 else None
        try:
            if len(images) > 1:
                right = views[1] if len(views) > 1 else None
                features = self._add_stereo(features, right, images, camera, right_camera)
            elif frame.depth is not None:
                features = self._add_rgbd(features, frame.depth)
        except InputError as error:
            self._warn_once(f"no depth: {error}")
        deepened = perf_counter()
        break_reason = self._break_before(frame)
        previous = None if break_reason else self._previous
        if previous is None:
            self._tracker.reset()
        features, matches = self._tracker.update(features)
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
            camera=camera,
            right_camera=right_camera,
            seconds={
                "extract": extracted - start,
                "depth": deepened - extracted,
                "track": end - deepened,
                "total": end - start,
            },
        )

    def _add_stereo(
        self,
        features: Features,
        right: Features | None,
        images: list[Array],
        camera: Camera | None,
        right_camera: Camera | None,
    ) -> Features:
        if camera is None or right_camera is None:
            raise InputError("stereo needs the calibration of both cameras")
        matcher = self._stereo_matcher(camera, right_camera, self.settings.min_depth)
        return matcher.add_depth(features, right, (images[0], images[1]))

    def _add_rgbd(self, features: Features, image: Array) -> Features:
        settings = self.settings
        depth = sample_depth(features, image, settings.depth_scale, settings.max_depth_step)
        return with_depth(features, depth, settings.virtual_baseline)

    def _usable(self, camera: Camera | None, image: Array) -> Camera | None:
        if camera is None:
            return None
        try:
            camera = camera.fitted_to(size_of(image))
        except InputError as error:
            self._warn_once(f"carrying on uncalibrated: {error}")
            return None
        return camera.rectified() if self.settings.rectified else camera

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
            return "the stamp jumped back"
        gap = (frame.stamp - previous.stamp) / NANOSECONDS
        if not gap:
            self._warn_once("stamps repeat or are zero; pair messages by their frame counters")
            if frame.arrival is not None and previous.arrival is not None:
                gap = frame.arrival - previous.arrival
        return "a long gap" if gap > self.settings.max_gap else ""

    def _warn_once(self, message: str) -> None:
        if message not in self._warned and len(self._warned) < 100:
            self._warned.add(message)
            self._warn(message)


def _read_mask(path: str) -> Array | None:
    if not path:
        return None
    mask = single_channel(read_image(Path(path).expanduser()))
    if not mask.any():
        raise InputError(f"the mask {path} is all black, so no keypoint could be found")
    # Half of the brightest value, so that JPEG's ringing around black areas stays masked.
    return (mask > mask.max() / 2).astype(np.uint8)
