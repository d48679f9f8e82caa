"""Gives a frame's keypoints their calibration, and their depth from a pair or a depth image."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import Frame, InputWarning, default_depth_unit
from superpoint_core.frontend import plausibility
from superpoint_core.frontend.depth import along_axis, sample_depth, with_depth
from superpoint_core.frontend.features import NO_DEPTH, Features, Matches, changed
from superpoint_core.frontend.stereo import DisparityPrediction, StereoMatcher
from superpoint_core.frontend.tracking import Tracked
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import size_of
from superpoint_core.settings import Settings


class DepthSettings(Settings):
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
class FrameGeometry:
    """The calibration as it applies to one frame, and the warnings about it."""

    camera: Camera | None = None
    right_camera: Camera | None = None
    depth_scale: float = 0.0  # the one used
    warnings: list[InputWarning | None] = field(default_factory=list)


def calibrated(frame: Frame, settings: DepthSettings) -> FrameGeometry:
    """With the frame's first camera; `add_depth` fills in the rest."""
    geometry = FrameGeometry(warnings=list(frame.warnings))
    if not settings.rectified:
        geometry.warnings += plausibility.about_rectification(frame)
    geometry.camera = _fitted(frame.camera, frame.image, "the calibration", settings, geometry)
    return geometry


class DepthEstimator:
    def __init__(self, checks: plausibility.StreamChecks) -> None:
        self._checks = checks
        self._stereo_matcher = lru_cache(maxsize=1)(StereoMatcher)
        self._disparities = DisparityPrediction()

    def add_depth(
        self,
        geometry: FrameGeometry,
        frame: Frame,
        images: list[Array],
        tracked: Tracked,
        right: Features | None,
        extract: Callable[[Array], Features],
        settings: DepthSettings,
    ) -> Features:
        """The `right` image's features are given only if the search needs them."""
        features, last = tracked.features, self._disparities
        self._disparities = DisparityPrediction()  # unless this frame has a pair too
        if camera := geometry.camera:
            undistorted = (
                features.undistorted_keypoints if camera.distorts else features.keypoints.copy()
            )
            features = changed(
                features, undistorted_keypoints=undistorted, intrinsics=camera.intrinsics
            )
        try:
            if len(images) > 1:
                name = "the right calibration"
                geometry.right_camera = _fitted(
                    frame.right_camera, images[1], name, settings, geometry
                )
                features = self._add_stereo(
                    geometry, images, features, tracked.matches, last, right, extract, settings
                )
            elif frame.depth is not None:
                unit = settings.depth_scale or frame.depth_unit or default_depth_unit(frame.depth)
                depth = sample_depth(features, frame.depth, unit, settings.max_depth_step)
                if settings.depth_along_ray:
                    depth = along_axis(features, depth)
                features = with_depth(features, depth, settings.virtual_baseline)
                geometry.depth_scale = unit
        except InputError as error:
            geometry.warnings.append(InputWarning("no_depth", f"no depth: {error}"))
        if len(features.depth):
            geometry.warnings.append(self._checks.about_depth(features, len(images) > 1))
        return features

    def _add_stereo(
        self,
        geometry: FrameGeometry,
        images: list[Array],
        left: Features,
        matches: Matches,
        prediction: DisparityPrediction,
        right: Features | None,
        extract: Callable[[Array], Features],
        settings: DepthSettings,
    ) -> Features:
        if geometry.camera is None or geometry.right_camera is None:
            raise InputError("stereo needs the calibration of both cameras")
        cameras = geometry.camera, geometry.right_camera
        matcher = self._stereo_matcher(*cameras, settings.min_depth, settings.baseline)
        guesses = None if left.is_detected else prediction.expected(matches)
        features, disparities = matcher.add_depth(left, right, (images[0], images[1]), guesses)
        prediction.note(disparities, features.depth, matches)
        self._disparities = prediction
        warning = self._checks.about_pair(features, lambda: right or extract(images[1]), matcher)
        if warning and warning.kind in plausibility.WRONG_DEPTH:
            features = changed(
                with_depth(features, np.full(len(features), np.nan), features.baseline),
                right_keypoints=np.full_like(features.right_keypoints, NO_DEPTH),
            )
        geometry.warnings.append(warning or self._checks.about_disparity(features))
        return features


def _fitted(
    camera: Camera | None, image: Array, name: str, settings: DepthSettings, geometry: FrameGeometry
) -> Camera | None:
    if camera is None:
        return None
    try:
        fitted = camera.fitted_to(size_of(image))
    except InputError as error:
        text = f"carrying on uncalibrated: {error}. Calibrate at this size"
        geometry.warnings.append(InputWarning("uncalibrated", text))
        return None
    geometry.warnings += plausibility.about_camera(camera, size_of(image), name)
    return fitted.rectified() if settings.rectified else fitted
