"""Recordings of a rendered building, with exact ground truth. Pictures of it may be published."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS, Frame, Mode
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.geometry.poses import inverse, translation_by
from superpoint_core.imu import ImuSamples
from superpoint_core.sources.base import Source, SourceSettings
from superpoint_core.sources.building_plan import Plan
from superpoint_core.sources.building_renderer import Renderer
from superpoint_core.sources.building_textures import PHOTOGRAPHS, Light
from superpoint_core.sources.building_walks import Walk, long_walk
from superpoint_core.sources.demo import photograph
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.rendered import rendered_imu
from superpoint_core.sources.trajectories import Trajectory

CAMERA = Camera.pinhole((640, 480), (420, 420, 319.5, 239.5))
START = 1.0  # the first stamp, in seconds
_TRUTH = Path("the scene's")
_LEFT_FROM_RIGHT = translation_by(np.array([0.12, 0, 0]))
_LENS_BLUR = 0.6  # pixels
_SENSOR_NOISE = {"day": 1.5, "evening": 3.0}  # grey levels
# A depth camera measures disparity, so its errors are even in inverse depth (1/m).
_DEPTH_NOISE, _DEPTH_DISTORTION, _DEPTH_STEP = 0.003, 0.003, 0.0015
_DEPTH_RANGE = 8.0  # metres


@dataclass(frozen=True)
class Recording:
    plan: Plan
    walk: Walk
    mode: Mode = "rgbd"
    rate: float = 10.0  # frames a second
    light: Light = "day"
    noisy_depth: bool = True
    camera: Camera = CAMERA
    has_imu: bool = True

    def __len__(self) -> int:
        return int(self.walk.duration * self.rate)

    def stamp(self, index: int) -> int:
        return round((START + index / self.rate) * NANOSECONDS)

    def pose(self, index: int) -> Array:
        """world_from_camera."""
        return self.walk.pose_at(index / self.rate)

    def true_path(self) -> tuple[Array, Array]:
        """Each frame's time in seconds, and its pose."""
        indices = range(len(self))
        return START + np.array(indices) / self.rate, np.array([self.pose(i) for i in indices])

    def frames(self) -> Iterator[Frame]:
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> Frame:
        """The same whenever it is asked for. Depth is in millimetres if noisy, else in metres."""
        random, pose = np.random.default_rng([self.plan.seed, index]), self.pose(index)
        covered = self.walk.is_covered(index / self.rate)
        image, inverse_depth = self._view(pose, random, covered, self.mode == "rgbd")
        left, right = self._cameras
        if self.mode == "stereo":
            other = self._view(pose @ _LEFT_FROM_RIGHT, random, covered, False)[0]
            return Frame(self.stamp(index), image, camera=left, right=other, right_camera=right)
        depth = None if inverse_depth is None else self._depth(inverse_depth, random)
        return Frame(self.stamp(index), image, camera=left, depth=depth)

    def imu_samples(self) -> ImuSamples:
        first, last = START - 0.5, START + self.walk.duration + 0.1
        return rendered_imu(lambda t: self.walk.pose_at(t - START), first, last, down=(0, 0, -1))

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.plan, self.camera, self.light)

    @cached_property
    def _cameras(self) -> tuple[Camera, Camera]:
        return stereo_cameras(self.camera, self.camera, inverse(_LEFT_FROM_RIGHT))

    def _view(
        self, pose: Array, random: np.random.Generator, covered: bool, with_depth: bool
    ) -> tuple[Array, Array | None]:
        image, inverse_depth = self._renderer.render(pose, with_depth)
        if covered:
            image[:] = 8
            inverse_depth = None if inverse_depth is None else 0 * inverse_depth
        image = cv2.GaussianBlur(image, (3, 3), _LENS_BLUR)
        noise = _cut(_grain(self.camera.size, _SENSOR_NOISE[self.light]), image, random)
        return cv2.add(image, noise, dtype=cv2.CV_8U), inverse_depth

    def _depth(self, inverse_depth: Array, random: np.random.Generator) -> Array:
        if not self.noisy_depth:
            return 1 / np.where(inverse_depth > 0, inverse_depth, np.float32("nan"))
        measured = inverse_depth + _cut(_speckle(self.camera.size), inverse_depth, random)
        measured += _distortion(self.camera.size, self.plan.seed)
        measured *= 1 / _DEPTH_STEP
        steps = cv2.threshold(
            np.rint(measured), 1 / _DEPTH_RANGE / _DEPTH_STEP, 0, cv2.THRESH_TOZERO
        )[1]
        depth = cv2.divide(1000 / _DEPTH_STEP, steps.astype(np.uint16))  # zero stays zero
        # The projector casts a shadow beside each nearer thing.
        depth[:, :-4] *= inverse_depth[:, 4:] - inverse_depth[:, :-4] < 0.04
        return depth


