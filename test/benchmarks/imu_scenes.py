"""Rendered walks that a camera alone finds hard. Each function gives frames, truth and an IMU."""

from dataclasses import replace

import cv2
import numpy as np
from support import stage
from support.imus import cheap_imu
from support.scenes import moved

from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.sources import demo

_EXPOSURE = 0.015  # seconds


def _ease(share):
    """From 0 to 1, with no jump in speed or acceleration."""
    share = np.clip(share, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def _carried(random, place=(0, 0, 0), yaw=lambda seconds: 0.0, reach=1.0):
    """The path of a camera in somebody's hand."""
    phases = random.uniform(0, 6, 6)
    rates = np.array([1.1, 2.3, 0.9, 1.9, 1.3, 2.9]) * random.uniform(0.8, 1.25, 6)

    def path(seconds):
        waves = np.sin(phases + seconds * rates) * reach
        sway = moved(0, 0, 0, waves[3:] * (0.08, 0.2, 0.05))
        return moved(*(place + waves[:3] * (0.4, 0.08, 0.4)), (0, yaw(seconds), 0)) @ sway

    return path


def _filmed(path, panels_at, seconds, seed):
    times = np.arange(round(seconds * stage.RATE)) / stage.RATE
    moments = [(panels_at(time), path(time)) for time in times]
    frames, truth = stage.film(moments, "stereo" if seed % 2 else "rgbd", seed=seed)
    return frames, truth, cheap_imu(path, seconds, seed)


def _smeared(image, pixels):
    side = 2 * int(np.abs(pixels).max() / 2) + 3
    kernel = np.zeros((side, side), np.float32)
    for x, y in np.rint(side // 2 + np.linspace(-0.5, 0.5, 4 * side)[:, None] * pixels).astype(int):
        kernel[y, x] += 1 / (4 * side)
    return cv2.filter2D(image, -1, kernel)


def fast_turns(seed):
    """Five turns of 90° to 150°, at up to 450° a second, with the blur of that."""
    random, room = np.random.default_rng(seed), stage.box_room()
    angles = random.uniform(1.6, 2.6, 5) * random.choice([-1, 1], 5)
    starts = 1.5 + 1.2 * np.arange(5)
    path = _carried(random, yaw=lambda seconds: angles @ _ease((seconds - starts) / 0.62))
    frames, truth, imu = _filmed(path, lambda _: room, 8, seed)
    for index, frame in enumerate(frames):
        time = index / stage.RATE
        turn = vector_of(inverse(path(time - _EXPOSURE / 2)) @ path(time + _EXPOSURE / 2))[3:]
        pixels = demo.CAMERA.intrinsics[0] * np.array([-turn[1], turn[0]])
        right = None if frame.right is None else _smeared(frame.right, pixels)
        frames[index] = replace(frame, image=_smeared(frame.image, pixels), right=right)
    return frames, truth, imu


def bare_wall(seed):
    """It turns to a wall that fills the view for 3 s, and on to a part of the room that is new."""
    random, room = np.random.default_rng(seed), stage.box_room()
    room[1] = room[1]._replace(texture=np.full((8, 8), 170, np.uint8))

    def yaw(seconds):
        return np.pi / 2 * (_ease((seconds - 3.4) / 1.2) + _ease((seconds - 6.4) / 1.2))

    return _filmed(_carried(random, (2, -0.2, 0), yaw, 0.7), lambda _: room, 10, seed)


def crowd(seed):
    """People file past, all one way, and after 3 s hide four fifths of the room."""
    random, room = np.random.default_rng(seed), stage.box_room(4)
    side, speed = random.choice([-1, 1]), random.uniform(0.3, 1)
    aways = random.uniform(1.25, 1.4, 30)
    coats = [stage.coat(random.integers(100)) for _ in aways]
    coats = [np.roll(coat, 97 * i, (0, 1))[:, : len(coat) // 3] for i, coat in enumerate(coats)]

    def panels_at(seconds):
        front = speed * seconds + 2.2 * _ease((seconds - 1.5) / 2.5) - 1.2 - 1.5 * speed
        xs = side * (front - 0.6 * np.arange(len(aways)))
        return room + [
            stage.panel(coat, (x - 0.24, -0.9, away), (0.48, 0, 0), (0, 2.1, 0))
            for coat, x, away in zip(coats, xs, aways, strict=True)
            if abs(x) < 2.5
        ]

    return _filmed(_carried(random, reach=0.6), panels_at, 8, seed)


SCENES = {scene.__name__: scene for scene in (fast_turns, bare_wall, crowd)}
