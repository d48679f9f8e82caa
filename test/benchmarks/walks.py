"""The whole fr1_rpy and redkitchen, and the hard walks made from them.

$SUPERPOINT_WHOLE names a folder with `fr1_rpy`, in TUM's layout, and `redkitchen`, in 7-Scenes'.
The odometry's benchmark also looks there for the flats and the longer EuRoC sequences.
"""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from support import DATA

from superpoint_core.frame import NANOSECONDS, Frame
from superpoint_core.geometry.cameras import Camera
from superpoint_core.grey import to_grey
from superpoint_core.sources.base import SourceSettings
from superpoint_core.sources.colmap_models import find_paired_views
from superpoint_core.sources.image_files import read_image
from superpoint_core.sources.opening import open_source
from superpoint_core.sources.trajectories import Trajectory, read_trajectory

WHOLE = Path(os.environ.get("SUPERPOINT_WHOLE", DATA / "whole"))


def _in_grey(frame):
    return replace(frame, image=to_grey(frame.image))


@cache
def sequence(folder, mode="auto", count=0):
    """Its frames and their truth."""
    source = open_source(folder, SourceSettings.parse({"mode": mode, "max_frames": count}))
    return list(map(_in_grey, source.frames())), read_trajectory(source.ground_truth, source)


def fr1_rpy():
    return sequence(WHOLE / "fr1_rpy")


@cache
def redkitchen(step=1, count=None):
    """Its depth camera has a longer focal length than its colour camera."""
    colour = Camera.pinhole((640, 480), (525, 525, 320, 240))
    scale = 525 / 585
    to_colour = np.array([[scale, 0, 320 * (1 - scale)], [0, scale, 240 * (1 - scale)]])
    frames, poses = [], []
    paths = list(enumerate(sorted((WHOLE / "redkitchen").glob("*.color.*"))))[::step][:count]
    for index, path in paths:
        stem = str(path).partition(".color")[0]
        image, depth = to_grey(read_image(path)), read_image(Path(f"{stem}.depth.png"))
        depth = cv2.warpAffine(depth, to_colour, (640, 480), flags=cv2.INTER_NEAREST)
        frames.append(Frame(index * NANOSECONDS // 30, image, camera=colour, depth=depth))
        poses.append(np.loadtxt(f"{stem}.pose.txt"))
    return frames, Trajectory(np.array([index for index, _ in paths]) / 30, np.array(poses))


def tsukuba():
    (scene,) = find_paired_views(DATA / "views" / "tsukuba")
    views = sorted({view.path: view for pair in scene.pairs for view in pair}.items())
    frames = [
        Frame(index * NANOSECONDS // 10, read_image(path), camera=view.camera)
        for index, (path, view) in enumerate(views)
    ]
    poses = np.linalg.inv([view.from_world for _, view in views])
    poses[:, :3, 3] /= 100  # from centimetres
    return frames, Trajectory(np.arange(len(poses)) / 10, poses)


def dark(frames, random):
    """A tenth of the light, with photon and read noise."""
    for frame in frames:
        grey = random.poisson(0.5 * frame.image) * 0.2 + random.normal(0, 1, frame.image.shape)
        yield replace(frame, image=np.rint(grey).clip(0, 255).astype(np.uint8))


def blurred(frames, random):
    """By a line of 15 px, in a new direction for each frame."""
    for frame in frames:
        kernel = np.zeros((15, 15), np.float32)
        kernel[7] = 1
        kernel = cv2.warpAffine(
            kernel, cv2.getRotationMatrix2D((7, 7), random.uniform(0, 180), 1), (15, 15)
        )
        yield replace(frame, image=cv2.filter2D(frame.image, -1, kernel / kernel.sum()))
