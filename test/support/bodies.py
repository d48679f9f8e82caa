"""Scenes with a robot's body in view, and scenes that only look so."""

from dataclasses import replace

import cv2
import numpy as np

from superpoint_core.sources import demo
from support import stage
from support.scenes import moved


def silhouette(shape, size=demo.CAMERA.size):
    """True where the body is. `deck 0.3` fills the lowest 30% of the view."""
    kind, _, share = shape.partition(" ")
    x, y = np.meshgrid(*(np.arange(side) / side for side in size))
    if kind == "deck":
        return y >= 1 - float(share)
    if kind == "side":
        return x < float(share)
    if kind == "mast":
        return abs(x - 0.6) < 0.07
    if kind == "guards":
        return np.hypot(np.minimum(x, 1 - x), 0.75 * y) < 0.3
    return (abs(abs(x - 0.5) - 0.15) < 0.07) & (y > 0.45) & (y < 0.85)  # a gripper's fingers


def with_body(frames, shape, away=0.6, shake=0.0, flicker=0.0, has_depth=True, look=0, until=None):
    """Lays a body over frames. It shakes by up to `shake` px each way, and goes at `until`."""
    random = np.random.default_rng(1)
    for index, frame in enumerate(frames):
        if until is not None and index >= until:
            yield frame
            continue
        size = frame.image.shape[::-1]
        name = ("motorcycle_left.png", "gravel.png", "ihc.png", "camera.png")[look]
        texture = cv2.resize(demo.photograph(name), size, interpolation=cv2.INTER_AREA)
        light = 1 + flicker * np.sin(index / 3 + 4 * np.arange(size[0]) / size[0])
        layers = np.float32(texture * light / (1 + flicker)), np.float32(silhouette(shape, size))
        shift = random.uniform(-shake, shake, 2)
        image, covered = _laid_over(frame.image, layers, shift, random)
        frame = replace(frame, image=image)
        if frame.right is not None:
            disparity = -frame.right_camera.p[3] / away
            right = _laid_over(frame.right, layers, shift - (disparity, 0), random)[0]
            frame = replace(frame, right=right)
        elif frame.depth is not None:
            unit = frame.depth_unit or (1 if frame.depth.dtype.kind == "f" else 0.001)
            depth = np.where(covered, away / unit * has_depth, frame.depth)
            frame = replace(frame, depth=depth.astype(frame.depth.dtype))
        yield frame


def _laid_over(image, layers, shift, random):
    warp, size = np.c_[np.eye(2), shift], image.shape[::-1]
    texture, cover = (
        cv2.warpAffine(layer, warp, size, borderMode=cv2.BORDER_REFLECT) for layer in layers
    )
    return np.where(cover > 0.5, stage.through_sensor(texture, random), image), cover > 0.5


def without_depth(frames):
    return [replace(frame, depth=None, right=None, right_camera=None) for frame in frames]


def within_range(frames, farthest):
    """As a depth camera gives them that sees no farther."""
    return [replace(f, depth=np.where(f.depth < farthest, f.depth, np.nan)) for f in frames]


def drive(count, ahead=0.0, aside=0.0, turn=0.0, wait=0, room=None):
    """Moments for `stage.film`, in metres and degrees a frame, after standing for `wait` frames."""
    room, pose = room or stage.demo_room(), moved()
    for index in range(count):
        yield room, pose
        if index >= wait:
            pose = pose @ moved(aside, 0, ahead, (0, np.radians(turn), 0))


def passing(count, width, away, speed, start, table=False, wall=True, look=2):
    """A standing camera, and something upright that passes from `start` metres left of its axis."""
    room = stage.demo_room() if wall else []
    if table:
        room.append(stage.panel("ihc.png", (-1, 0.3, 1.3), (2, 0, 0), (0, 0, -0.8)))
    for index in range(count):
        corner = speed * index - start - width, -0.55 * away, away
        coat = np.tile(stage.coat(look), (1, max(round(width / away), 1)))
        yield [*room, stage.panel(coat, corner, (width, 0, 0), (0, 1.1 * away, 0))], moved()


def open_country():
    """Ground, with a horizon 2 km away."""
    ground = np.tile(demo.photograph("gravel.png"), (4, 4))
    return [
        stage.panel("motorcycle_left.png", (-2000, -1100, 2000), (4000, 0, 0), (0, 1400, 0)),
        stage.panel(ground, (-8, 0.8, 14), (16, 0, 0), (0, 0, -14)),
    ]


def circling(count, width, away, degrees, height=None):
    """The camera circles a board, which stays in the middle of the view."""
    height = height or width
    board = stage.panel("ihc.png", (-width / 2, -height / 2, away), (width, 0, 0), (0, height, 0))
    for index in range(count):
        turn = moved(turn=(0, np.radians(degrees * index), 0))
        yield [*stage.box_room(4), board], moved(z=away) @ turn @ moved(z=-away)


def share_on(body, features):
    """Of the keypoints, those within the `body`'s silhouette."""
    x, y = np.rint(features.keypoints).astype(int).clip(0, np.array(body.shape[::-1]) - 1).T
    return body[y, x].mean()
