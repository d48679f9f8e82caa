"""The one place that asks whether an input can be right. Each warning ends with its likely fix."""

from collections import deque
from collections.abc import Callable, Iterator
from statistics import median

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import Frame, InputWarning
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.frontend.matching import MatchSettings, match_with
from superpoint_core.frontend.stereo import StereoMatcher
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size

_BASELINES = (0.01, 2.0)  # metres
_DEPTHS = {"stereo": (0.03, 200.0), "rgbd": (0.05, 40.0)}  # of a frame's median keypoint
_FOCAL_LENGTHS = (0.1, 50.0)  # in image widths
_OFF_CENTRE = 0.2  # share of a side
_RECENT_FRAMES = 30
_FEW_POINTS, _FEW_WITH_DEPTH = 40, 0.15
_OFF_ROW, _CLEAR_SHIFT = 2.0, 1.0  # px
_USEFUL_DISPARITY = 1.5  # px
_DOT_RING = np.array([(3, 0), (2, 2), (0, 3), (-2, 2), (-3, 0), (-2, -2), (0, -3), (2, -2)])
_DOT_CONTRAST, _DOT_SHARE, _DOT_MOTION = 8, 0.4, 1.5
WRONG_DEPTH = ("swapped_cameras", "vertical_cameras")  # with these, no depth is given


def about_camera(camera: Camera, size: Size, name: str) -> Iterator[InputWarning]:
    """`camera` is as it was given, for images that have `size`."""
    if all(camera.size) and camera.size != size:
        yield InputWarning(
            "calibration_size",
            f"{name} is for {camera.size[0]}x{camera.size[1]} images and was scaled to "
            f"{size[0]}x{size[1]}. That is wrong if the camera crops: calibrate at this size",
        )
    if camera.cropped:
        return
    fx, _, cx, _, _, cy = camera.k[:6]
    width, height = camera.size if all(camera.size) else size
    if max(abs((cx + 0.5) / width - 0.5), abs((cy + 0.5) / height - 0.5)) > _OFF_CENTRE:
        yield InputWarning(
            "principal_point",
            f"{name} has its principal point ({cx:.0f}, {cy:.0f}) far from the middle of the "
            f"{width}x{height} image. It is probably for another size: calibrate at this one",
        )
    elif not _FOCAL_LENGTHS[0] < fx / width < _FOCAL_LENGTHS[1]:
        yield InputWarning(
            "focal_length",
            f"{name} has a focal length of {fx:g} for {width} px of width: give it in pixels",
        )


def about_rectification(frame: Frame) -> Iterator[InputWarning]:
    """For a frame whose `rectified` setting is off."""
    cameras = filter(None, (frame.camera, frame.right_camera))
    if frame.named_rectified and not all(camera.is_rectified for camera in cameras):
        yield InputWarning(
            "rectified_images",
            "the topic's name says that the images are rectified, but the calibration is the raw "
            "camera's, so they are undistorted twice: set `rectified`",
        )


def about_ground_truth(
    span: tuple[float, float], truth: Array, found: int, frames: int
) -> InputWarning | None:
    """The frames span these seconds, and `found` of them have a true pose."""
    if found >= frames / 2:
        return None
    return InputWarning(
        "ground_truth",
        f"only {found} of {frames} frames have a true pose: they span {span[0]:.3f} to "
        f"{span[1]:.3f} s, and the ground truth {truth.min():.3f} to {truth.max():.3f} s. "
        "Check that both are of one recording and one clock",
    )


