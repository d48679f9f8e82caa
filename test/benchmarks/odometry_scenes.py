"""The scenes of the odometry's benchmark. Each function gives frames and their truth."""

from dataclasses import replace
from functools import partial

import numpy as np
from support import stage
from support.scenes import moved

from benchmarks import SEQUENCES, orbslam, walks
from superpoint_core.frame import NANOSECONDS
from superpoint_core.sources import demo
from superpoint_core.sources.trajectories import Trajectory

_FRAMES, _HARD_WALKS = 90, 6
_MOVES = ("crosses", "sets off", "approaches", "door", "crowd")
_SETTINGS = ("standing", "driving", "real, standing", "real, carried")


def _as_for_orbslam(name):
    return orbslam.ROWS[name](np.random.default_rng(0))


def _whole(name):
    return partial(walks.sequence, walks.WHOLE / name)


SEQUENCE_ROWS = {
    **{name: partial(_as_for_orbslam, name) for name in list(orbslam.ROWS)[:_HARD_WALKS]},
    **{f"flat_lower_{letter}": _whole(f"flat_lower_{letter}") for letter in "abcd"},
    "kitti_06": partial(walks.sequence, SEQUENCES / "kitti_06"),
    "euroc_mh01": _whole("euroc_mh01"),
    "fr1_rpy": walks.fr1_rpy,
    "redkitchen": walks.redkitchen,
}
UNTUNED_ROWS = {"euroc_v101_keyframes": _whole("euroc_v101_keyframes")}


def _mover(random, kind, reach):
    """A function from seconds to a panel, at most `reach` ahead and half of the view wide."""
    texture, away = stage.coat(random.integers(100)), random.uniform(0.6, reach)
    half_view, side = 0.62 * away, random.choice([-1, 1])
    width = min(random.uniform(0.3, 1) * half_view, 1.2) * (0.45 if kind == "crowd" else 1)
    speed, start = 0.08 * 20 ** random.random(), random.uniform(-0.6, 0.6) * half_view
    texture = texture[:, : max(round(texture.shape[0] * width / 1.2), 40)]

    def at(seconds):
        x, z, turn, walked = start, away, 0.0, speed * seconds
        if kind == "sets off":  # it has been part of the room for a second
            walked = speed * max(seconds - 1, 0)
            x += side * walked
        elif kind == "approaches":
            z += min(0.6, reach - away + 0.3) - min(walked, 0.6)
        elif kind == "door":
            turn = min(speed * max(seconds - 0.7, 0), 1.2)
        elif speed > half_view:  # it comes from outside the view
            x = side * (walked - half_view - width / 2)
        else:
            x += side * walked
        bob = 0.01 * np.sin(9 * walked) * (kind != "door")
        across = width * np.array([np.cos(turn), 0, -0.5 * np.sin(turn)])
        return stage.panel(texture, (x - width / 2, bob - 0.6, z), across, (0, 1.7, 0))

    return at


def passers_by(seed, with_movers=True):
    """Also gives, for every tenth frame, the pixels that the movers cover."""
    random = np.random.default_rng(seed)
    kind, setting = _MOVES[seed % len(_MOVES)], _SETTINGS[seed % len(_SETTINGS)]
    reach = 1.3 if setting.startswith("real") else 2.2
    movers = [_mover(random, kind, reach) for _ in range(3 if kind == "crowd" else 1)]
    panels = [[at(i / stage.RATE) for at in movers] * with_movers for i in range(_FRAMES)]
    if setting.startswith("real"):
        frames, truth = _over_real_frames(random, panels, setting == "real, carried")
        return frames, truth, [_covered(near, np.eye(4), frames[0].camera) for near in panels[::10]]
    room = stage.demo_room() if random.random() < 0.5 else stage.box_room(random.uniform(3, 5))
    speed, turning = random.uniform((0.1, -0.1), (0.4, 0.1)) * (setting == "driving")
    moments, covered = [], []
    for index, near in enumerate(panels):
        seconds = index / stage.RATE
        pose = moved(0.1 * speed * seconds, 0, speed * seconds, (0, turning * seconds, 0))
        # Whoever is ahead keeps that distance, and so walks or stands relative to the robot.
        carried = [each._replace(corner=each.corner + (0, 0, pose[2, 3])) for each in near]
        moments.append((room + carried, pose))
        covered += [] if index % 10 else [_covered(carried, pose, demo.CAMERA)]
    return *stage.film(moments, "stereo" if random.random() < 0.3 else "rgbd", seed=seed), covered


def _covered(panels, pose, camera):
    return np.isfinite(stage.render(panels, pose, camera)[1])


def _over_real_frames(random, panels, is_carried):
    frames, truth = (walks.redkitchen if random.random() < 0.7 else walks.fr1_rpy)()
    first = random.integers(len(frames) - _FRAMES)
    chosen = frames[first : first + _FRAMES]
    if not is_carried:
        chosen = [replace(chosen[0], stamp=i * NANOSECONDS // stage.RATE) for i in range(_FRAMES)]
        truth = Trajectory(np.arange(_FRAMES) / stage.RATE, np.array([np.eye(4)] * _FRAMES))
    covered = stage.with_movers(chosen, panels)
    return [replace(f, image=stage.through_sensor(f.image, random)) for f in covered], truth


def describe_passers_by(seed):
    return f"{_MOVES[seed % len(_MOVES)]}; {_SETTINGS[seed % len(_SETTINGS)]}"


def _stroll(room, mode, seed, change=None):
    """Forwards and sideways, with a head that turns about all three axes."""
    phases = np.random.default_rng(seed).uniform(0, 6, 6)
    moments = []
    for index in range(120):
        waves = np.sin(phases + index / stage.RATE * np.array([1.1, 2.3, 0.9, 1.9, 1.3, 2.9]))
        moments.append((room, moved(*waves[:3] * (0.5, 0.08, 0.4), waves[3:] * (0.08, 0.25, 0.05))))
    frames, truth = stage.film(moments, mode, seed=seed)
    if change:
        random = np.random.default_rng(seed)
        frames = list(change(frames, random))
        if mode == "stereo":
            rights = change([replace(frame, image=frame.right) for frame in frames], random)
            frames = [replace(f, right=r.image) for f, r in zip(frames, rights, strict=True)]
    return frames, truth


def _bare_room():
    wall = np.full((8, 8), 170, np.uint8)
    return [
        *stage.box_room(walls=[wall] * 4 + [wall // 2] * 2),
        stage.panel("coffee.png", (-0.9, -0.4, 2.95), (0.5, 0, 0), (0, 0.35, 0)),
        stage.panel("text.png", (0.6, 0.1, 2.95), (0.4, 0, 0), (0, 0.2, 0)),
    ]


def twist_rows(seed):
    rooms = {
        "near": (partial(stage.demo_room, 0.4), None),
        "room": (stage.box_room, None),
        "far": (partial(stage.demo_room, 10), None),
        "dark": (stage.demo_room, walks.dark),
        "blurred": (stage.demo_room, walks.blurred),
        "bare": (_bare_room, None),
    }

    def make(room, mode, change):
        return _stroll(room(), mode, seed, change)

    return {
        f"{name}/{mode}/{seed}": partial(make, room, mode, change)
        for name, (room, change) in rooms.items()
        for mode in ("rgbd", "stereo")
        if (name, mode) != ("blurred", "stereo")  # its two blurs would differ, as no rig's do
    }
