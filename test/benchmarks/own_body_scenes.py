"""The scenes of `benchmarks.own_body`. Each gives its frames and their truth when called."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from support import DATA, bodies, stage
from support.bodies import circling, drive, open_country, passing

from benchmarks import walks
from superpoint_core.frame import NANOSECONDS, Frame


def filmed(moments, mode="rgbd", farthest=None):
    frames, truth = stage.film(moments(), mode)
    return bodies.within_range(frames, farthest) if farthest else frames, truth


def rendered(script, *arguments, mode="rgbd", farthest=None, **options):
    return partial(filmed, partial(script, *arguments, **options), mode, farthest)


def part(load, start, stop, step=1):
    def cut():
        frames, truth = load()
        return frames[start:stop:step], truth

    return cut


def shared(name):
    return partial(walks.sequence, DATA / "sequences" / name)


def whole(name):
    return partial(walks.sequence, walks.WHOLE / name)


def with_bodies():
    """Name: the scene, the body's shape, and the other arguments of `with_body`."""
    ahead, stereo = rendered(drive, 60, 0.01), rendered(drive, 60, 0.01, mode="stereo")
    turning = rendered(drive, 45, 0.005, turn=1.5, room=stage.box_room())
    turning_stereo = rendered(drive, 45, 0.005, turn=1.5, room=stage.box_room(), mode="stereo")
    outdoors = rendered(drive, 45, 0.03, room=open_country())
    return {
        "ahead, deck 15%": (ahead, "deck 0.15", {}),
        "ahead, deck 40%": (ahead, "deck 0.4", {"look": 1}),
        "ahead, stereo, deck 20%": (stereo, "deck 0.2", {}),
        "ahead, stereo, deck 40%": (stereo, "deck 0.4", {}),
        "ahead, mast, shaking": (ahead, "mast", {"shake": 1, "look": 2}),
        "ahead, deck, shaking, flickering": (ahead, "deck 0.3", {"shake": 1, "flicker": 0.4}),
        "ahead, too near for depth": (ahead, "deck 0.3", {"away": 0.2, "has_depth": False}),
        "ahead, stereo, too near": (stereo, "deck 0.3", {"away": 0.25}),
        "creeping, deck": (rendered(drive, 90, 0.002), "deck 0.3", {}),
        "sideways, gripper": (rendered(drive, 45, aside=0.01), "gripper", {"away": 0.3, "look": 1}),
        "standing first, side 40%": (rendered(drive, 70, 0.01, wait=30), "side 0.4", {"look": 2}),
        "turning, guards": (turning, "guards", {"away": 0.3, "look": 1}),
        "turning, deck 40%": (turning, "deck 0.4", {"look": 1}),
        "turning, too near for depth": (turning, "deck 0.3", {"away": 0.2, "has_depth": False}),
        "turning, stereo, too near": (turning_stereo, "deck 0.3", {"away": 0.25}),
        "horizon, guards": (outdoors, "guards", {"away": 0.3, "look": 2}),
        "tum_fr1_rpy, deck 30%": (shared("tum_fr1_rpy"), "deck 0.3", {}),
        "fr1_rpy, deck 40%": (part(walks.fr1_rpy, 0, 200), "deck 0.4", {"away": 0.4}),
        "redkitchen, deck 40%": (part(walks.redkitchen, 0, 200), "deck 0.4", {}),
        "redkitchen, mast, shaking": (part(walks.redkitchen, 400, 550), "mast", {"shake": 1}),
        "flat_lower_a, deck 30%": (part(whole("flat_lower_a"), 0, 100), "deck 0.3", {"away": 0.4}),
        "kitti_06, bonnet 25%": (shared("kitti_06"), "deck 0.25", {"away": 1.8}),
    }


def without_bodies():
    country = open_country()
    return {
        "standing": rendered(drive, 30),
        "a person passes closely": rendered(passing, 70, 0.5, 0.6, 0.02, 0.4),
        "a person passes, stereo": rendered(passing, 50, 0.6, 0.8, 0.03, 0.5, mode="stereo"),
        "a person, behind a table": rendered(passing, 50, 0.6, 1.5, 0.04, 0.6, table=True),
        "the same, with nothing else": rendered(passing, 50, 0.7, 1.5, 0.03, 0, True, False),
        "a lorry, behind a table": rendered(passing, 70, 8, 2.5, 0.08, 2.3, table=True),
        "the same, half-way past": rendered(passing, 40, 8, 2.5, 0.08, -0.3, table=True),
        "a lorry, with nothing else": rendered(passing, 70, 8, 2.5, 0.08, 2.3, True, False),
        "driving to the horizon": rendered(drive, 40, 0.05, room=country),
        "the same, with depth to 8 m": rendered(drive, 40, 0.05, room=country, farthest=8),
        "the same, in stereo": rendered(drive, 40, 0.05, room=country, mode="stereo"),
        "along the horizon": rendered(drive, 40, aside=0.03, room=country, farthest=8),
        "up to a near wall": rendered(drive, 50, 0.01, room=stage.demo_room(0.3)),
        "circling a board": rendered(circling, 40, 0.5, 0.8, 0.7),
        "circling a post": rendered(circling, 40, 0.15, 0.8, 1, 2),
        "circling slowly, stereo": rendered(circling, 40, 0.6, 1.0, 0.15, mode="stereo"),
    }


def among_passers(seed):
    """A real frame as a standing camera's view, which may tremble, with things that pass."""
    random = np.random.default_rng(seed)
    frames = (walks.fr1_rpy, walks.redkitchen)[seed % 2]()[0]
    frame, scale = frames[random.integers(len(frames))], random.choice([0.4, 0.7, 1])
    frame = replace(frame, depth=np.uint16(frame.depth * scale * (frame.depth < 65535)))
    unit, tremble = frame.depth_unit or 0.001, random.choice([0, 0, 0.7])
    nearest, farthest = np.percentile(frame.depth[frame.depth > 0], [10, 98]) * unit
    passers = [
        (
            away,
            away * random.uniform(0.3, 2.5),
            random.uniform(-1, 0.3),
            random.uniform(0.004, 0.05),
        )
        for away in random.uniform(0.6 * nearest, farthest, random.integers(1, 4))
    ]
    frames = []
    for index in range(60):
        panels = [
            stage.panel(
                stage.coat(seed + n),
                (away * (start + speed * index) - width, -0.6 * away, away),
                (width, 0, 0),
                (0, 1.2 * away, 0),
            )
            for n, (away, width, start, speed) in enumerate(passers)
        ]
        image = frame.image.copy()
        depth = np.where(frame.depth > 0, frame.depth * unit, np.inf).astype("f4")
        stage.paint(image, depth, panels, np.eye(4), frame.camera)
        shake = np.c_[np.eye(2), random.uniform(-tremble, tremble, 2)]
        image = cv2.warpAffine(image, shake, image.shape[::-1], borderMode=cv2.BORDER_REFLECT)
        image = stage.through_sensor(image, random)
        frames.append(Frame(index * NANOSECONDS // 30, image, camera=frame.camera, depth=depth))
    return frames, None
