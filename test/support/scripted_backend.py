"""A back-end that says what a test tells it to, so that the runner's sums have exact answers."""

from dataclasses import replace

import numpy as np

from superpoint_core.backends import registry
from superpoint_core.backends.robot_frames import BODY_FROM_OPTICAL
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frontend.features import Features
from superpoint_core.slam.camera_estimate import CameraEstimate, Motion
from support.scenes import moved

PERIOD = 10**8
MOUNT = moved(0.2, 0.1, 0.5, (0, 0.3, 0)) @ BODY_FROM_OPTICAL
SIGMAS = np.repeat([2e-3, 1e-3], 3)
POINTS = np.array([[10, 20], [300, 200], [600, 400]], np.float32)
FEATURES = Features(
    keypoints=POINTS,
    scores=np.ones(3, np.float32),
    descriptors=np.eye(3, 64, dtype=np.float32),
    binary_descriptors=np.zeros((3, 32), np.uint8),
    image_size=(640, 480),
    undistorted_keypoints=POINTS,
    intrinsics=np.array([500.0, 500, 320, 240]),
    depth=np.ones(3, np.float32),
    baseline=0.1,
)


class Scripted:
    """Each of its maps has its origin where the camera was as the map began."""

    def __init__(self, monkeypatch, mode="rgbd", planar=False, **options):
        kind = replace(registry.BACKENDS["orbslam3"], open=lambda *_: self)
        monkeypatch.setitem(registry.BACKENDS, "reference", kind)
        self.runner = Runner(BackendSettings.parse({"planar": planar}), mode, waits=True, **options)
        self.stamp, self.answer, self.during_track = 0, CameraEstimate(), lambda: None
        self._origins, self._world, self._camera = [], 0, None

    def see(self, body, mount=MOUNT, wheels=None, after=PERIOD, world=None, error=None):
        """`world` goes on to that map, or starts it. `error` is in the pose and not the motion."""
        camera = body @ mount
        self._world = self._world if world is None else world
        motion = None
        if self._world == len(self._origins):
            self._origins.append(camera)
        else:
            covariance = np.diag(SIGMAS**2)
            motion = Motion(np.linalg.inv(self._camera) @ camera, covariance, covariance)
        self._camera = camera
        seen = camera if error is None else error @ camera
        pose = np.linalg.inv(self._origins[self._world]) @ seen
        self.answer = CameraEstimate(pose, motion, self._world, len(self._origins))
        return self.next(mount, wheels, after)

    def blind(self, wheels=None, after=PERIOD):
        self.answer = CameraEstimate(maps=len(self._origins))
        return self.next(MOUNT, wheels, after)

    def next(self, mount=MOUNT, wheels=None, after=PERIOD):
        self.stamp += round(after)
        return self.runner.track(self.stamp, FEATURES, mount, wheels)

    def track(self, stamp, features):
        self.during_track()
        return self.answer

    def map_points(self):
        """One point, 3 m along x from the origin of the tests' own frame."""
        return (np.linalg.inv(self._origins[self._world]) @ (3, 0, 0, 1))[None, :3]

    def close(self):
        pass
