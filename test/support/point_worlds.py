"""Features of made-up points, without images: the odometry's tests need no network for them."""

import numpy as np

from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.descriptors import normalised
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.cameras import Camera

CAMERA = Camera.pinhole((640, 480), (500, 500, 319.5, 239.5))


def scattered(count, low, high, seed=0):
    return np.random.default_rng(seed).uniform(low, high, (count, 3))


class PointWorld:
    """A point's row is its identity: its descriptor, and its track's id."""

    def __init__(self, baseline=0.5, noise=0.3, seed=1, has_tracks=True):
        self.baseline, self.noise, self.has_tracks = baseline, noise, has_tracks
        self._random, self._first_id = np.random.default_rng(seed), seed * 10**6
        self._descriptors = normalised(self._random.standard_normal((6000, 64), np.float32))

    def features(self, points, pose, camera=CAMERA, disparity_error=0.0, sweep=0.0, depths=(2, 40)):
        """NaN points are hidden. `sweep` is the yaw during a rolling shutter's readout."""
        local, focal = (points - pose[:3, 3]) @ pose[:3, :3], camera.intrinsics[0]
        row_times = local[:, 1:2] / local[:, 2:] * focal / camera.size[1]
        local += np.cross(local, sweep * row_times * (0, 1, 0))
        rows = np.flatnonzero((local[:, 2] > depths[0]) & (local[:, 2] < depths[1]))
        pixels = camera.project(local[rows, :2] / local[rows, 2:])
        inside = ((pixels > 0) & (pixels < camera.size)).all(axis=1)
        rows, pixels = rows[inside], np.float32(self._random.normal(pixels[inside], self.noise))
        exact = focal * self.baseline / local[rows, 2] + disparity_error
        disparity = self._random.normal(exact, self.noise / 2)
        return Features(
            keypoints=pixels,
            scores=np.ones(len(rows), np.float32),
            descriptors=self._descriptors[rows],
            binary_descriptors=np.zeros((len(rows), 32), np.uint8),
            image_size=camera.size,
            weights_id="made up",
            undistorted_keypoints=camera.undistort(pixels),
            intrinsics=camera.intrinsics,
            track_ids=(rows + self._first_id)[: len(rows) * self.has_tracks],
            depth=np.float32(focal * self.baseline / disparity),
            right_keypoints=pixels - np.float32(np.c_[disparity, 0 * disparity]),
            baseline=self.baseline,
        )


def estimates_of(frames, rate=30):
    """The camera's, from the runner."""
    runner = Runner(BackendSettings.parse({"backend": "reference"}), "stereo", waits=True)
    return [
        runner.track(index * NANOSECONDS // rate, features, np.eye(4))
        for index, features in enumerate(frames)
    ]
