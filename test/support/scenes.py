"""Views of the demo's room through other cameras than its own."""

import cv2
import numpy as np

from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.geometry.poses import rigid
from superpoint_core.sources import demo

SMALL = Camera.pinhole((320, 240), (240, 240, 159.5, 119.5))


def moved(x=0.0, y=0.0, z=0.0, turn=(0, 0, 0)):
    return rigid(cv2.Rodrigues(np.array(turn, float))[0], np.array([x, y, z]))


def view(pose, camera=SMALL):
    """The image and its depth in metres."""
    pixels = np.indices(camera.size[::-1])[::-1].reshape(2, -1).T
    lookup = np.float32(demo.CAMERA.project(camera.normalise(pixels)))
    lookup = lookup.reshape(*camera.size[::-1], 2)
    image, depth = demo.render(pose, with_depth=True)
    smooth = cv2.GaussianBlur(image, (0, 0), 0.7)
    return (
        cv2.remap(smooth, lookup, None, cv2.INTER_LINEAR),
        np.nan_to_num(cv2.remap(depth, lookup, None, cv2.INTER_NEAREST)),
    )


def pair(baseline=0.12, camera=SMALL):
    return stereo_cameras(camera, camera, moved(-baseline))


def process(*frames, **settings):
    """The last frame's result, and all that was logged."""
    warnings = []
    frontend = Frontend(FrontendSettings.parse(settings), warnings.append)
    return [frontend.process(frame) for frame in frames][-1], warnings


def depth_error(features, truth):
    """The median relative error of the depths, of which there must be many."""
    x, y = np.rint(np.reshape(features.keypoints, (-1, 2))).astype(int).T
    depth, true = np.asarray(features.depth), truth[y, x]
    known = (depth > 0) & (true > 0)
    assert known.sum() > 150
    return np.median(np.abs(depth[known] / true[known] - 1))
