"""Places a frame's keypoints in space: undistorted, and with their depth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import Concern, Frame, default_depth_unit
from superpoint_core.frontend import plausibility
from superpoint_core.frontend.depth import along_axis, sample_depth, with_depth
from superpoint_core.frontend.features import NO_DEPTH, Features
from superpoint_core.frontend.stereo import StereoMatcher
from superpoint_core.frontend.tracking import Tracked
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import size_of
from superpoint_core.settings import Settings


class PlacingSettings(Settings):
    rectified: bool = Field(False, description="Images are already rectified: use P, not K and D.")
    baseline: float = Field(0, ge=0, description="Stereo: metres; 0 takes the calibration's.")
    stereo_search: Literal["blocks", "keypoints"] = Field(
        "blocks", description="Stereo: `keypoints` also runs the network on the right image."
    )
    min_depth: float = Field(0.1, gt=0, description="Stereo: nearest depth searched, in metres.")
    depth_scale: float = Field(
        0, ge=0, description="RGB-D: metres in one unit, in any encoding; 0 takes the source's."
    )
    depth_along_ray: bool = Field(
        False, description="RGB-D: the image holds distances from the camera, not along its axis."
    )
    max_depth_step: float = Field(
        0.05, gt=0, description="RGB-D: a larger relative step beside a keypoint is an edge."
    )
    virtual_baseline: float = Field(0.08, gt=0, description="RGB-D: metres, for `right_x`.")


@dataclass
class Placed:
    camera: Camera | None = None
    right_camera: Camera | None = None
    depth_scale: float = 0.0  # the one used
    concerns: list[Concern | None] = field(default_factory=list)


def calibrated(frame: Frame, settings: PlacingSettings) -> Placed:
    """With the frame's camera, but nothing placed yet."""
    placed = Placed(concerns=list(frame.concerns))
    if not settings.rectified:
        placed.concerns += plausibility.about_rectification(frame)
    placed.camera = _fitted(frame.camera, frame.image, "the calibration", settings, placed)
    return placed


class Placer:
    def __init__(self, checks: plausibility.StreamChecks) -> None:
        self._checks = checks
        self._stereo_matcher = lru_cache(maxsize=1)(StereoMatcher)
        self._disparities: Array | None = None  # of the latest points, where they have one

    def place(
        self,
        placed: Placed,
        frame: Frame,
        images: list[Array],
        tracked: Tracked,
        right: Features | None,
        extract: Callable[[Array], Features],
        settings: PlacingSettings,
    ) -> Features:
        """The `right` image's features are given only if the search needs them."""
        features, last, self._disparities = tracked.features, self._disparities, None
        if camera := placed.camera:
            undistorted = (
                features.undistorted_keypoints if camera.distorts else features.keypoints.copy()
            )
            features = replace(
                features, undistorted_keypoints=undistorted, intrinsics=camera.intrinsics
            )
        try:
            if len(images) > 1:
                name = "the right calibration"
                placed.right_camera = _fitted(frame.right_camera, images[1], name, settings, placed)
                rows = tracked.matches.previous_indices
                guesses = None if last is None or features.is_detected else last[rows]
                features = self._add_stereo(
                    placed, images, features, guesses, right, extract, settings
                )
            elif frame.depth is not None:
                unit = settings.depth_scale or frame.depth_unit or default_depth_unit(frame.depth)
                depth = sample_depth(features, frame.depth, unit, settings.max_depth_step)
                if settings.depth_along_ray:
                    depth = along_axis(features, depth)
                features = with_depth(features, depth, settings.virtual_baseline)
                placed.depth_scale = unit
        except InputError as error:
            placed.concerns.append(Concern("no_depth", f"no depth: {error}"))
        if len(features.depth):
            placed.concerns.append(self._checks.about_depth(features, len(images) > 1))
        return features

    def _add_stereo(
        self,
        placed: Placed,
        images: list[Array],
        left: Features,
        guesses: Array | None,
        right: Features | None,
        extract: Callable[[Array], Features],
        settings: PlacingSettings,
    ) -> Features:
        if placed.camera is None or placed.right_camera is None:
            raise InputError("stereo needs the calibration of both cameras")
        cameras = placed.camera, placed.right_camera
        matcher = self._stereo_matcher(*cameras, settings.min_depth, settings.baseline)
        features, self._disparities = matcher.add_depth(
            left, right, (images[0], images[1]), guesses
        )
        concern = self._checks.about_pair(features, lambda: right or extract(images[1]), matcher)
        if concern and concern.kind in plausibility.WRONG_DEPTH:
            features = replace(
                with_depth(features, np.full(len(features), np.nan), features.baseline),
                right_keypoints=np.full_like(features.right_keypoints, NO_DEPTH),
            )
        placed.concerns.append(concern or self._checks.about_disparity(features))
        return features


def _fitted(
    camera: Camera | None, image: Array, name: str, settings: PlacingSettings, placed: Placed
) -> Camera | None:
    if camera is None:
        return None
    try:
        fitted = camera.fitted_to(size_of(image))
    except InputError as error:
        text = f"carrying on uncalibrated: {error}. Calibrate at this size"
        placed.concerns.append(Concern("uncalibrated", text))
        return None
    placed.concerns += plausibility.about_camera(camera, size_of(image), name)
    return fitted.rectified() if settings.rectified else fitted