class StreamChecks:
    """The checks that take images, or more than one frame."""

    def __init__(self) -> None:
        self._depths = deque[float](maxlen=_RECENT_FRAMES)
        self._disparities = deque[float](maxlen=_RECENT_FRAMES)
        self._pair: InputWarning | None = None
        self._dots: InputWarning | None = None
        self._examined: StereoMatcher | None = None
        self._frames_to_pair = self._frames_to_dots = 0

    def about_pair(
        self, left: Features, right: Callable[[], Features], matcher: StereoMatcher
    ) -> InputWarning | None:
        """Looks at a new rig, and now and then at one in doubt: `right` may cost a network pass."""
        self._frames_to_pair -= 1
        in_doubt = self._pair or (left.depth > 0).sum() < _FEW_WITH_DEPTH * len(left)
        due = self._frames_to_pair <= 0 and (in_doubt or matcher is not self._examined)
        if due and len(left) >= _FEW_POINTS:
            self._frames_to_pair = _RECENT_FRAMES
            matches = match_with(left, right(), MatchSettings.parse({"verify": False}))
            if len(matches) >= _FEW_POINTS:
                self._examined, self._pair = matcher, _about_shifts(matches, matcher)
        return self._pair

    def about_depth(self, features: Features, stereo: bool) -> InputWarning | None:
        if stereo and features.baseline and not _within(features.baseline, _BASELINES):
            return InputWarning(
                "baseline",
                f"a baseline of {features.baseline:.4g} m is implausible. The calibration may be "
                "in another unit than metres: fix it, or set `baseline`",
            )
        if len(known := features.depth[features.depth > 0]) >= _FEW_POINTS:
            self._depths.append(float(np.partition(known, len(known) // 2)[len(known) // 2]))
        if not self._depths or _within(
            median(self._depths), _DEPTHS["stereo" if stereo else "rgbd"]
        ):
            return None
        fix = "check the baseline" if stereo else "set `depth_scale` to the metres in one unit"
        text = f"a median depth of {median(self._depths):.3g} m is implausible: {fix}"
        return InputWarning("depth_range", text)

    def about_disparity(self, features: Features) -> InputWarning | None:
        if len(known := features.depth[features.depth > 0]) >= _FEW_POINTS:
            near = np.partition(known, len(known) // 10)[len(known) // 10]
            self._disparities.append(float(features.intrinsics[0] * features.baseline / near))
        return _about_far_scene(median(self._disparities)) if self._disparities else None

    def about_dots(self, grey: Array, matches: Matches) -> InputWarning | None:
        self._frames_to_dots -= 1
        if self._frames_to_dots <= 0 and len(matches) >= _FEW_POINTS:
            self._frames_to_dots, self._dots = _RECENT_FRAMES, None
            if still_dot_share(grey, matches) > _DOT_SHARE:
                self._dots = InputWarning(
                    "projector_dots",
                    "most tracks are bright dots that stand still in the image, as an infrared "
                    "projector's do. They hide the camera's motion: turn the emitter off",
                )
        return self._dots


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]


def _about_shifts(matches: Matches, matcher: StereoMatcher) -> InputWarning | None:
    """From where the left image's points lie in the right one, wherever that is."""
    left, right = matcher.rectified(matches.previous_keypoints, matches.keypoints)
    shifts = (left - right)[np.isfinite(left - right).all(axis=1)]
    if len(shifts) < _FEW_POINTS:
        return None
    (across, down), off_row = np.median(shifts, axis=0), np.median(np.abs(shifts[:, 1]))
    raw = matches.previous_keypoints - matches.keypoints
    raw_off_row = np.median(np.abs(raw[:, 1]))
    if off_row > _CLEAR_SHIFT and raw_off_row < off_row / 3 and not matcher.is_rectified:
        return InputWarning(
            "rectified_images",
            "the two images share their rows as they are, but not once rectified. They seem to be "
            "rectified already: set `rectified`",
        )
    if abs(down) > max(_OFF_ROW, 3 * abs(across)):
        return InputWarning(
            "vertical_cameras",
            "no depth: the views are shifted across the calibration's baseline, as if one camera "
            "were above the other. Calibrate them as a pair, so that P says which way",
        )
    if off_row > _OFF_ROW:
        return InputWarning(
            "stereo_rows",
            f"points lie {off_row:.0f} px off their row in the right image, so few get a depth: "
            "check that each camera has its own calibration, and calibrate the pair again",
        )
    if across < -_CLEAR_SHIFT:
        return InputWarning(
            "swapped_cameras",
            "no depth: hardly any keypoint finds its partner, as they lie on the wrong side. "
            "The cameras seem to be swapped: exchange the left and right images",
        )
    if not raw.any():
        return InputWarning(
            "same_images", "the left and right images are the same: check the topics"
        )
    if (shifts[:, 0] < _CLEAR_SHIFT).mean() > 0.9:  # so hardly any point has a depth to judge by
        return _about_far_scene(0)
    return None


def _about_far_scene(disparity: float) -> InputWarning | None:
    """`disparity` is what the nearest tenth of the points exceed."""
    if disparity >= _USEFUL_DISPARITY:
        return None
    return InputWarning(
        "far_scene",
        f"the scene is too far for this baseline: nine points in ten have a disparity under "
        f"{_USEFUL_DISPARITY:g} px, so depths and distances travelled may be far off. "
        "Keep something nearer in view, or set the cameras farther apart",
    )


def still_dot_share(grey: Array, matches: Matches) -> float:
    """Of the matches, those on a small bright spot that has hardly moved."""
    smooth = cv2.GaussianBlur(grey, (3, 3), 0)
    centres = np.rint(matches.keypoints).astype(np.intp)
    last = np.array(grey.shape[::-1]) - 1
    x, y = (centres[:, None] + np.r_[[(0, 0)], _DOT_RING]).clip(0, last).transpose(2, 0, 1)
    values = smooth[y, x].astype(np.int16)
    # One side of the ring may touch another dot.
    is_dot = values[:, 0] - np.sort(values[:, 1:], axis=1)[:, -2] > _DOT_CONTRAST
    moved = np.hypot(*(matches.keypoints - matches.previous_keypoints).T)
    return float((is_dot & (moved < _DOT_MOTION)).mean())