@cache
def _grain(size: tuple[int, int], deviation: float) -> Array:
    """Noise is cut from a larger sheet, since drawing it anew would take longer than rendering."""
    noise = np.random.default_rng(0).normal(0, deviation, (2 * size[1], 2 * size[0]))
    return np.rint(noise).astype(np.int8)


@cache
def _speckle(size: tuple[int, int]) -> Array:
    coarse = np.random.default_rng(1).normal(0, _DEPTH_NOISE, (size[1] // 4, size[0] // 4))
    sheet = 2 * size[0], 2 * size[1]
    return cv2.resize(coarse.astype(np.float32), sheet, interpolation=cv2.INTER_CUBIC)


@cache
def _distortion(size: tuple[int, int], seed: int) -> Array:
    """The part of the error that is the same in every frame, and so makes odometry drift."""
    coarse = np.random.default_rng(seed).normal(0, _DEPTH_DISTORTION, (3, 4))
    return cv2.resize(coarse.astype(np.float32), size, interpolation=cv2.INTER_CUBIC)


def _cut(sheet: Array, like: Array, random: np.random.Generator) -> Array:
    top, left = random.integers(like.shape)
    return sheet[top : top + like.shape[0], left : left + like.shape[1]]


def short_loop() -> Recording:
    """Once round a block of 8 m by 8 m, and on along the first corridor."""
    return Recording(Plan(), Walk([(1, 0), (4, 0), (4, 4), (0, 4), (0, 0), (3, 0)]))


def evening_walk() -> Recording:
    """A part of that loop by lamplight, with one camera that has another lens and is held lower."""
    walk = Walk([(4.1, 1), (4.1, 3.9), (0.1, 3.9), (0.1, 1)], height=1.15, seed=1)
    camera = Camera.pinhole((640, 480), (470, 470, 322.0, 236.0))
    return Recording(Plan(), walk, "mono", light="evening", camera=camera, has_imu=False)


def long_tour(seed: int = 0, metres: float = 200, kidnap: bool = True) -> Recording:
    """Through a floor of 36 m by 24 m, with rooms, look-alike corridors and several loops."""
    plan = Plan(seed + 1, blocks=(3, 2), pitch=6, look_alikes=True)
    return Recording(plan, long_walk(plan, metres, kidnap), has_imu=not kidnap)  # none can jump


def named_recording(name: str) -> Recording | None:
    """`building`, `building-evening`, or `building-tour` with an optional `-SEED`."""
    if tour := re.fullmatch(r"building-tour(?:-(\d{1,9}))?", name):
        return long_tour(int(tour[1] or 0))
    make = {"building": short_loop, "building-evening": evening_walk}.get(name)
    return make() if make else None


def open_building(recording: Recording, settings: SourceSettings) -> Source:
    """`mode` and `fps` choose the sensors and the frame rate."""
    photograph(PHOTOGRAPHS[0])  # says now if scikit-image is missing
    if settings.mode != "auto":
        recording = replace(recording, mode=settings.mode)
    recording = replace(recording, rate=settings.fps)

    def true_poses(path: Path) -> Trajectory | None:
        return Trajectory(*recording.true_path(), of_camera=True) if path == _TRUTH else None

    return Source(
        recording.frames,
        len(recording),
        recording.mode,
        ground_truth=_TRUTH,
        own_poses=true_poses,
        stamps=[recording.stamp(index) for index in range(len(recording))],
        frames_from=lambda start: map(
            recording.frame, range(math.ceil(start * recording.rate - 1e-4), len(recording))
        ),
        origins={"calibration": "the scene's"},
        imu=RecordedImu.rendered(recording.imu_samples) if recording.has_imu else None,
    )
