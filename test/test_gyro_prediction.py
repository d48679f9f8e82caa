"""The gyroscope tells the tracker where to search, and a wrong one does no harm."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from support import stage
from support.scenes import SMALL

from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.poses import rigid
from superpoint_core.imu import ImuCalibration, ImuSamples
from superpoint_core.sources.imu.rendered import MOUNT, rendered_imu

FRAMES, SHIFT = 16, 0.02


def shaken(seconds):
    """Its turn changes by up to five degrees from one frame to the next."""
    turn = np.array([0.012 * np.sin(61 * seconds), 0.03 * np.sin(67 * seconds), 0.2 * seconds])
    return rigid(cv2.Rodrigues(turn)[0], np.array([0.1 * seconds, 0, 0]))


@cache
def frames_before(wall):
    y, x = np.indices((900, 1200))
    tiles = np.uint8(np.where((x % 30 < 5) | (y % 30 < 5), 70, 190))
    room = [stage.panel(tiles if wall == "tiles" else wall, (-4, -3, 3), (8, 0, 0), (0, 6, 0))]
    return stage.film(
        [(room, shaken(index / stage.RATE)) for index in range(FRAMES)], "rgbd", SMALL
    )[0]


def run(wall, detect, change=lambda rates: rates):
    """The right and the wrong matches of all frames, and the number of the network's runs."""
    calibration = ImuCalibration(MOUNT, SHIFT)
    imu = rendered_imu(shaken, -0.1, 1, rate=400, calibration=calibration)
    frontend = Frontend(FrontendSettings.parse({"detect": detect, "max_keypoints": 400}))
    sent, right, wrong, runs = 0, 0, 0, 0
    for index, frame in enumerate(frames_before(wall)):
        batch = slice(sent, np.searchsorted(imu.stamps, frame.stamp + (SHIFT + 0.005) * 1e9))
        if change:
            rates = change(imu.angular_velocity[batch])
            samples = ImuSamples(imu.stamps[batch], rates, imu.acceleration[batch], calibration)
            frame, sent = replace(frame, imu=samples), batch.stop
        result = frontend.process(frame)
        before, now = (shaken(each / stage.RATE) for each in (index - 1, index))
        rays = np.c_[
            SMALL.normalise(result.matches.previous_keypoints), np.ones(len(result.matches))
        ]
        rays = rays @ before[:3, :3].T
        seen = (before[:3, 3] + rays * 3 / rays[:, 2:] - now[:3, 3]) @ now[:3, :3]
        errors = np.hypot(*(SMALL.project(seen[:, :2] / seen[:, 2:]) - result.matches.keypoints).T)
        right, wrong = right + np.sum(errors < 2), wrong + np.sum(errors >= 2)
        runs += result.features.is_detected
    return right, wrong, runs


@pytest.mark.parametrize("detect", ["always", "auto"])
def test_a_shaken_camera_keeps_to_the_right_tile(detect):
    (right, wrong, _), without = run("tiles", detect), run("tiles", detect, None)
    assert right > 250 * FRAMES and wrong < 0.01 * right
    assert without[0] < 0.7 * right


@pytest.mark.parametrize(
    "change", [np.degrees, np.negative, lambda rates: rates[:, ::-1], lambda rates: rates * np.nan]
)
def test_a_wrong_gyroscope_does_no_harm(change):
    (right, wrong, runs), without = (
        run("gravel.png", "auto", change),
        run("gravel.png", "auto", None),
    )
    assert right > 0.97 * without[0] and wrong < 0.01 * right and runs <= without[2] + 1
