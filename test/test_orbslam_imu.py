"""ORB-SLAM3's inertial modes as a back-end."""

from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from support import imus, stage
from support.scenes import SMALL, moved

from superpoint_core.backends.runner import Runner
from superpoint_core.backends.selection import BackendSettings
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.pipeline import Frontend, FrontendSettings
from superpoint_core.geometry.poses import inverse, rotation_angle
from superpoint_core.sources.imu.rendered import GYROSCOPE_BIAS, rendered_imu

pytestmark = pytest.mark.skipif(not find_spec("pyorbslam3"), reason="pyorbslam3 is not installed")
RATE, FRAMES = 8, 44
UP = np.array([0, -1, 0])


def path(seconds):
    waves = np.sin(seconds * np.array([2.1, 2.9, 1.7, 1.9, 1.3, 2.3]))
    return moved(*waves[:3] * (0.4, 0.15, 0.3), waves[3:] * (0.08, 0.1, 0.05))


@pytest.fixture(scope="module")
def walk():
    room, frontend = stage.demo_room(), Frontend(FrontendSettings.parse({"max_keypoints": 400}))
    frames, _ = stage.film(((room, path(index / RATE)) for index in range(FRAMES)), camera=SMALL)
    stamped = (replace(f, stamp=index * NANOSECONDS // RATE) for index, f in enumerate(frames))
    return [frontend.process(frame).features for frame in stamped]


@pytest.fixture(scope="module")
def imu():
    return rendered_imu(path, -0.5, FRAMES / RATE + 0.5)


def follow(walk, imu, mode="rgbd", waits=True):
    """The estimates, what was predicted after each, and the final path."""
    settings = BackendSettings.parse({"backend": "orbslam3"})
    estimates, predictions, sent = [], [], 0
    with closing(Runner(settings, mode, waits=waits, rate=RATE, keeps_every_pose=True)) as runner:
        for index, features in enumerate(walk):
            stamp = index * NANOSECONDS // RATE
            due = imu.stamps.searchsorted(stamp + NANOSECONDS // 10)
            runner.add_imu(imus.only(imu, slice(sent, due)))
            sent = due
            if mode == "mono":
                features = replace(features, depth=features.depth[:0], right_x=features.right_x[:0])
            estimates.append(runner.track(stamp, features, np.eye(4)))
            predictions.append(runner.predict())
        return estimates, predictions, runner.trajectory()


def emptied(features):
    rows = {k: v[:0] for k, v in vars(features).items() if np.shape(v)[:1] == (len(features),)}
    return replace(features, **rows)


def truth(stamp):
    return path(stamp / NANOSECONDS)


def step_errors(estimates, frame="odom_from_body"):
    """The largest between two poses in a row, in metres and degrees."""
    pairs = [(truth(each.stamp), getattr(each.pose, frame)) for each in estimates if each.pose]
    errors = [
        inverse(inverse(true) @ next_true) @ inverse(pose) @ next_pose
        for (true, pose), (next_true, next_pose) in zip(pairs, pairs[1:], strict=False)
    ]
    metres = max(np.linalg.norm(each[:3, 3]) for each in errors)
    return metres, np.degrees(max(rotation_angle(each[:3, :3]) for each in errors))


def tilt(estimate):
    cosine = estimate.pose.map_from_body[2, :3] @ (UP @ truth(estimate.stamp)[:3, :3])
    return np.degrees(np.arccos(min(cosine, 1)))


def scale_of(trajectory):
    ours = np.array([pose[:3, 3] for _, pose in trajectory])
    true = np.array([truth(stamp)[:3, 3] for stamp, _ in trajectory])
    return np.sqrt(ours.var(axis=0).sum() / true.var(axis=0).sum())


def kinds(estimates):
    return {warning.kind for each in estimates for warning in each.warnings} - {"small_image"}


def test_one_camera_gets_metres_and_keeps_them_when_the_imu_stops(walk, imu):
    stopping = imus.only(imu, imu.stamps < 4.5 * NANOSECONDS)
    estimates, _, final = follow(walk, stopping, "mono")
    posed = [each for each in estimates if each.pose]
    assert posed == estimates[-len(posed) :] and len(posed) > 15
    assert all(each.is_metric and each.maps == 1 for each in posed)
    assert abs(scale_of(final) - 1) < 0.05 and step_errors(posed)[0] < 0.04
    assert posed[0].imu.state == "used" and tilt(posed[0]) < 2
    assert kinds(estimates) == {"imu_stopped"} and posed[-1].imu.gyroscope_bias is None


def test_with_depth_no_frame_jumps_as_it_turns_its_world_and_blindness_is_bridged(walk, imu):
    blind = range(32, 36)
    walk = [emptied(each) if index in blind else each for index, each in enumerate(walk)]
    estimates, predictions, final = follow(walk, imu)
    states = ["dead_reckoning" if index in blind else "tracking" for index in range(FRAMES)]
    assert [each.state for each in estimates] == states and not kinds(estimates)
    assert all(each.is_level for each in estimates) and estimates[-1].corrections
    for frame in ("odom_from_body", "map_from_body"):
        metres, degrees = step_errors(estimates, frame)
        assert metres < 0.04 and degrees < 5
    last = estimates[-1]
    assert last.maps == 1 and last.imu.state == "used" and tilt(last) < 1.5
    np.testing.assert_allclose(last.imu.gyroscope_bias, GYROSCOPE_BIAS, atol=0.002)
    assert len(final) == FRAMES and abs(scale_of(final) - 1) < 0.02
    assert predictions[-1].stamp - last.stamp > 0.09 * NANOSECONDS
    metres, degrees = step_errors([last, predictions[-1]])
    assert metres < 0.02 and degrees < 0.1


def test_a_wrong_imu_is_dropped_without_losing_a_pose(walk, imu):
    estimates, _, final = follow(walk[:24], imus.scaled(imu, gyroscope=180 / np.pi))
    assert kinds(estimates) == {"imu_in_degrees"} and estimates[-1].imu.state == "refused"
    assert len(final) == 24 and estimates[-1].maps == 1 and step_errors(estimates)[0] < 0.03
    assert abs(scale_of(final) - 1) < 0.02


def test_an_imu_that_comes_late_is_taken_up(walk, imu):
    estimates, _, final = follow(walk[:32], imus.only(imu, imu.stamps > 0.3 * NANOSECONDS))
    assert len(final) == 32 and estimates[-1].maps == 1 and step_errors(estimates)[0] < 0.04
    assert estimates[-1].imu.state == "used" and tilt(estimates[-1]) < 1.5
