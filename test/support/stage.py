"""Rendered rooms in which things move, with exact poses, depth and a second camera."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np

from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import Trajectory
from support.scenes import moved, pair

RATE = 30
_WALLS = "coffee.png astronaut.png motorcycle_left.png chelsea.png gravel.png brick.png"
_COATS = "camera.png text.png motorcycle_right.png coins.png grass.png ihc.png page.png"


class Panel(NamedTuple):
    texture: np.ndarray
    corner: np.ndarray  # top left, in metres
    across: np.ndarray
    down: np.ndarray


def panel(texture, *place):
    texture = demo.photograph(texture) if isinstance(texture, str) else texture
    return Panel(texture, *np.array(place, float))


def demo_room(scale=1.0):
    return [panel(name, *np.multiply(place, scale)) for name, *place in demo.PANELS]


def box_room(half=3.0, walls=None):
    """Ahead, right, behind, left, the floor 1.2 m down, and the ceiling."""
    side, top, height = 2 * half, -1.6, 2.8
    places = (
        ((-half, top, half), (side, 0, 0), (0, height, 0)),
        ((half, top, half), (0, 0, -side), (0, height, 0)),
        ((half, top, -half), (-side, 0, 0), (0, height, 0)),
        ((-half, top, -half), (0, 0, side), (0, height, 0)),
        ((-half, top + height, half), (side, 0, 0), (0, 0, -side)),
        ((-half, top, -half), (side, 0, 0), (0, 0, side)),
    )
    return [panel(wall, *at) for wall, at in zip(walls or _WALLS.split(), places, strict=True)]


def coat(index):
    names = _COATS.split()
    return demo.photograph(names[index % len(names)])


@cache
def _pixels(size):
    return np.arange(size[0], dtype="f4")[None], np.arange(size[1], dtype="f4")[:, None]


def paint(image, depth, panels, pose, camera):
    """Draws the panels where they are nearer than `depth`, and returns which pixels they got."""
    k, (xs, ys) = np.reshape(camera.k, (3, 3)), _pixels(camera.size)
    painted = np.zeros(image.shape, bool)
    for texture, corner, across, down in panels:
        rows, columns = np.subtract(texture.shape, 1)
        warp = k @ pose[:3, :3].T @ np.c_[across / columns, down / rows, corner - pose[:3, 3]]
        outline = warp @ np.array([[0, 0, columns, columns], [0, rows, 0, rows], [1, 1, 1, 1]])
        if (outline[2] <= 0).all() or abs(np.linalg.det(warp)) < 1e-12:
            continue
        box = np.s_[:, :]
        if (outline[2] > 0).all():
            at = (outline[:2] / outline[2]).clip(0, 1e5)
            (left, top), (right, bottom) = at.min(1).astype(int), at.max(1).astype(int) + 1
            box = np.s_[top:bottom, left:right]
        if not image[box].size:
            continue
        x, y = xs[:, box[1]], ys[box[0]]
        u, v, nearness = (a * x + (b * y + c) for a, b, c in np.linalg.inv(warp).astype("f4"))
        z = 1 / np.maximum(nearness, np.float32(1e-6))
        u, v = u * z, v * z
        hit = (z < np.minimum(depth[box], 1e5)) & (u >= 0) & (u <= columns) & (v >= 0) & (v <= rows)
        if hit.any():
            np.copyto(image[box], cv2.remap(texture, u, v, cv2.INTER_LINEAR), where=hit)
            np.copyto(depth[box], z, where=hit)
            painted[box] |= hit
    return painted


def render(panels, pose, camera):
    image = np.full(camera.size[::-1], 110, np.uint8)
    depth = np.full(image.shape, np.inf, "f4")
    paint(image, depth, panels, pose, camera)
    return image, depth


def through_sensor(image, random):
    noisy = cv2.GaussianBlur(image, (0, 0), 0.6) + 1.5 * random.standard_normal(image.shape, "f4")
    return np.rint(noisy).clip(0, 255).astype(np.uint8)


def film(moments, mode="rgbd", camera=demo.CAMERA, baseline=0.12, depth_noise=0.002, seed=0):
    """Frames and their truth, from each moment's panels and pose.

    `depth_noise` is in inverse metres, as a camera that triangulates has it.
    """
    random, frames, poses = np.random.default_rng(seed), [], []
    left, right = pair(baseline, camera)
    for index, (panels, pose) in enumerate(moments):
        image, depth = render(panels, pose, camera)
        frame = Frame(index * NANOSECONDS // RATE, through_sensor(image, random), camera=left)
        if mode == "stereo":
            other = through_sensor(render(panels, pose @ moved(baseline), camera)[0], random)
            frame = replace(frame, right=other, right_camera=right)
        else:
            coarse = random.standard_normal((depth.shape[0] // 8, depth.shape[1] // 8), "f4")
            noise = depth_noise * cv2.resize(coarse, camera.size)
            nearness = np.where(np.isfinite(depth), 1 / depth + noise, 0)
            frame = replace(frame, depth=1 / np.where(nearness > 0, nearness, np.float32("nan")))
        frames.append(frame)
        poses.append(pose)
    return frames, Trajectory(np.arange(len(poses)) / RATE, np.array(poses))


def with_movers(frames, movers):
    """Real RGB-D frames, behind each one's panels. Those are placed in the camera's own axes."""
    for frame, panels in zip(frames, movers, strict=True):
        image, unit = frame.image.copy(), frame.depth_unit or 0.001
        nearest = np.full(image.shape, np.inf, "f4")
        painted = paint(image, nearest, panels, np.eye(4), frame.camera)
        depth = frame.depth.copy()
        depth[painted] = np.rint(nearest[painted] / unit)
        yield replace(frame, image=image, depth=depth)
