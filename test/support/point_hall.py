"""A ring of corridor whose walls are made-up points: mapping and localising with no network."""

from dataclasses import replace

import numpy as np

from superpoint_core.backends.protocol import MapUse
from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import inverse
from support.point_worlds import CAMERA, PointWorld
from support.scenes import moved

RADIUS, LAP, RATE = 4.0, 120, 10  # metres; frames, of 0.2 m and 3 degrees each
WEIGHTS = "small-838f1d3b59cd"
OTHER_LENS = Camera.pinhole((800, 600), (700, 700, 410, 290))
_POINTS, _FLIPPED_BITS = 6000, 0.03
_GRAPH = BackendSettings.parse({"backend": "graph"})


def pose_at(frame, inwards=0.0):
    """The camera looks at the outer wall, a little ahead. Its y is down."""
    angle = 2 * np.pi * frame / LAP
    return moved(turn=(0, angle, 0)) @ moved(z=RADIUS - inwards, turn=(0, 0.4, 0))


class Hall:
    """`alike` frames on, the first sixth of its wall comes again, point for point."""

    def __init__(self, seed=0, alike=None):
        random = np.random.default_rng(seed)
        angles = np.sort(random.uniform(0, 2 * np.pi, _POINTS))
        radii, heights = random.uniform((RADIUS + 2, -1), (RADIUS + 3, 1), (_POINTS, 2)).T
        self._bits = random.integers(0, 2, (_POINTS, 256), np.uint8)
        if alike:
            turn, sixth = 2 * np.pi * alike / LAP, _POINTS // 6
            copy = slice(start := np.searchsorted(angles, turn), start + sixth)
            angles[copy], radii[copy] = angles[:sixth] + turn, radii[:sixth]
            heights[copy], self._bits[copy] = heights[:sixth], self._bits[:sixth]
        self.points = np.c_[radii * np.sin(angles), heights, radii * np.cos(angles)]
        self._random, self._runs = random, 0

    def walk(self, frames, camera=CAMERA, has_depth=True, inwards=0.0, lens_error=0.0):
        """The features of each frame; None is a covered lens. A wrong lens makes odometry drift."""
        self._runs += 1
        world = PointWorld(baseline=0.1, seed=self._runs)
        for frame in frames:
            points = self.points * (np.nan if frame is None else 1)
            seen = world.features(points, pose_at(frame or 0, inwards), camera, depths=(1, 5))
            bits = self._bits[seen.track_ids % 10**6]
            bits = bits ^ (self._random.random(bits.shape) < _FLIPPED_BITS)
            seen = replace(
                seen,
                weights_id=WEIGHTS,
                binary_descriptors=np.packbits(bits, axis=1),
                intrinsics=seen.intrinsics * (1 + lens_error, 1 + lens_error, 1, 1),
            )
            if not has_depth:
                seen = replace(seen, depth=seen.depth[:0], right_keypoints=seen.keypoints[:0])
            yield seen


def mapper(path=None, waits=True):
    stored = path and MapUse(path)
    return Runner(_GRAPH, "stereo", waits=waits, binary=True, keeps_every_pose=True, stored=stored)


def localiser(path, mode="stereo"):
    return Runner(_GRAPH, mode, waits=True, binary=True, stored=MapUse(path, localize=True))


def stamp_of(index):
    return index * NANOSECONDS // RATE


def run(runner, walk, first=0):
    return [runner.track(stamp_of(i), each, np.eye(4)) for i, each in enumerate(walk, first)]


def metres_off(map_from_camera, frame, origin=0, inwards=0.0):
    """In the map of a walk that began at the frame `origin`."""
    true = inverse(pose_at(origin)) @ pose_at(frame, inwards)
    return float(np.linalg.norm((map_from_camera - true)[:3, 3]))
